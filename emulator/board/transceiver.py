"""A board's Wi-Fi radio: its two interfaces, its channel, and when it listens."""

import errno
from collections.abc import Callable
from random import Random
from typing import Any, Protocol

from sink_controller.site.chips import WIFI_CHANNELS

from ..battery import CPU, LISTEN, SEND, Battery
from ..channel import Channel, Frame, Link
from .cpu import Cpu

PROTOCOL_DEFAULT, PROTOCOL_LR = 7, 8
_ACCESS_POINT = 2  # its bit among the interfaces


class Driver(Protocol):
    """The rest of Wi-Fi. A board has it only once its firmware has asked for it."""

    def reset(self) -> None: ...

    def follow_radio(self) -> None: ...

    def may_leave_channel(self) -> bool: ...

    def wake(self) -> None: ...

    def light_sleep(self, is_asleep: bool) -> None: ...


class Transceiver:
    __slots__ = (
        "_burst_until",
        "_cpu",
        "_interfaces",
        "_is_asleep",
        "_is_dozing",
        "_kernel",
        "_on_load",
        "_start_us",
        "backoff",
        "battery",
        "board_id",
        "busy_since",
        "busy_until",
        "channel",
        "channels",
        "driver",
        "factory_macs",
        "garbled_at",
        "home_channel",
        "links",
        "listening",
        "macs",
        "mode",
        "modulation",
        "on_air",
        "protocol",
        "quiet_from",
        "rate_kbps",
        "sending",
    )

    def __init__(
        self,
        board_id: str,
        mac: bytes,
        air: Channel,
        battery: Battery,
        cpu: Cpu,
        start_us: int,
        on_load: Callable[[], None],
    ) -> None:
        """`on_load` is called when the radio draws its highest current, and may reset the board."""
        self.board_id = board_id
        self.battery = battery
        self.driver: Driver | None = None
        self.channels = WIFI_CHANNELS if cpu.step_ns else range(1, 14)
        # The chip makes its access point's address by adding one to the last byte, with no carry.
        self.factory_macs = (mac, mac[:5] + bytes([mac[5] + 1 & 0xFF]))
        self.backoff: Callable[[int], int] = Random(f"{air.seed}/backoff/{board_id}").getrandbits
        self.links: list[Link] = []
        self.busy_since = self.busy_until = self.quiet_from = self.garbled_at = -1
        self._cpu, self._kernel = cpu, air.kernel
        self._on_load = on_load
        self._start_us = start_us
        self._burst_until = 0

    def reset(self) -> None:
        self.silence()
        self._interfaces = 0  # a bit each: station, access point
        self.mode = _ACCESS_POINT  # those that were last on; the driver starts with this one
        self._is_asleep = self._is_dozing = False
        self.macs = list(self.factory_macs)
        self.channel = self.home_channel = 1  # A scan leaves the home channel for a while.
        self.protocol = self.modulation = PROTOCOL_DEFAULT
        self.rate_kbps = 1000
        if self.driver:
            self.driver.reset()

    def silence(self) -> None:
        """Stop hearing and sending, in mid-frame if need be."""
        self.listening = self.on_air = False
        self.garbled_at = self._kernel.now
        self.sending: Frame | None = None

    def light_sleep(self, is_asleep: bool) -> None:
        self._is_asleep = is_asleep
        if is_asleep:
            self.silence()
        else:
            self.resume()
        if self.driver:
            self.driver.light_sleep(is_asleep)

    def resume(self) -> None:
        self.listening = self._interfaces != 0 and not self._is_dozing
        self.battery.enter(LISTEN if self.listening else CPU)

    def doze(self, is_dozing: bool) -> None:
        """A station that saves power turns its receiver off."""
        if is_dozing != self._is_dozing:
            self._is_dozing = is_dozing
            self.garbled_at = self._kernel.now
            if self._interfaces and not self._is_asleep:
                self.resume()

    def burst(self, airtime_us: int) -> None:
        """Draw the current for sending an IP packet. It takes no air from ESP-NOW."""
        if self.listening and not self.on_air:
            self._burst_until = max(self._burst_until, self._kernel.now) + airtime_us
            self.battery.enter(SEND)
            self._kernel.at(self._burst_until, self._end_burst)

    def _end_burst(self, _: None) -> None:
        if self._kernel.now == self._burst_until and self.battery.state == SEND and not self.on_air:
            self.battery.enter(LISTEN)

    def wlan_active(self, interface: int, active: bool | None) -> bool:
        bit = 1 << interface
        if active is None:
            self._cpu.poll()
            return self._interfaces & bit != 0
        if active and not self._interfaces:
            self.channel = self.home_channel = 1
            self.battery.enter(LISTEN)
            now = self._kernel.now
            self._cpu.stall_us(self._cpu.next_tick(now + self._start_us) - now)
            self._on_load()
            self._interfaces = bit
            self.listening = True
        elif active:
            self._interfaces |= bit
        elif self._interfaces:
            self._interfaces &= ~bit
            if not self._interfaces:
                self.silence()
                self.battery.enter(CPU)
        self.mode = self._interfaces or self.mode
        if self.driver:
            self.driver.follow_radio()
        return active

    def is_active(self, interface: int) -> bool:
        return self._interfaces >> interface & 1 != 0

    @property
    def is_on(self) -> bool:
        return self._interfaces != 0

    @property
    def is_access_point(self) -> bool:
        return self._interfaces & _ACCESS_POINT != 0

    def rssi_at(self, board_id: str) -> int | None:
        """None if that board is out of range."""
        return next((link.rssi_dbm for link in self.links if link.to.board_id == board_id and link.chance), None)

    def wlan_get(self, interface: int, name: str) -> Any:
        return self.macs[interface] if name == "mac" else self.channel if name == "channel" else self.protocol

    def wlan_set(self, interface: int, name: str, value: Any) -> None:
        if name == "mac":
            self.set_mac(interface, value)
        elif name == "channel":
            self.set_channel(value)
        else:
            self.set_protocol(value)

    def set_mac(self, interface: int, mac: bytes) -> None:
        if len(mac) != 6:
            raise ValueError("invalid buffer length")
        if mac[0] & 1:
            raise OSError("Wifi Invalid MAC Address")
        self.macs[interface] = mac

    def set_channel(self, channel: int) -> None:
        if not self._interfaces:
            raise OSError("Wifi Not Started")
        if channel not in self.channels:
            raise RuntimeError("Wifi Unknown Error 0x0102")
        if self.driver and channel != self.home_channel and not self.driver.may_leave_channel():
            raise RuntimeError("Wifi Unknown Error 0xffffffff")
        self.home_channel = channel
        self.tune(channel)
        if self.driver:
            self.driver.follow_radio()

    def tune(self, channel: int) -> None:
        if channel != self.channel:
            self.channel = channel
            self.garbled_at = self._kernel.now

    def set_protocol(self, protocol: int) -> None:
        self.protocol = protocol
        self.set_rate(self.rate_kbps, checked=False)

    def set_rate(self, rate_kbps: int, checked: bool = True) -> None:
        if checked and not self._interfaces:
            raise OSError(errno.ENOENT)
        self.rate_kbps = rate_kbps
        self.modulation = PROTOCOL_LR if rate_kbps < 1000 or self.protocol == PROTOCOL_LR else PROTOCOL_DEFAULT

    def answers_to(self, mac: bytes) -> bool:
        return any(self._interfaces >> interface & 1 and own == mac for interface, own in enumerate(self.macs))
