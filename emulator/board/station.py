"""A board's Wi-Fi station: scanning, joining, losing the network, and saving power."""

from collections.abc import Callable, Generator, Iterator

from ..kernel import FOREVER
from ..wifi import figures
from ..wifi.hotspot import OPEN, Hotspot
from ..wifi.lan import NO_IP, Interface
from .radio import Radio

STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 1000, 1001, 1010
# ESP-IDF's reasons for a disconnection.
AUTH_EXPIRED, TOO_MANY, LEFT, KEY_TIMEOUT = 2, 5, 8, 15
BEACON_TIMEOUT, NO_AP, AUTH_FAIL, CONNECTION_FAIL, NEEDS_KEY, TOO_OPEN = 200, 201, 202, 205, 210, 211
_STATUS_BY_REASON = {each: each for each in (NO_AP, NEEDS_KEY, TOO_OPEN)} | {
    CONNECTION_FAIL: AUTH_FAIL,
    LEFT: STAT_IDLE,
}
_SHORTEST_KEY = 8  # With a key this long, a station no longer takes an open network.

Steps = Iterator[int]  # something that the driver does in the background: it yields the time until its next step


class Station:
    def __init__(
        self,
        radio: Radio,
        interface: Interface,
        hotspots: list[Hotspot],
        on_change: Callable[[], None],
        log: Callable[[str], None],
    ) -> None:
        """`on_change` is called when it has gained or lost its address, or has come to rest on a channel."""
        self._radio, self._kernel, self._hotspots = radio, interface.kernel, hotspots
        self._on_change, self._log = on_change, log
        self.interface = interface
        interface.awake_at = self._awake_at
        self.hotspot: Hotspot | None = None
        self._steps: Steps | None = None
        self._doze_at = self._check_at = FOREVER
        self.is_connected = False
        self.reset()

    def reset(self) -> None:
        self.stop()
        self.ssid = self.key = b""
        self.bssid: bytes | None = None
        self.uses_dhcp = True
        self.dns = self.interface.ip = self.interface.mask = self.interface.gateway = NO_IP
        self.reconnects = -1
        self.pm = 1
        self.is_wanted = False
        self._reason = self._failures = 0

    @property
    def mac(self) -> bytes:
        return self._radio.macs[0]

    @property
    def is_connecting(self) -> bool:
        return self._steps is not None and self.hotspot is None

    @property
    def _may_retry(self) -> bool:
        return self.is_wanted and (self.reconnects < 0 or self._failures <= self.reconnects)

    def status(self) -> int:
        if self.is_connected:
            return STAT_GOT_IP
        return _STATUS_BY_REASON.get(self._reason) or (
            STAT_CONNECTING if self._may_retry else self._reason or STAT_IDLE
        )

    # Joining

    def connect(self) -> None:
        self.stop()
        self.is_wanted, self._failures = True, 0
        self._begin(self._attempts())

    def stop(self) -> None:
        """Leave the network, or give up looking for it."""
        if self._steps or self.hotspot:
            self._steps, self._reason = None, LEFT
            self._leave()
            self._radio.tune(self._radio.home_channel)

    def _begin(self, steps: Steps) -> None:
        self._steps = steps
        self._step(steps)

    def _step(self, steps: Steps) -> None:
        if steps is not self._steps:
            return
        if (wait_us := next(steps, None)) is None:
            self._steps = None
        else:
            self._kernel.at(self._kernel.now + wait_us, self._step, steps)

    def sweep(self, first_channel: int) -> Iterator[tuple[int, int | None]]:
        """Visit every channel. Gives how long to stay, and the channel unless it is only a return home."""
        radio = self._radio
        for channel in sorted(figures.DWELL_US, key=lambda each: each != first_channel):
            radio.tune(channel)
            yield figures.DWELL_US[channel], channel
            if self.hotspot or radio.is_access_point:
                radio.tune(radio.home_channel)
                yield figures.HOME_DWELL_US, None
        radio.tune(radio.home_channel)

    def heard(self, channel: int | None) -> list[tuple[int, Hotspot]]:
        """The hotspots on that channel, each after its signal, the strongest first."""
        near = [(each.rssi_dbm(self.interface.name), each) for each in self._hotspots if each.channel == channel]
        return sorted(((rssi, each) for rssi, each in near if each.is_on and rssi is not None), key=lambda x: -x[0])

    def _attempts(self) -> Steps:
        while True:
            reason = yield from self._attempt()
            if not reason:
                return
            if not self._failures:
                self._log(f"cannot join {self.ssid.decode(errors='replace')!r}: {_WHY[reason]}")
            self._reason = reason
            self._failures += 1
            if not self._may_retry:
                self._radio.tune(self._radio.home_channel)
                return

    def _attempt(self) -> Generator[int, None, int]:
        """Ends with the reason for its failure, or with 0."""
        if self._reason == KEY_TIMEOUT and self._failures:  # The driver shuns that access point for one scan.
            yield from (wait_us for wait_us, _ in self.sweep(self._radio.home_channel))
            return CONNECTION_FAIL
        reason = NO_AP
        for wait_us, channel in self.sweep(self._radio.home_channel):
            yield wait_us
            for _, hotspot in self.heard(channel):
                if hotspot.ssid != self.ssid or self.bssid not in (None, hotspot.bssid):
                    continue
                if hotspot.security != OPEN and not self.key:
                    reason = NEEDS_KEY
                elif hotspot.security == OPEN and len(self.key) >= _SHORTEST_KEY:
                    reason = TOO_OPEN
                else:
                    return (yield from self._join(hotspot))
        return reason

    def _join(self, hotspot: Hotspot) -> Generator[int, None, int]:
        if hotspot.security != OPEN and hotspot.key != self.key:
            yield figures.WRONG_KEY_US
            return KEY_TIMEOUT
        yield figures.JOIN_US
        if not hotspot.is_on or hotspot.channel != self._radio.channel:
            return AUTH_EXPIRED
        if len(hotspot.clients) >= hotspot.most_clients:
            return TOO_MANY
        self.hotspot, self._radio.home_channel = hotspot, hotspot.channel
        hotspot.clients.append(self)
        self._on_change()
        self.stay_awake(figures.DHCP_US if self.uses_dhcp else figures.ACTIVE_US)
        yield from self._get_address()
        return 0

    def _get_address(self) -> Steps:
        interface, hotspot = self.interface, self.hotspot
        assert hotspot
        if self.uses_dhcp:
            yield figures.DHCP_US
            if (ip := hotspot.lan.lease(self.mac)) is None:
                self._log("gets no address, since the subnet is full")
                return
            interface.ip, interface.mask = ip, str(hotspot.lan.subnet.netmask)
            interface.gateway = self.dns = hotspot.gateway
        if interface.ip != NO_IP:
            hotspot.lan.join(interface)
            self.is_connected, self._reason = True, 0
            self._log(f"joins {hotspot.ssid.decode(errors='replace')} on channel {hotspot.channel} as {interface.ip}")

    def set_address(self, uses_dhcp: bool, ip: str, mask: str, gateway: str) -> None:
        interface = self.interface
        is_on_network = self.hotspot is not None and self in self.hotspot.clients
        if is_new := (uses_dhcp or ip != interface.ip or not self.is_connected):
            self._leave_lan()
            interface.ip = NO_IP
            self._on_change()
        self.uses_dhcp, interface.ip, interface.mask, interface.gateway = uses_dhcp, ip, mask, gateway
        if is_new and is_on_network:
            self._begin(self._get_address())

    # Losing the network

    def _leave_lan(self) -> None:
        if self.interface.lan:
            self.interface.lan.leave(self.interface)

    def _be_forgotten(self) -> None:
        self._leave_lan()
        if self.hotspot and self in self.hotspot.clients:
            self.hotspot.clients.remove(self)

    def _leave(self) -> None:
        self._be_forgotten()
        self.hotspot, self.is_connected = None, False
        if self.uses_dhcp:
            self.interface.ip = self.interface.mask = self.interface.gateway = NO_IP
        self.stay_awake(0)
        self._on_change()

    def check_range(self) -> None:
        if self.hotspot and self in self.hotspot.clients and self.hotspot.rssi_dbm(self.interface.name) is None:
            self.lose_beacons()

    def lose_beacons(self) -> None:
        self._be_forgotten()
        self._on_change()
        self._begin(self._drop(figures.BEACON_TIMEOUT_US, BEACON_TIMEOUT))

    def be_sent_away(self, reason: int) -> None:
        self._be_forgotten()
        self._on_change()
        self._begin(self._drop(figures.LATENCY_US, reason))

    def _drop(self, after_us: int, reason: int) -> Steps:
        yield after_us
        self._log(f"loses {self.ssid.decode(errors='replace')}")
        self._leave()
        self._reason = reason
        self._failures += 1
        if self._may_retry:
            yield from self._attempts()

    # Saving power: the radio listens only for beacons, and for a while after traffic.

    @property
    def _beacons_us(self) -> int:
        """The time from one beacon that it wakes for to the next, or 0 if it does not doze."""
        is_saving = self.hotspot is not None and not self._radio.is_access_point
        return figures.BEACON_US * figures.BEACONS_SLEPT.get(self.pm, 0) * is_saving

    def stay_awake(self, span_us: int = figures.ACTIVE_US) -> None:
        """Also to be called when a setting that bears on dozing has changed."""
        self._radio.doze(False)
        if not self._beacons_us:
            self._doze_at = self._check_at = FOREVER
            return
        until_us = self._kernel.now + span_us
        self._doze_at = until_us if self._doze_at == FOREVER else max(self._doze_at, until_us)
        if self._doze_at < self._check_at:
            self._check_later(self._doze_at)

    def _check_later(self, time_us: int) -> None:
        self._check_at = time_us
        self._kernel.at(time_us, self._check)

    def _check(self, _: None) -> None:
        now, radio = self._kernel.now, self._radio
        if now != self._check_at:
            return
        if not (period_us := self._beacons_us):
            self._doze_at = self._check_at = FOREVER
            return
        beacon_us = now - now % period_us
        is_busy = radio.sending is not None or radio.on_air
        self._doze_at = max(self._doze_at, beacon_us + figures.BEACON_WINDOW_US, now + 1000 * is_busy)
        radio.doze(now >= self._doze_at)
        self._check_later(self._doze_at if now < self._doze_at else beacon_us + period_us)

    def _awake_at(self, time_us: int) -> int:
        """The access point keeps a packet until the station's next beacon."""
        if not (period_us := self._beacons_us):
            return time_us
        if time_us >= self._doze_at and time_us % period_us >= figures.BEACON_WINDOW_US:
            time_us += -time_us % period_us
        self._kernel.at(time_us, self.stay_awake, figures.ACTIVE_US)
        return time_us


_WHY = {
    NO_AP: "no access point of that name is in range",
    NEEDS_KEY: "it needs a password",
    TOO_OPEN: "it is open, and a password was given",
    KEY_TIMEOUT: "the password is wrong",
    CONNECTION_FAIL: "the password is wrong",
    AUTH_EXPIRED: "it has gone",
    TOO_MANY: "it is full",
}
