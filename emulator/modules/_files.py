# ruff: noqa: F821
"""The builtin `open`, on the board's own file system."""

from ._link import as_bytes, board, host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_flash = board.flash
_STREAM_FLUSH, _STREAM_CLOSE, _STREAM_BUFFER_SIZE = 1, 4, 11


class File(host.Stream):  # type: ignore[misc]
    def __init__(self, path: str, mode: str) -> None:
        self._handle = _flash.open(path, mode)
        self._text = "b" not in mode
        self._ahead, self._taken = b"", 0  # MicroPython's json reads byte by byte, and each call crosses a socket

    def _placed(self) -> int:
        """The handle, with what was read ahead given back."""
        if self._taken < len(self._ahead):
            _flash.seek(self._handle, self._taken - len(self._ahead), 1)
        self._ahead = b""
        return self._handle

    def read(self, size: int | None = -1) -> Any:
        size = -1 if size is None else size
        data = _flash.read(self._placed(), size, False)
        if not self._text:
            return data
        while size > 0:  # the size counts characters
            try:
                missing = size - len(data.decode())
            except UnicodeError:
                missing = 1
            more = _flash.read(self._handle, missing, False) if missing else b""
            if not more:
                break
            data += more
        return data.decode()

    def readinto(self, buffer: Any) -> int:
        if len(buffer) == 1:
            if self._taken >= len(self._ahead):
                self._ahead, self._taken = _flash.read(self._handle, 256, False), 0
            data = self._ahead[self._taken : self._taken + 1]
            self._taken += 1
        else:
            data = _flash.read(self._placed(), len(buffer), False)
        buffer[: len(data)] = data
        return len(data)

    def readline(self, size: int = -1) -> Any:
        data = _flash.read(self._placed(), size, True)
        return data.decode() if self._text else data

    def readlines(self) -> list[Any]:
        return list(self)

    def write(self, data: Any) -> int:
        return _flash.write(self._placed(), as_bytes(data))

    def seek(self, offset: int, whence: int = 0) -> int:
        return _flash.seek(self._placed(), offset, whence)

    def tell(self) -> int:
        return self.seek(0, 1)

    def flush(self) -> None:
        _flash.flush(self._handle)

    def close(self) -> None:
        self._ahead = b""
        _flash.close(self._handle)

    def ioctl(self, request: int, argument: int) -> int:
        if request == _STREAM_CLOSE:
            self.close()
        elif request == _STREAM_FLUSH:
            self.flush()
        return 255 if request == _STREAM_BUFFER_SIZE else 0

    def __iter__(self) -> File:
        return self

    def __next__(self) -> Any:
        line = self.readline()
        if not line:
            raise StopIteration
        return line

    def __enter__(self) -> File:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open(file: str, mode: str = "r", buffering: int = -1, encoding: str | None = None) -> File:
    return File(file, mode)
