"""A test's own TCP connection to a server on a board."""

from collections.abc import Callable
from typing import Self

from .lan import Address, Interface
from .tcp import End

_OWN_PORT = 49152


class Connection:
    """Made by `Fleet.connect`. Each call runs the fleet until it is done, or raises TimeoutError."""

    def __init__(
        self, server: Interface, port: int, run_until: Callable[[Callable[[], object], float], None], timeout_s: float
    ) -> None:
        assert server.lan
        self.timeout_s = timeout_s
        self._run_until = run_until
        # It is no member of the network, so nobody can call it.
        interface = Interface(server.kernel, "", server.stack)
        interface.lan, interface.ip = server.lan, str(server.lan.subnet[-2])
        own: Address = (interface.ip, _OWN_PORT)
        self._end = end = End(interface, own, (server.ip, port), lambda: None)
        end.connect()
        self._wait(lambda: end.is_connected)
        if not end.is_connected:
            raise ConnectionRefusedError(f"board {server.name} takes no connection on port {port}")

    def _wait(self, condition: Callable[[], object]) -> None:
        self._run_until(lambda: condition() or self._end.is_closed, self.timeout_s)

    def _check(self) -> None:
        if self._end.is_closed:
            raise ConnectionResetError("the board has reset the connection" if self._end.error else "it is closed")

    def sendall(self, data: bytes) -> None:
        while data:
            self._wait(lambda: self._end.room)
            self._check()
            data = data[self._end.write(bytes(data)) :]

    def recv(self, size: int = 65536) -> bytes:
        """What has come, once there is any; b"" when the board has closed the connection."""
        end = self._end
        self._wait(lambda: end.inbox or end.is_at_end)
        if not end.inbox and not end.is_at_end:
            self._check()
        return end.take(size)

    def read(self) -> bytes:
        """All that comes until the board closes the connection, or resets it after sending something."""
        data = self.recv()
        try:
            while more := self.recv():
                data += more
        except ConnectionResetError:
            pass  # Many small servers close without reading the whole request.
        return data

    def close(self) -> None:
        self._end.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
