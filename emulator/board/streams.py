"""MicroPython's stream methods, as py/stream.c builds them on one read and one write."""

from abc import ABC, abstractmethod
from collections.abc import Callable

EBADF, EAGAIN = 9, 11
POLL_READ, POLL_WRITE, POLL_HUP, POLL_NVAL = 1, 4, 16, 32
_CHUNK_BYTES = 256


class Stream(ABC):
    """Where a call would block and has done nothing yet, it gives None."""

    is_closed: bool

    @abstractmethod
    def read_some(self, size: int) -> bytes:
        """Empty at the end. Raises OSError(EAGAIN) if it may not block."""

    @abstractmethod
    def write_some(self, data: bytes) -> int: ...

    @abstractmethod
    def poll(self, mask: int) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    def _gather(self, wanted: Callable[[bytearray], int]) -> bytes | None:
        data = bytearray()
        try:
            while (size := wanted(data)) and (more := self.read_some(size)):
                data += more
        except OSError as error:
            if error.args != (EAGAIN,):
                raise
            return bytes(data) or None
        return bytes(data)

    def read(self, size: int) -> bytes | None:
        return self._gather(lambda data: _CHUNK_BYTES if size < 0 else size - len(data))

    def read_once(self, size: int) -> bytes | None:
        return self._gather(lambda data: 0 if data else size)

    def readline(self, most: int) -> bytes | None:
        return self._gather(lambda data: len(data) != most and not data.endswith(b"\n"))

    def write(self, data: bytes) -> int | None:
        sent = 0
        try:
            while sent < len(data):
                sent += self.write_some(data[sent:])
        except OSError as error:
            if error.args != (EAGAIN,):
                raise
            return sent or None
        return sent
