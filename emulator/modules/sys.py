from ._link import as_bytes, board, host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

_serial = board.serial
_shown = getattr(host, "shown", str)  # CPython needs help with exceptions.

argv: list[str] = []
byteorder = "little"
maxsize = 2**31 - 1
modules = host.modules
path = host.path
platform = "esp32"
version = "3.4.0; MicroPython v1.29.0"
version_info = (3, 4, 0)


class _Implementation:
    name = "micropython"
    version = (1, 29, 0, "")
    _mpy = 11014

    @property
    def _machine(self) -> str:
        return board.pins.machine()


implementation = _Implementation()


class _BinaryStream:
    def __init__(self, name: str) -> None:
        self._stream = name  # its name for select

    def read(self, size: int = -1) -> Any:
        # With no size, the read waits for an end that never comes.
        return _serial.read(size if size >= 0 else maxsize)

    def readinto(self, buffer: Any, size: int | None = None) -> int:
        size = len(buffer) if size is None else min(size, len(buffer))
        buffer[:size] = _serial.read(size)
        return size

    def readline(self) -> Any:
        line = self.read(1)
        while line[-1] not in (10, "\n"):
            line += self.read(1)
        return line

    def write(self, data: Any) -> int:
        return _serial.write(as_bytes(data))

    def flush(self) -> None:
        pass


class _TextStream(_BinaryStream):
    def __init__(self, name: str) -> None:
        self._stream = name
        self.buffer = _BinaryStream(name)

    def read(self, size: int = -1) -> Any:
        text = ""
        while len(text) != size:
            data = _serial.read(1)
            if data[0] >= 0xC0:
                data += _serial.read(1 + (data[0] >= 0xE0) + (data[0] >= 0xF0))
            text += "\n" if data == b"\r" else data.decode()
        return text

    def write(self, data: Any) -> int:
        data = as_bytes(data)
        _serial.write(data.replace(b"\n", b"\r\n"))
        return len(data)


stdin = _TextStream("stdin")
stdout = stderr = _TextStream("stdout")


def exit(retval: object = 0) -> NoReturn:
    raise SystemExit(retval)


def print_exception(exc: BaseException, file: Any = stdout) -> None:
    _print(host.format_exception(exc), end="", file=file)


def _print(*values: object, sep: str = " ", end: str = "\n", file: Any = None) -> None:
    text = sep.join([str(value) if type(value) in (str, int) else _shown(value) for value in values]) + end
    if file is None:
        _serial.write(text.replace("\n", "\r\n").encode())
    else:
        file.write(bytearray(text.encode()) if isinstance(file, host.Stream) else text)


def _input(prompt: str = "") -> Any:
    stdout.write(prompt)
    line = stdin.readline()
    stdout.write(line)
    return line[:-1]
