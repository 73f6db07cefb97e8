"""A UDP socket's place on the network."""

from collections import deque
from collections.abc import Callable
from functools import partial

from .figures import QUEUED_DATAGRAMS
from .lan import Address, Interface, airtime_us


class Port:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self.on_change = on_change
        self.inbox: deque[tuple[bytes, Address]] = deque()
        self.is_awaited = False  # Its owner has looked for a datagram, and found none.
        self.is_closed = False
        self.on_use: Callable[[], None] = lambda: None  # It is awaited, or closed: for services on the host.

    def send(self, interface: Interface, source: Address, to: Address, data: bytes) -> None:
        interface.on_send(airtime_us(len(data)))
        if (lan := interface.lan) is None:
            return
        others = [member for member in lan.members if member is not interface]
        for far in others if interface.is_for_all(to[0]) else filter(None, [lan.find(to[0])]):
            interface.send(far, len(data), partial(self._arrive, far, source, to), data)

    def _arrive(self, far: Interface, source: Address, to: Address, data: bytes) -> None:
        if far.lan:
            far.stack().on_datagram(far, self, source, to, data)

    def receive(self, datagram: tuple[bytes, Address]) -> None:
        if len(self.inbox) < QUEUED_DATAGRAMS:
            self.inbox.append(datagram)
            self.is_awaited = False
            self.on_change()

    def look_in_vain(self) -> None:
        if not self.is_awaited:
            self.is_awaited = True
            self.on_use()

    def close(self) -> None:
        self.is_closed = True
        self.on_use()
