"""What a station can join: an access point of the test's, or a board's own."""

from collections.abc import Callable
from ipaddress import IPv4Network
from typing import Protocol

from .lan import Interface, Lan

OPEN, WPA2 = 0, 3  # of `security`


class Client(Protocol):
    """A station, as its hotspot knows it."""

    interface: Interface

    @property
    def mac(self) -> bytes: ...

    def lose_beacons(self) -> None:
        """The hotspot has fallen silent, and has forgotten it."""

    def be_sent_away(self, reason: int) -> None: ...


class Hotspot:
    def __init__(self, subnet: IPv4Network, first_lease: int, rssi_dbm: Callable[[str], int | None]) -> None:
        """`rssi_dbm` takes a board's id, and gives None if that board is out of range."""
        self.lan = Lan(subnet, first_lease)
        self.rssi_dbm = rssi_dbm
        self.ssid = self.key = self.bssid = b""
        self.gateway = str(subnet[1])
        self.security = OPEN
        self.channel = 1
        self.is_on = self.is_hidden = False
        self.most_clients = subnet.num_addresses
        self.clients: list[Client] = []

    def fall_silent(self) -> None:
        self.is_on = False
        for client in list(self.clients):
            client.lose_beacons()
