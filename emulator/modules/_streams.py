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
            core._io_queue.queue_read(self.s)
            yield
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
        core._io_queue.queue_read(self.s)
        yield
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
            core._io_queue.queue_write(self.s)
            yield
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


def open_connection(host: str, port: int, ssl: Any = None, server_hostname: str | None = None) -> _Wait:
    socket = _load("socket")
    *kind, _, address = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)[0]
    connection = socket.socket(*kind)
    connection.setblocking(False)
    try:
        connection.connect(address)
    except OSError as error:
        if error.args[0] != _EINPROGRESS:
            raise
    if ssl is True:
        module = _load("ssl")
        ssl = module.SSLContext(module.PROTOCOL_TLS_CLIENT)
    if ssl:
        connection = ssl.wrap_socket(connection, server_hostname=server_hostname or host, do_handshake_on_connect=False)
        connection.setblocking(False)
    core._io_queue.queue_write(connection)
    yield
    return (Stream(connection),) * 2


class Server:
    def __init__(self, listener: Any, handle: Callable[[Stream, Stream], Any], context: Any) -> None:
        self._listener, self._handle, self._context = listener, handle, context
        self.state = False  # whether `close` has been called
        self.task = core.create_task(self._serve())

    def _serve(self) -> _Wait:
        try:
            while True:
                core._io_queue.queue_read(self._listener)
                yield
                self._accept()
        except CancelledError:
            self._listener.close()
            if not self.state:
                raise

    def _accept(self) -> None:
        try:
            connection, peer = self._listener.accept()
        except OSError:
            return
        try:
            if self._context:
                connection = self._context.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
        except OSError as error:
            print_exception(error)
            connection.close()
            return
        connection.setblocking(False)
        stream = Stream(connection, {"peername": peer})
        core.create_task(self._handle(stream, stream))

    def close(self) -> None:
        self.state = True
        self.task.cancel()

    def wait_closed(self) -> _Wait:
        yield from self.task

    async def __aenter__(self) -> Server:
        return self

    def __aexit__(self, *error: object) -> _Wait:
        self.close()
        return self.wait_closed()


def start_server(cb: Callable[[Stream, Stream], Any], host: str, port: int, backlog: int = 5, ssl: Any = None) -> _Wait:
    socket = _load("socket")
    family, *_, address = socket.getaddrinfo(host, port)[0]
    listener = socket.socket(family)
    listener.setblocking(False)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    listener.bind(address)
    listener.listen(backlog)
    server = Server(listener, cb, ssl)
    try:
        yield from core.sleep_ms(0)  # Only a task that has started can close its socket when it is cancelled.
    except CancelledError:
        server.task.cancel()
        raise
    return server
