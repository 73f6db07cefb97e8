"""What `network.WLAN` does beyond turning the radio on, as in network_wlan.c of MicroPython's ESP32 port."""

from collections.abc import Callable
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from ..wifi import figures
from ..wifi.hotspot import OPEN, Hotspot
from ..wifi.lan import LOOPBACK_IP, NO_IP, Interface, Lan, Stack
from .cpu import Cpu
from .radio import Radio
from .station import AUTH_EXPIRED, BEACON_TIMEOUT, Station

STA, AP = 0, 1
_OWN_SUBNET = IPv4Network("192.168.4.0/24")
_ONLY_ON = dict.fromkeys(("hidden", "security", "key", "max_clients"), AP) | {"reconnects": STA}
_ALIASES = {"essid": "ssid", "authmode": "security", "password": "key", "dhcp_hostname": "hostname"}
_INVALID_ARGUMENT = "Wifi Unknown Error 0x0102"


def text_of(value: object) -> str:
    return bytes_of(value).decode(errors="replace")


def bytes_of(value: object) -> bytes:
    if not isinstance(value, str | bytes):
        raise TypeError(f"can't convert '{type(value).__name__}' object to str implicitly")
    return value.encode() if isinstance(value, str) else value


def dotted(value: object) -> str:
    """An address as MicroPython reads one: up to the first character that is no part of it."""
    text = text_of(value) or NO_IP
    numbers = text[: len(text) - len(text.lstrip("0123456789."))].split(".")
    if len(numbers) != 4:
        raise ValueError("invalid arguments")
    return ".".join(str(int(number or 0) & 0xFF) for number in numbers)


def _whole(value: object) -> int:
    if not isinstance(value, int):
        raise TypeError(f"can't convert {type(value).__name__} to int")
    return int(value)


def _mask(bits: int) -> str:
    return str(IPv4Address(0xFFFFFFFF << max(0, 32 - bits) & 0xFFFFFFFF))


class Wlan:
    def __init__(
        self,
        radio: Radio,
        cpu: Cpu,
        hotspots: list[Hotspot],
        default_hostname: str,
        stack: Callable[[], Stack],
        log: Callable[[str], None],
    ) -> None:
        self._radio, self._cpu, self._default_hostname = radio, cpu, default_hostname
        self.interfaces = [Interface(cpu.kernel, radio.board_id, stack) for _ in (STA, AP)]
        self.loopback = Interface(cpu.kernel, radio.board_id, stack)
        self.loopback.ip = LOOPBACK_IP
        (own := Lan(IPv4Network("127.0.0.0/8"), 2)).join(self.loopback)
        own.router = self.loopback
        for interface in self.interfaces:
            interface.on_send = self._transmit
        self.on_change: Callable[[], None] = lambda: None  # An interface may have lost its network.
        self.hotspot = Hotspot(_OWN_SUBNET, 2, radio.rssi_at)
        self.station = Station(radio, self.interfaces[STA], hotspots, self._follow_station, log)
        hotspots.append(self.hotspot)
        self._slept_at_us = 0
        self.reset()
        radio.driver = self

    # What the radio calls

    def reset(self) -> None:
        self._stop_hotspot(says_so=False)
        self.station.reset()
        hotspot, own = self.hotspot, self.interfaces[AP]
        hotspot.ssid = b"ESP_" + self._radio.factory_macs[AP][3:].hex().upper().encode()
        hotspot.key, hotspot.security, hotspot.is_hidden, hotspot.most_clients = b"", OPEN, False, 4
        own.ip = own.gateway = str(_OWN_SUBNET[1])
        own.mask = str(_OWN_SUBNET.netmask)
        self._hotspot_channel: int | None = None
        self._hotspot_dns = NO_IP
        self._kept: dict[str, Any] = {"hostname": self._default_hostname, "country": "XX", "txpower": 19.5}
        self._bandwidths = [2, 2]

    def follow_radio(self) -> None:
        """An interface has been turned on or off, or the channel set."""
        radio = self._radio
        if not radio.is_active(STA):
            self.station.stop()
        if not radio.is_access_point:
            self._stop_hotspot(says_so=True)
        elif not self.hotspot.is_on:
            self._start_hotspot()
        self._follow_station()
        self.station.stay_awake()

    def may_leave_channel(self) -> bool:
        return not (self.station.hotspot or self.station.is_connecting or self.hotspot.clients)

    def wake(self) -> None:
        self.station.stay_awake()

    def light_sleep(self, is_asleep: bool) -> None:
        now = self._cpu.kernel.now
        if is_asleep:
            self._slept_at_us = now
        elif now - self._slept_at_us >= figures.BEACON_TIMEOUT_US:
            for station in [*self.hotspot.clients, *[self.station] * bool(self.station.hotspot)]:
                station.be_sent_away(BEACON_TIMEOUT)

    def _transmit(self, airtime_us: int) -> None:
        self.station.stay_awake()
        self._radio.burst(airtime_us)

    # The board's own access point

    def _start_hotspot(self) -> None:
        radio, hotspot, own = self._radio, self.hotspot, self.interfaces[AP]
        if self._hotspot_channel and self.may_leave_channel():
            radio.home_channel = self._hotspot_channel
            radio.tune(radio.home_channel)
        subnet = IPv4Network((own.ip, own.mask), strict=False)
        if subnet != hotspot.lan.subnet:
            hotspot.lan = Lan(subnet, 2)
        hotspot.is_on, hotspot.bssid, hotspot.gateway, hotspot.channel = (
            True,
            radio.macs[AP],
            own.ip,
            radio.home_channel,
        )
        hotspot.lan.join(own)

    def _stop_hotspot(self, says_so: bool) -> None:
        hotspot = self.hotspot
        if hotspot.is_on:
            for client in list(hotspot.clients) if says_so else ():
                client.be_sent_away(AUTH_EXPIRED)
            hotspot.fall_silent()
            hotspot.lan.leave(self.interfaces[AP])
            self.on_change()

    def _restart_hotspot(self) -> None:
        if self.hotspot.is_on:
            self._stop_hotspot(says_so=True)
            self._start_hotspot()

    def _follow_station(self) -> None:
        self.hotspot.channel = self._radio.home_channel  # One radio serves both.
        self.on_change()

    # What the firmware calls

    def active(self, interface: int, active: bool | None) -> bool:
        return self._radio.wlan_active(interface, active)

    def _require_station(self) -> None:
        if not self._radio.is_active(STA):
            raise OSError("Wifi Invalid Mode" if self._radio.is_access_point else "Wifi Not Started")

    def connect(self, ssid: object, key: object, bssid: object) -> None:
        station = self.station
        wanted = (station.ssid, station.key, station.bssid)
        if is_new := (ssid, key, bssid) != (None, None, None):
            wanted = (bytes_of(ssid or "")[:32], bytes_of(key or "")[:64], None if bssid is None else bytes_of(bssid))
            if wanted[2] is not None and len(wanted[2]) != 6:
                raise ValueError
        self._require_station()
        if station.is_connecting:
            raise OSError("Wifi Internal State Error" if is_new else "Wifi Internal Error")
        if not wanted[0]:
            raise OSError("Wifi SSID Invalid")
        station.interface.hostname = self._kept["hostname"]
        if not station.hotspot or wanted != (station.ssid, station.key, station.bssid):
            station.ssid, station.key, station.bssid = wanted
            station.connect()

    def disconnect(self) -> None:
        self.station.is_wanted = False
        if not self._radio.is_on:
            raise OSError("Wifi Not Started")
        self.station.stop()

    def isconnected(self, interface: int) -> bool:
        self._cpu.poll()
        return bool(self.hotspot.clients) if interface else self.station.is_connected

    def status(self, interface: int, name: str | None) -> Any:
        self._cpu.poll()
        if name is None:
            return None if interface else self.station.status()
        if name == "stations":
            _require(interface, AP)
            clients = self.hotspot.clients
            return [(each.mac, each.interface.ip if each.interface.lan else None) for each in clients]
        if name != "rssi":
            raise ValueError("unknown status param")
        _require(interface, STA)
        if not self.station.hotspot:
            raise OSError("Wifi Not Connected")
        return self.station.hotspot.rssi_dbm(self._radio.board_id) or -127

    def scan(self) -> list[tuple[bytes, bytes, int, int, int, bool]]:
        station = self.station
        if not self._radio.is_active(STA):
            raise OSError("STA must be active")
        found = []
        for wait_us, channel in () if station.is_connecting else station.sweep(1):
            station.stay_awake(wait_us)
            self._cpu.stall_us(wait_us)
            found += [
                (b"" if each.is_hidden else each.ssid, each.bssid, each.channel, rssi, each.security, False)
                for rssi, each in station.heard(channel)
            ]
        self._cpu.poll()
        return sorted(found, key=lambda each: -each[3])

    def name(self, what: str, value: object) -> str | None:
        """The `hostname` or the `country`: set if a value is given."""
        if value is None:
            return str(self._kept[what])
        if len(bytes_of(value)) not in (range(33) if what == "hostname" else (2,)):
            raise ValueError
        self._kept[what] = text_of(value)
        return None

    def get(self, interface: int, name: str) -> Any:
        name, hotspot, station = _ALIASES.get(name, name), self.hotspot, self.station
        values = {
            "ssid": text_of(hotspot.ssid if interface else station.ssid),
            "hidden": hotspot.is_hidden,
            "security": hotspot.security,
            "max_clients": hotspot.most_clients,
            "reconnects": station.reconnects,
            "pm": station.pm,
            "bandwidth": self._bandwidths[interface],
            "ifname": ("st1", "ap2")[interface],
            "hostname": self._kept["hostname"],
            "txpower": self._kept["txpower"],
        }
        if name not in values:
            raise ValueError("unknown config param")
        if name != "max_clients":
            _require(interface, STA if name == "hostname" else _ONLY_ON.get(name, interface))
        return values[name]

    def configure(self, interface: int, settings: list[tuple[str, Any]]) -> None:
        hotspot, station = self.hotspot, self.station
        own = {}  # of the access point, which take effect together
        for given, value in settings:
            name = _ALIASES.get(given, given)
            _require(interface, AP if name == "ssid" else _ONLY_ON.get(name, interface))
            if name in ("ssid", "key"):
                own[name] = bytes_of(value)[: 32 if name == "ssid" else 63]
            elif name in ("hidden", "security", "max_clients") or (name == "channel" and interface):
                own[name] = bool(value) if name == "hidden" else _whole(value)  # type: ignore[assignment]
            else:
                self._set(interface, name, value)
        if interface == STA and station.is_connecting:
            raise OSError("Wifi Internal State Error")
        if interface == AP and not self._radio.mode >> AP & 1:
            raise OSError("Wifi Invalid Mode")
        if own:
            self._configure_hotspot(hotspot, own)

    def _set(self, interface: int, name: str, value: Any) -> None:
        if name in ("channel", "mac", "protocol"):
            self._radio.wlan_set(interface, name, value)
        elif name == "hostname":
            self.name(name, value)
        elif name == "reconnects":
            self.station.reconnects = _whole(value)
        elif name == "pm" and _whole(value) in range(3):
            self.station.pm = value
            self.station.stay_awake()
        elif name == "bandwidth" and _whole(value) in (1, 2):
            self._bandwidths[interface] = value
        elif name == "txpower" and not self._radio.is_on:
            raise OSError("Wifi Not Started")
        elif name == "txpower" and 2 <= value <= 21:
            self._kept[name] = int(min(value, 20) * 4) / 4
        elif name in ("pm", "bandwidth", "txpower"):
            raise RuntimeError(_INVALID_ARGUMENT)
        else:
            raise ValueError("unknown config param")

    def _configure_hotspot(self, hotspot: Hotspot, own: dict[str, Any]) -> None:
        key, security = own.get("key", hotspot.key), own.get("security", hotspot.security)
        if security != OPEN and len(key) < 8:
            raise OSError("Wifi Invalid Password")
        if "channel" in own:
            if own["channel"] not in self._radio.channels:
                raise RuntimeError(_INVALID_ARGUMENT)
            self._hotspot_channel = own["channel"]
        hotspot.ssid, hotspot.key, hotspot.security = own.get("ssid", hotspot.ssid), key, security
        hotspot.is_hidden = own.get("hidden", hotspot.is_hidden)
        hotspot.most_clients = own.get("max_clients", hotspot.most_clients)
        self._restart_hotspot()

    def addresses(self, interface: int) -> tuple[str, str, str, str]:
        self._cpu.poll()
        own = self.interfaces[interface]
        return own.ip, own.mask, own.gateway, self._hotspot_dns if interface else self.station.dns

    def set_addresses(self, interface: int, ip: object, mask: object, gateway: object) -> None:
        """What is None stays. The mask may be a number of bits, or follow the address after a slash."""
        own = self.interfaces[interface]
        if mask is None and ip is not None and "/" in text_of(ip):
            mask = int(text_of(ip).partition("/")[2])
        given = (ip, _mask(mask) if isinstance(mask, int) else mask, gateway)
        old = (own.ip, own.mask, own.gateway)
        new = [before if each is None else dotted(each) for each, before in zip(given, old, strict=True)]
        if interface == STA:
            self.station.set_address(False, *new)
            return
        IPv4Network((new[0], new[1]), strict=False)  # raises ValueError for a mask with gaps
        own.ip, own.mask, own.gateway = new
        self._restart_hotspot()

    def set_dns(self, interface: int, ip: object) -> None:
        if interface:
            self._hotspot_dns = dotted(ip)
        else:
            self.station.dns = dotted(ip)

    def dhcp(self, wanted: bool | None) -> bool:
        station, own = self.station, self.interfaces[STA]
        if wanted is not None and wanted != station.uses_dhcp:
            station.set_address(wanted, *(NO_IP, NO_IP, NO_IP) if wanted else (own.ip, own.mask, own.gateway))
        return station.uses_dhcp


def _require(interface: int, needed: int) -> None:
    if interface != needed:
        raise OSError(("STA required", "AP required")[needed])
