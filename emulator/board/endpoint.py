"""One socket of a board, with the timeouts of MicroPython's modsocket.c and the errors of lwIP."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from ..kernel import FOREVER
from ..wifi.lan import Address
from ..wifi.tcp import End
from ..wifi.udp import Port
from .cpu import ETIMEDOUT, INPUT, Cpu
from .streams import EAGAIN, EBADF, POLL_HUP, POLL_NVAL, POLL_READ, POLL_WRITE, Stream

STREAM, DATAGRAM = 1, 2
EHOSTUNREACH, ENOTCONN = 118, 128
_RETRY_US = 100_000  # A timeout is counted in whole tries of this length, and one more.
_PEEK, _DONT_WAIT = 1, 8


class Owner(Protocol):
    """The board's table of sockets."""

    cpu: Cpu

    def wake(self) -> None: ...

    def forget(self, socket: "Socket") -> None: ...

    def send_datagram(self, socket: "Socket", data: bytes, to: Address) -> int: ...


class Socket(Stream):
    def __init__(self, stack: Owner, kind: int, fileno: int) -> None:
        self._stack, self.kind, self.fileno = stack, kind, fileno
        self.timeout_ms: int | None = None
        self.address: Address | None = None
        self.remote: Address | None = None  # of a datagram socket
        self.end: End | None = None
        self.port = Port(stack.wake) if kind == DATAGRAM else None
        self.backlog: int | None = None
        self.callers: deque[End] = deque()
        self.groups: set[str] = set()
        self.reuses_address = False
        self.is_wrapped = False  # by TLS, which then has the plain text
        self.is_closed = False

    def timeout_error(self) -> OSError:
        return OSError(EAGAIN if self.timeout_ms is not None and self.timeout_ms * 1000 < _RETRY_US else ETIMEDOUT)

    def wait(self, is_ready: Callable[[], object], flags: int = 0) -> None:
        cpu, timeout_ms = self._stack.cpu, 0 if flags & _DONT_WAIT else self.timeout_ms
        if timeout_ms == 0:
            cpu.poll()
        deadline = cpu.kernel.now
        if timeout_ms != 0:
            deadline = FOREVER if timeout_ms is None else deadline + (timeout_ms * 1000 // _RETRY_US + 1) * _RETRY_US
        while not self.is_closed and not is_ready():
            if cpu.kernel.now >= deadline:
                raise OSError(EAGAIN) if timeout_ms == 0 else self.timeout_error()
            cpu.wait(deadline, INPUT)
        if self.is_closed:
            raise OSError(EBADF)

    def _is_readable(self) -> bool:
        if self.backlog is not None:
            return bool(self.callers)
        source = self.port or self.end
        if source is None or source.inbox or (self.end and (self.end.is_at_end or self.end.is_closed)):
            return source is not None
        source.look_in_vain()
        return False

    def _is_writable(self) -> bool:
        return bool(self.port or (self.end and (self.end.room or self.end.is_closed)))

    def _raise_error(self, end: End) -> None:
        """lwIP tells why a connection ended only once."""
        error, end.error = end.error, 0
        raise OSError(error or ENOTCONN)

    def receive(self, size: int, flags: int) -> tuple[bytes, Address]:
        if self.port is None and self.end is None and not self.is_closed:
            raise OSError(ENOTCONN)
        self.wait(self._is_readable, flags)
        if self.port:
            data, source = self.port.inbox[0] if flags & _PEEK else self.port.inbox.popleft()
            return data[:size], source
        end = self.end
        assert end
        if not end.inbox:
            if not end.is_at_end:
                self._raise_error(end)
            self._stack.cpu.poll()
        data = bytes(end.inbox[:size]) if flags & _PEEK else end.take(size)
        if not self.is_wrapped and not flags & _PEEK:
            self.note(data, is_written=False)
        return data, end.remote

    def note(self, plain_text: bytes, is_written: bool) -> None:
        if self.end and self.end.peer:
            self.end.peer.on_plain_text(plain_text, is_written)

    def read_some(self, size: int) -> bytes:
        return self.receive(size, 0)[0]

    def write_some(self, data: bytes) -> int:
        if self.port and self.remote and not self.is_closed:
            return self._stack.send_datagram(self, data, self.remote)
        if (end := self.end) is None:
            raise OSError(EBADF if self.is_closed else EHOSTUNREACH if self.port else ENOTCONN)
        self.wait(self._is_writable)
        if end.is_closed:
            self._raise_error(end)
        written = end.write(data)
        if not self.is_wrapped:
            self.note(data[:written], is_written=True)
        return written

    def poll(self, mask: int) -> int:
        if self.is_closed:
            return POLL_NVAL
        if self.kind == STREAM and self.address is None:
            return mask & POLL_WRITE | POLL_HUP
        events = POLL_READ if mask & POLL_READ and self._is_readable() else 0
        return (events | POLL_WRITE * self._is_writable() | POLL_HUP * bool(self.end and self.end.error)) & mask

    def ends(self) -> list[End]:
        return [*self.callers, *filter(None, [self.end])]

    def close(self) -> None:
        self.is_closed = True
        for caller in self.callers:
            caller.reset()
        if own := self.end or self.port:
            own.close()
        self._stack.forget(self)
