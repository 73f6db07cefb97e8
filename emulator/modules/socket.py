from ._holders import close_dropped, watch
from ._link import as_bytes, as_int, board, host

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

AF_INET, AF_INET6 = 2, 10
SOCK_STREAM, SOCK_DGRAM, SOCK_RAW = 1, 2, 3
IPPROTO_IP, IPPROTO_TCP, IPPROTO_UDP = 0, 6, 17
SOL_SOCKET, SO_REUSEADDR, SO_BROADCAST, SO_BINDTODEVICE = 0xFFF, 4, 0x20, 0x100B
IP_ADD_MEMBERSHIP, TCP_NODELAY = 3, 1
MSG_PEEK, MSG_DONTWAIT = 1, 8

_ETIMEDOUT = 116
_IOCTL_POLL, _IOCTL_CLOSE = 3, 4
_CALL_WHEN_READABLE = 20


def _pair(address: Any) -> Any:
    if not isinstance(address, (tuple, list)):
        raise TypeError(f"object '{type(address).__name__}' isn't a tuple or list")
    if len(address) != 2:
        raise ValueError(f"requested length 2 but object has length {len(address)}")
    return address


def getaddrinfo(_host: Any, _port: Any, _af: int = 0, _type: int = 0, _proto: int = 0, _flags: int = 0) -> list[Any]:
    address = board.sockets.resolve(_host, _port)
    name = _host if isinstance(_host, str) else _host.decode()
    return [(AF_INET, _type or SOCK_STREAM, _proto, name or address[0], address)]


class _Stream(host.Stream):  # type: ignore[misc]
    """What a socket shares with a TLS socket."""

    def _take(self, handle: int) -> None:
        self._handle, self._stream = handle, "socket:" + str(handle)

    def read(self, _size: int = -1) -> bytes | None:
        return board.sockets.use(self._handle, "read", as_int(_size))  # type: ignore[no-any-return]

    def readinto(self, _buffer: Any, _size: int = -1) -> int | None:
        view = memoryview(_buffer)
        if hasattr(view, "cast"):  # CPython will not put bytes into another kind of array.
            view = view.cast("B")
        data = self.read(len(view) if _size < 0 else min(_size, len(view)))
        if data is None:
            return None
        view[: len(data)] = data
        return len(data)

    def readline(self, _size: int = -1) -> bytes | None:
        return board.sockets.use(self._handle, "readline", as_int(_size))  # type: ignore[no-any-return]

    def write(self, _data: Any, _first: int | None = None, _second: int | None = None) -> int | None:
        """After the data may come a length, or an offset and a length."""
        data = as_bytes(_data)
        start, size = (0, _first) if _second is None else (_first, _second)
        data = data[start:] if size is None or size < 0 else data[start:][:size]
        return board.sockets.use(self._handle, "write", data)  # type: ignore[no-any-return]

    def ioctl(self, _request: int, _argument: int = 0) -> int:
        if _request == _IOCTL_POLL:
            return board.sockets.poll(self._handle, _argument)
        if _request != _IOCTL_CLOSE:
            return -22
        self.close()
        return 0


class socket(_Stream):
    def __init__(self, _af: int = AF_INET, _type: int = SOCK_STREAM, _proto: int = 0, *, _accepted: int = 0) -> None:
        if as_int(_af) == AF_INET6 or as_int(_type) == SOCK_RAW:
            raise NotImplementedError("IPv6 and raw sockets are not emulated")
        if _type not in (SOCK_STREAM, SOCK_DGRAM):
            raise OSError(22)
        if not _accepted and board.sockets.is_full():
            close_dropped()
        self._take(_accepted or board.sockets.open(_type))
        self._token = watch(self, self._handle)

    def close(self) -> None:
        board.sockets.close(self._handle)
        if self._token is not None:
            self._token.close()

    def bind(self, _address: Any) -> None:
        board.sockets.bind(self._handle, *_pair(_address))

    def listen(self, _backlog: int = 2) -> None:
        board.sockets.listen(self._handle, as_int(_backlog))

    def accept(self) -> tuple[Any, Any]:
        board.sockets.await_caller(self._handle)
        if board.sockets.is_full():
            close_dropped()
        handle, address = board.sockets.accept(self._handle)
        return socket(_accepted=handle), address

    def connect(self, _address: Any) -> None:
        board.sockets.connect(self._handle, *_pair(_address))

    def send(self, _data: Any) -> int:
        return board.sockets.send(self._handle, as_bytes(_data))

    def sendall(self, _data: Any) -> None:
        data = as_bytes(_data)
        if self.send(data) < len(data):
            raise OSError(_ETIMEDOUT)

    def sendto(self, _data: Any, _address: Any) -> int:
        ip, port = _pair(_address)
        return board.sockets.send_to(self._handle, as_bytes(_data), ip, as_int(port))

    def recv(self, _size: int, _flags: int = 0) -> bytes:
        return self.recvfrom(_size, _flags)[0]

    def recvfrom(self, _size: int, _flags: int = 0) -> tuple[bytes, Any]:
        return board.sockets.receive(self._handle, as_int(_size), as_int(_flags))

    def setsockopt(self, _level: int, _option: int, _value: Any) -> None:
        if _option == SO_REUSEADDR:
            board.sockets.reuse_address(self._handle, bool(as_int(_value)))
        elif _option == IP_ADD_MEMBERSHIP:
            if len(as_bytes(_value)) != 8:
                raise ValueError
            board.sockets.join_group(self._handle, as_bytes(_value)[:4])
        elif _option in (SO_BROADCAST, TCP_NODELAY):
            as_int(_value)
        elif _option in (SO_BINDTODEVICE, _CALL_WHEN_READABLE):
            raise NotImplementedError("SO_BINDTODEVICE and a socket's callback are not emulated")
        else:
            board.serial.write(b"Warning: lwip.setsockopt() option not implemented\r\n")

    def settimeout(self, _seconds: float | None) -> None:
        board.sockets.set_timeout(self._handle, None if _seconds is None else max(0, int(_seconds * 1000 + 1e-6)))

    def setblocking(self, _flag: object) -> None:
        self.settimeout(None if _flag else 0)

    def makefile(self, _mode: Any = None, _buffering: Any = None) -> Any:
        return self

    def fileno(self) -> int:
        return board.sockets.fileno(self._handle)
