"""An IP network: who has which address, and how long a packet takes."""

from collections.abc import Callable
from ipaddress import IPv4Address, IPv4Network
from typing import Any, Protocol

from ..kernel import Kernel
from .figures import LATENCY_US, SEGMENT_BYTES, SEGMENT_US

Address = tuple[str, int]
NO_IP, ALL_IP, LOOPBACK_IP = "0.0.0.0", "255.255.255.255", "127.0.0.1"


def as_ip(text: str) -> IPv4Address | None:
    try:
        return IPv4Address(text)
    except ValueError:
        return None


def airtime_us(size_bytes: int) -> int:
    return SEGMENT_US * max(1, -(-size_bytes // SEGMENT_BYTES))


class Stack(Protocol):
    """What is behind an interface. The callers are a `tcp.End` and a `udp.Port`."""

    def on_call(self, interface: "Interface", caller: Any) -> bool:
        """Answer or refuse a TCP connection. False if there is nobody at the address that it asks for."""

    def on_datagram(self, interface: "Interface", sender: Any, source: Address, to: Address, data: bytes) -> None: ...


class Interface:
    """One machine's place on a network."""

    def __init__(self, kernel: Kernel, name: str, stack: Callable[[], Stack]) -> None:
        self.kernel = kernel
        self.name = name  # for `events`
        self.stack = stack
        self.lan: Lan | None = None
        self.ip = self.mask = self.gateway = NO_IP
        self.hostname = ""
        self.on_send: Callable[[int], None] = lambda airtime_us: None
        self.awake_at: Callable[[int], int] = lambda time_us: time_us  # when a packet that is due can be handed over
        self._last_arrival_us = 0

    def is_neighbour(self, ip: str) -> bool:
        return not (int(IPv4Address(ip)) ^ int(IPv4Address(self.ip))) & int(IPv4Address(self.mask))

    def is_for_all(self, ip: str) -> bool:
        subnet_broadcast = int(IPv4Address(self.ip)) | ~int(IPv4Address(self.mask)) & 0xFFFFFFFF
        return ip == ALL_IP or int(address := IPv4Address(ip)) == subnet_broadcast or address.is_multicast

    def reaches(self, other: "Interface | None") -> bool:
        return other is not None and self.lan is not None and self.lan is other.lan

    def send(self, to: "Interface", size_bytes: int, arrive: Callable[[Any], object], packet: Any = None) -> None:
        """Packets reach an interface in the order of their sending."""
        due_us = self.kernel.now + LATENCY_US + airtime_us(size_bytes)
        to._last_arrival_us = max(to._last_arrival_us, to.awake_at(due_us))
        self.kernel.at(to._last_arrival_us, arrive, packet)


class Lan:
    def __init__(self, subnet: IPv4Network, first_lease: int) -> None:
        self.subnet = subnet
        self.members: list[Interface] = []
        self.router: Interface | None = None  # takes what is for no member
        self.names: dict[str, str] = {}  # the addresses of hosts beyond the router
        self.resolve_outside: Callable[[str], str | None] = self.names.get
        self._first_lease = first_lease
        self._leases: dict[bytes, str] = {}

    def join(self, interface: Interface) -> None:
        interface.lan = self
        self.members.append(interface)

    def leave(self, interface: Interface) -> None:
        if interface.lan is self:
            interface.lan = None
            self.members.remove(interface)

    def lease(self, mac: bytes) -> str | None:
        """A station gets the same address each time. None if there is none left."""
        if mac not in self._leases:
            taken = {*self._leases.values(), *self.names.values(), *(member.ip for member in self.members)}
            numbers = range(self._first_lease, self.subnet.num_addresses - 1)
            if (free := next((ip for n in numbers if (ip := str(self.subnet[n])) not in taken), None)) is None:
                return None
            self._leases[mac] = free
        return self._leases[mac]

    def find(self, ip: str) -> Interface | None:
        return next((member for member in self.members if member.ip == ip), self.router)

    def resolve(self, name: str) -> str | None:
        name = name.lower()
        stem = name.removesuffix(".local")
        member = next((member.ip for member in self.members if member.hostname.lower() == stem != ""), None)
        return self.names.get(name) or member or self.resolve_outside(name)
