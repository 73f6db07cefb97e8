# ruff: noqa: F821
"""Streams, clients and servers, for the cpython runtime's asyncio."""

from . import _loop as core
from ._link import as_bytes, host
from ._loop import CancelledError
from .sys import print_exception

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

    _Wait = Generator[Any, None, Any]

_EINPROGRESS = 119


class Stream:
    def __init__(self, s: Any, e: dict[str, Any] | None = None) -> None:
        self.s, self.e = s, e or {}
        self.out_buf = b""

    def get_extra_info(self, v: str) -> Any:
        return self.e[v]

    def _when_readable(self, method: str, *arguments: Any) -> _Wait:
        """What that method of the stream gives, once it gives something. An empty result is the stream's end."""
        while True:
            yield from core.until_readable(self.s)
            if (data := getattr(self.s, method)(*arguments)) is not None:
                return data

    def read(self, n: int = -1) -> _Wait:
        if n >= 0:
            return (yield from self._when_readable("read", n))
        data = b""
        while more := (yield from self._when_readable("read", n)):
            data += as_bytes(more)
        return data

    def readinto(self, buf: Any) -> _Wait:
        yield from core.until_readable(self.s)
        return self.s.readinto(buf)

    def readexactly(self, n: int) -> _Wait:
        data = b""
        while len(data) != n:
            if not (more := (yield from self._when_readable("read", n - len(data)))):
                raise EOFError
            data += as_bytes(more)
        return data

    def readline(self) -> _Wait:
        line = b""
        while not line.endswith(b"\n") and (more := (yield from self._when_readable("readline"))):
            line += as_bytes(more)
        return line

    def write(self, buf: Any) -> None:
        written = 0 if self.out_buf else self.s.write(buf) or 0
        if written != len(buf):
            self.out_buf += as_bytes(buf[written:])

    def drain(self) -> _Wait:
        rest = memoryview(self.out_buf)
        if not rest:
            yield from core.sleep_ms(0)
            return
        while rest:
            yield from core.until_writable(self.s)
            rest = rest[self.s.write(rest) or 0 :]
        self.out_buf = b""

    def awrite(self, buf: Any, off: int = 0, sz: int = -1) -> _Wait:
        self.write(buf if (off, sz) == (0, -1) else as_bytes(buf)[off : None if sz == -1 else off + sz])
        yield from self.drain()

    def close(self) -> None:
        """On a board it is `wait_closed` that closes."""

    async def wait_closed(self) -> None:
        self.s.close()

    aclose, awritestr = wait_closed, awrite


StreamReader = StreamWriter = Stream
_load = host.load  # Within the functions below, `host` is a peer's name.


def _unblocked(connection: Any) -> Any:
    connection.setblocking(False)
    return connection


def _secured(connection: Any, context: Any, **role: Any) -> Any:
    """The handshake is left to the first reads and writes, so that it holds up no other task."""
    return _unblocked(context.wrap_socket(connection, do_handshake_on_connect=False, **role))


def _dialled(host: str, port: int) -> Any:
    """A socket that has begun to connect."""
    socket = _load("socket")
    *kind, _, address = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)[0]
    try:
        (connection := _unblocked(socket.socket(*kind))).connect(address)
    except OSError as error:
        if error.args[0] != _EINPROGRESS:
            raise
    return connection


def open_connection(host: str, port: int, ssl: Any = None, server_hostname: str | None = None) -> _Wait:
    stream = Stream(_dialled(host, port))
    if ssl:
        context = (module := _load("ssl")).SSLContext(module.PROTOCOL_TLS_CLIENT) if ssl is True else ssl
        stream.s = _secured(stream.s, context, server_hostname=server_hostname or host)
    yield from core.until_writable(stream.s)
    return stream, stream


class Server:
    """A listening socket, and the task that gives each of its callers a task of its own."""

    def __init__(self, host: str, port: int, backlog: int, context: Any) -> None:
        socket = _load("socket")
        family, *_, address = socket.getaddrinfo(host, port)[0]
        self._listener, self._context, self._is_closing = _unblocked(socket.socket(family)), context, False
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._listener.bind(address)
        self._listener.listen(backlog)

    def _next_caller(self) -> Stream | None:
        """None if it has gone already, or cannot have TLS. The server goes on in either case."""
        connection = None
        try:
            connection, peer = self._listener.accept()
            ready = _secured(connection, self._context, server_side=True) if self._context else _unblocked(connection)
            return Stream(ready, {"peername": peer})
        except OSError as error:
            if connection:
                print_exception(error)
                connection.close()
            return None

    def _answer(self, handle: Callable[[Stream, Stream], Any]) -> _Wait:
        while not (cancellation := (yield from _cancellation_of(core.until_readable(self._listener)))):
            if caller := self._next_caller():
                core.create_task(handle(caller, caller))
        self._listener.close()
        if not self._is_closing:
            raise cancellation

    def _start(self, handle: Callable[[Stream, Stream], Any]) -> _Wait:
        """It gives the task a turn, since only one that has begun closes the socket when it is cancelled."""
        self.task = core.create_task(self._answer(handle))
        if cancellation := (yield from _cancellation_of(core.sleep_ms(0))):
            self.task.cancel()
            raise cancellation
        return self

    def close(self) -> None:
        self._is_closing = True
        self.task.cancel()

    def wait_closed(self) -> _Wait:
        yield from self.task

    async def __aenter__(self) -> Server:
        return self

    def __aexit__(self, *error: object) -> _Wait:
        self.close()
        return self.wait_closed()


def _cancellation_of(wait: Any) -> _Wait:
    """What cancelled the wait, or None if it came to its end."""
    try:
        yield from wait
    except CancelledError as cancellation:
        return cancellation
    return None


def start_server(cb: Callable[[Stream, Stream], Any], host: str, port: int, backlog: int = 5, ssl: Any = None) -> _Wait:
    return (yield from Server(host, port, backlog, ssl)._start(cb))
