"""The REPL's serial line at 115200 baud, and the console that records what the board wrote to it."""

from collections.abc import Callable

from ..kernel import FOREVER, Kernel
from .cpu import INPUT, WAKE_PIN, Cpu

STDIN_BYTES = 259  # a ring of 260 keeps one place empty
CONSOLE_BYTES = 1 << 16
_BYTE_US = 87
_FIFO_BYTES = 128
_BURST_BYTES = 120  # the UART hands over its input when this much has come, or the line goes quiet
_CTRL_C = 3


class Serial:
    def __init__(self, kernel: Kernel, cpu: Cpu) -> None:
        self._kernel = kernel
        self._cpu = cpu
        self._input_until = self._output_until = 0
        self._interrupt = _CTRL_C
        self._console = bytearray()
        self.stdin = bytearray()
        self.on_output: Callable[[bytes], object] | None = None  # when the bytes have crossed the line
        self.on_write: Callable[[bytes], object] | None = None  # in the instant of writing

    def reset(self) -> None:
        self.stdin.clear()
        self._interrupt = _CTRL_C

    @property
    def console(self) -> str:
        return self._console[-CONSOLE_BYTES:].decode(errors="replace").replace("\r\n", "\n")

    def feed(self, data: bytes) -> None:
        self._input_until = max(self._input_until, self._kernel.now)
        for start in range(0, len(data), _BURST_BYTES):
            burst = data[start : start + _BURST_BYTES]
            self._input_until += len(burst) * _BYTE_US
            self._kernel.at(self._input_until, self._arrive, burst)

    def _arrive(self, burst: bytes) -> None:
        cpu = self._cpu
        if not cpu.running or cpu.events & WAKE_PIN:
            return
        if self._interrupt >= 0 and self._interrupt in burst:
            burst = burst.replace(bytes([self._interrupt]), b"")
            cpu.schedule("ctrl-c")
        self.stdin += burst[: STDIN_BYTES - len(self.stdin)]
        cpu.signal(INPUT)

    def set_interrupt(self, character: int) -> None:
        self._interrupt = character if 0 <= character < 256 else -1

    def read(self, count: int) -> bytes:
        """Block for the full count, as the board does."""
        stdin = self.stdin
        data = b""
        while True:
            wanted = count - len(data)
            data += stdin[:wanted]
            del stdin[:wanted]
            if len(data) >= count:
                return data
            self._cpu.wait(FOREVER, INPUT | self._cpu.by_ticks)

    def record(self, data: bytes) -> None:
        """Put bytes on the line without holding the firmware up."""
        self._console += data
        if len(self._console) > 2 * CONSOLE_BYTES:
            del self._console[:-CONSOLE_BYTES]
        self._output_until = max(self._output_until, self._kernel.now) + len(data) * _BYTE_US
        if self.on_write is not None:
            self._kernel.at(self._kernel.now, self.on_write, data)
        if self.on_output is not None:
            self._kernel.at(self._output_until, self.on_output, data)

    def write(self, data: bytes) -> int:
        self._cpu.check()
        self.record(data)
        self._cpu.stall_us(self._output_until - _FIFO_BYTES * _BYTE_US - self._kernel.now)
        return len(data)
