"""An access point that a test sets up, with the router behind it."""

import re
import socket
import struct
from collections.abc import Callable
from datetime import UTC, datetime
from ipaddress import IPv4Network

from sink_controller.errors import InputError

from ..macs import default_mac
from .hotspot import OPEN, WPA2, Hotspot
from .lan import NO_IP, Address, Interface, as_ip
from .pacing import Pacer
from .services import ServiceEnd, ServicePort, dial, is_port, loopback
from .tcp import End
from .udp import Port

_FIRST_LEASE = 100
_OUTSIDE = IPv4Network("198.18.0.0/15")  # Names get their addresses here. It is reserved for tests.
_HOST = re.compile(r"[^\s/:]+")
_NTP_PORT, _NTP_BYTES = 123, 48
_NTP_EPOCH = datetime(1900, 1, 1, tzinfo=UTC)


class AccessPoint:
    """Made by `Fleet.add_access_point`. `start_date` is what its time server says at virtual time 0."""

    def __init__(
        self,
        ssid: str,
        password: str,
        channel: int,
        subnet: str,
        rssi_dbm: Callable[[str], int | None],
        number: int,
        pacer: Pacer,
        log: Callable[[str, str], None],
    ) -> None:
        if not isinstance(ssid, str) or not 0 < len(ssid.encode()) <= 32:
            raise InputError(f"an access point is named {ssid!r}. Give text of 1 to 32 bytes.")
        if not isinstance(password, str) or len(password.encode()) > 64:
            raise InputError(f"the password of {ssid} is not text of up to 64 bytes. Give '' for an open network.")
        self.hotspot = hotspot = Hotspot(_network(subnet), _FIRST_LEASE, rssi_dbm)
        self.ssid = ssid
        self.start_date = datetime(2026, 1, 1, tzinfo=UTC)
        self._pacer, self._log = pacer, log
        self._routes: dict[Address, Address] = {}
        self._troubles: dict[tuple[str, Address], str] = {}  # the last one logged, by board and destination
        hotspot.ssid, hotspot.key, hotspot.bssid = ssid.encode(), password.encode(), default_mac(f"{ssid}/{number}")
        hotspot.security, hotspot.channel, hotspot.is_on = WPA2 if password else OPEN, self._checked(channel), True
        self._router = hotspot.lan.router = Interface(pacer.kernel, ssid, lambda: self)
        self._router.ip, self._router.lan = hotspot.gateway, hotspot.lan
        hotspot.lan.resolve_outside = lambda name: self._address_of(name) if _may_tell_time(name) else None

    def __repr__(self) -> str:
        return f"<access point {self.ssid}: {f'channel {self.channel}' if self.hotspot.is_on else 'off'}>"

    def _checked(self, channel: int) -> int:
        if type(channel) is not int or not 1 <= channel <= 13:
            raise InputError(f"the access point {self.ssid} is on channel {channel!r}. Give 1 to 13.")
        return channel

    @property
    def channel(self) -> int:
        return self.hotspot.channel

    @property
    def stations(self) -> dict[str, str]:
        """The address of each board that is connected, by its id."""
        return {member.name: member.ip for member in self.hotspot.lan.members if member.name}

    def route(self, host: str, port: int, to: Address) -> None:
        """Let boards reach `host:port`, a name or a dotted address, at a loopback address of this computer."""
        service = loopback(to)
        if not isinstance(host, str) or not _HOST.fullmatch(host) or not is_port(port):
            raise InputError(
                f"a route from {host!r}, port {port!r}. Give a bare name or a dotted address, and 1 to 65535."
            )
        name, ip = host.lower(), as_ip(host)
        if name in ("localhost", NO_IP) or (ip and ip.is_loopback):
            raise InputError(f"on a board, {host} is the board itself. Give the firmware another name, and route that.")
        self._routes[self._address_of(name), port] = service

    def _address_of(self, name: str) -> str:
        names = self.hotspot.lan.names
        return names.setdefault(name, name if as_ip(name) else str(_OUTSIDE[len(names) + 1]))

    def _name_of(self, ip: str) -> str:
        return next((name for name, its_ip in self.hotspot.lan.names.items() if its_ip == ip), ip)

    def power_off(self) -> None:
        """Boards notice once they have missed its beacons. Services see their connections close at once."""
        if self.hotspot.is_on:
            self._log(self.ssid, "is switched off")
            self.hotspot.fall_silent()

    def power_on(self, channel: int | None = None) -> None:
        """With another `channel` it moves there, as many routers do when they start."""
        if channel is not None and self._checked(channel) != self.channel:
            self.power_off()
            self.hotspot.channel = channel
        if not self.hotspot.is_on:
            self._log(self.ssid, f"is switched on, on channel {self.channel}")
            self.hotspot.is_on = True

    # The router

    def on_call(self, interface: Interface, caller: End) -> bool:
        if (service := self._routes.get(caller.remote)) is None:
            self._miss(caller.interface, caller.remote)
            if caller.remote[0] not in (self._router.ip, *self.hotspot.lan.names.values()):
                return False
        if service and (opened := dial(service, socket.SOCK_STREAM)):
            ServiceEnd(interface, caller, service, opened, self._pacer)
            self._troubles.pop((caller.interface.name, caller.remote), None)
            return True
        if service:
            self._tell(caller.interface, caller.remote, f"since nothing listens on {service[0]}:{service[1]}")
        caller.refuse(interface)
        return True

    def on_datagram(self, interface: Interface, sender: Port, source: Address, to: Address, data: bytes) -> None:
        board = self.hotspot.lan.find(source[0]) or interface
        if service := self._routes.get(to):
            links = (link for link in self._pacer.links if isinstance(link, ServicePort))
            link = next((link for link in links if link.port is sender and link.service == service), None)
            if link is None and (opened := dial(service, socket.SOCK_DGRAM)):
                link = ServicePort(interface, sender, service, opened, self._pacer)
            if link:
                link.send(board, to, data)
        elif self._is_time_server(to) and len(data) >= _NTP_BYTES:
            interface.send(board, _NTP_BYTES, sender.receive, (self._time_reply(data), to))
        else:
            self._miss(board, to)

    def _miss(self, board: Interface, to: Address) -> None:
        self._tell(board, to, f"to which {self.ssid} has no route")

    def _tell(self, board: Interface, to: Address, why: str) -> None:
        """Only once, or a loop of retries would push all else out of `events`."""
        if self._troubles.get((board.name, to)) != why:
            self._troubles[board.name, to] = why
            self._log(board.name, f"cannot reach {self._name_of(to[0])}:{to[1]}, {why}")

    def _is_time_server(self, to: Address) -> bool:
        return to[1] == _NTP_PORT and (to[0] == self._router.ip or _may_tell_time(self._name_of(to[0])))

    def _time_reply(self, request: bytes) -> bytes:
        start = self.start_date if self.start_date.tzinfo else self.start_date.replace(tzinfo=UTC)
        time_us = round((start - _NTP_EPOCH).total_seconds() * 1e6) + self._pacer.kernel.now
        stamp = struct.pack(">Q", (time_us << 32) // 1_000_000 % (1 << 64))
        # The client's version, as a server of stratum 1; then four times, of which the second is the client's own.
        head = struct.pack(">BBBb8x4s", request[0] & 0x38 | 4, 1, request[2], -20, b"LOCL")
        return head + stamp + request[40:48] + stamp + stamp


def _may_tell_time(name: str) -> bool:
    return "ntp" in name or "time" in name


def _network(subnet: str) -> IPv4Network:
    try:
        network = IPv4Network(subnet)
    except ValueError:
        network = None
    if network is None or not 8 <= network.prefixlen <= 24 or network.is_loopback:
        raise InputError(f"the subnet is {subnet!r}. Give one such as '192.168.1.0/24', with a prefix of 8 to 24.")
    return network
