"""The link layer: signed frames, our own acks, and the time that every frame carries.

Every frame is an ESP-NOW broadcast. The radio's own acks prove nothing and a missing one stalls it for 26 ms;
without them there are no peers to manage and no MAC to set, and a lost node can overhear the time.
"""

import random
import time

import espnow
import machine
import network
from micropython import const

from . import frames, heap, records
from .battery import Battery
from .clock import TIMESTAMP_ERROR_MS, Clock
from .frames import ACK, ADVERT, BEACON, DATA, EVERYONE, NO_TIME, PROBE, Frame
from .settings import Settings
from .timing import ACK_WAIT_MS, FINAL_ACKS, STALE_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BROADCAST = b"\xff" * 6
_ETIMEDOUT = const(116)
_ESP_ERR_ESPNOW_NO_MEM = const(-12391)
_RX_BUFFER_BYTES = const(4096)
_TICKS_MASK = const(0x3FFFFFFF)  # the driver's arrival times are not wrapped as ticks are
_MIN_SLEEP_MS = const(10)
_LONGEST_ACK_WAIT_MS = const(48)


class Radio:
    def __init__(self, settings: Settings, clock: Clock, battery: Battery) -> None:
        self._settings = settings
        self._key = settings.key
        self._clock = clock
        self._battery = battery
        self.address = settings.address
        self.sequence = 0
        self.sync_ms = 0  # when the next sync starts
        self.sent_ms = 0
        self.rejected = 0
        self.start_ms = settings.radio_start_ms  # as last measured
        self.ack_wait_ms = ACK_WAIT_MS
        self.is_on = False
        self._unacked = (b"", b"", b"")  # the last try's receiver, body and tag, if it went unanswered
        self._advertiser = b""
        self._slower = frames.LONG_RANGE_SLOWDOWN if settings.long_range else 1
        self._wlan = network.WLAN(network.WLAN.IF_STA)
        self._espnow = espnow.ESPNow()
        self._arrival: list[Any] = [None, bytearray(espnow.MAX_DATA_LEN), 0, 0]  # others may send more than we do
        self._sequences: dict[bytes, int] = {}

    def on(self) -> None:
        if self.is_on:
            return
        settings = self._settings
        self._battery.draw(settings.listen_uw)
        began = time.ticks_ms()
        if self._espnow.active():  # Drop what came before the radio was last turned off.
            while self._espnow.any():
                self._espnow.recvinto(self._arrival, 0)
        self._wlan.active(True)
        self._wlan.config(channel=settings.channel)
        if settings.long_range:
            self._wlan.config(protocol=network.WLAN.PROTOCOL_LR)
        self._start_espnow()
        self.start_ms = time.ticks_diff(time.ticks_ms(), began)
        self.is_on = True

    def _start_espnow(self) -> None:
        if not self._espnow.active():
            self._espnow.config(rxbuf=_RX_BUFFER_BYTES)
            self._espnow.active(True)
            self._espnow.add_peer(_BROADCAST)
        if self._settings.long_range:
            self._espnow.config(rate=espnow.RATE_LORA_500K)

    def off(self) -> None:
        if self.is_on:
            self._wlan.active(False)
            self._battery.draw(self._settings.cpu_uw)
            self.is_on = False

    def light_sleep(self, span_ms: int) -> None:
        self.off()
        timer_ms = self._clock.plan_sleep(span_ms)
        self._clock.allow_for_light_sleep(span_ms)
        if timer_ms > 0:  # no argument, or a negative one, would mean for ever
            self._battery.plan_sleep(timer_ms, self._settings.light_sleep_uw)
            machine.lightsleep(timer_ms)

    def be_ready(self, at_ms: int) -> bool:
        """Have the radio on by then, or earlier, sleeping first if that pays. Returns whether it had been off."""
        span_ms = at_ms - self._clock.now_ms() - self.start_ms
        if span_ms >= _MIN_SLEEP_MS and not self._settings.is_gateway:
            self.light_sleep(span_ms)
        was_off = not self.is_on
        self.on()
        return was_off

    def wait_until(self, at_ms: int) -> None:
        self.be_ready(at_ms)
        span_ms = at_ms - self._clock.now_ms()
        if span_ms > 0:
            time.sleep_ms(span_ms)

    def forget_sequences(self) -> None:
        """Call between rounds. A replay from an earlier round is recognised by its time."""
        self._sequences = {}

    def send(self, kind: int, receiver: bytes, body: bytes, copies: int = 1) -> bytes:
        """Returns the frame's tag, which an ack repeats."""
        clock, settings = self._clock, self._settings
        self.sent_ms = now_ms = clock.now_ms()
        self._advertiser = b""
        self.sequence = (self.sequence + 1) & 0xFFFF
        error_bound_ms, hop_error_ms = clock.errors_to_send(now_ms)
        to_sync_ms = self.sync_ms - now_ms if 0 < self.sync_ms - now_ms <= 0xFFFFFFFF else 0
        packet = self._key.seal(
            kind, self.address, receiver, now_ms, to_sync_ms, error_bound_ms, hop_error_ms, self.sequence, body
        )
        for _ in range(copies):
            try:
                self._espnow.send(_BROADCAST, packet)
            except OSError as error:
                if error.args[0] == _ETIMEDOUT:
                    # If the driver has lost a send's completion, every later send times out until it is restarted.
                    self._espnow.active(False)
                    self._start_espnow()
                elif error.args[0] != _ESP_ERR_ESPNOW_NO_MEM:  # A crowded channel only loses the frame.
                    raise
        if settings.send_uw:
            airtime_us = copies * self._slower * frames.airtime_us(len(packet))
            self._battery.spend(airtime_us * (settings.send_uw - settings.listen_uw) // 1000)
        return frames.tag_of(packet)

    def acknowledge(self, frame: Frame, more: bytes = b"", is_final: bool = False) -> None:
        """A final ack is repeated: that costs less than staying on to hear a retry."""
        self.send(ACK, frame.sender, frame.tag + more, FINAL_ACKS if is_final else 1)

    def accept_payload(self, frame: Frame, more: bytes = b"") -> list[bytes] | None:
        """Acknowledge a frame of records. Returns them, or None if it is malformed."""
        try:
            payload = records.split(frame.payload)
        except ValueError:
            self.rejected += 1
            return None
        self.acknowledge(frame, more, frame.is_last)
        if not frame.is_last:
            heap.tidy()
        return payload

    def overhear(self, until_ms: int, only_ours: bool = False) -> Frame | None:
        """The next authentic frame, however old."""
        arrival, clock = self._arrival, self._clock
        while True:
            wait_ms = until_ms - clock.now_ms()
            if wait_ms <= 0 or not self._espnow.recvinto(arrival, wait_ms):
                return None
            packet = bytes(arrival[1])
            if only_ours and frames.receiver_of(packet) not in (self.address, EVERYONE):
                continue
            waited_ms = time.ticks_diff(time.ticks_ms(), arrival[3] & _TICKS_MASK)
            arrived_ms = clock.now_ms() - waited_ms
            frame = self._key.open(packet)
            if frame is None:
                self.rejected += 1
                continue
            frame.rssi_dbm = arrival[2]
            frame.ahead_ms = frame.time_ms + (self._slower * frames.airtime_us(len(packet)) + 500) // 1000 - arrived_ms
            return frame

    def receive(self, until_ms: int) -> Frame | None:
        """The next fresh frame for this board. On the way it answers probes, and takes a beacon's better time."""
        while True:
            frame = self.overhear(until_ms, True)
            if frame is None:
                return None
            if frame.kind == PROBE:
                self.acknowledge(frame)
                continue
            last = self._sequences.get(frame.sender)
            if last is not None and not 0 < (frame.sequence - last) & 0xFFFF < 0x8000:
                self.rejected += frame.kind not in (ACK, ADVERT)  # those are repeated by design
                continue
            # An ack names the frame that it answers, so it cannot be a replay whatever its time.
            if frame.kind != ACK and not self._take_if_fresh(frame):
                self.rejected += 1
                # A gateway answers all the same: its time may have jumped, and the ack is how a node learns of that.
                if not (frame.kind == DATA and self._settings.is_gateway):
                    continue
                frame.is_stale = True
            self._sequences[frame.sender] = frame.sequence
            if frame.kind == ADVERT:
                self._advertiser = frame.sender
            return frame

    def _take_if_fresh(self, frame: Frame) -> bool:
        """Returns whether the frame is fresh. Takes a beacon's time if that is better than ours."""
        clock = self._clock
        error_bound_ms = clock.error_bound_ms(frame.time_ms - frame.ahead_ms)
        allowed_ms = error_bound_ms + frame.error_bound_ms + STALE_MS
        if frame.error_bound_ms == NO_TIME:
            return False
        if frame.kind == DATA:
            return frame.ahead_ms >= min(clock.listen_lead_ms, 0) - allowed_ms
        if frame.ahead_ms < -allowed_ms:
            return False
        if frame.kind == BEACON and frame.error_bound_ms + TIMESTAMP_ERROR_MS < error_bound_ms:
            self.take_time(frame)
        return True

    def take_time(self, frame: Frame) -> None:
        clock = self._clock
        # Allow for a drift that was worse than the bound, or the clock would never learn of it.
        explained_ms = 4 * (clock.error_bound_ms(frame.time_ms - frame.ahead_ms) + frame.error_bound_ms) + STALE_MS
        take = clock.correct if clock.last_set_ms and abs(frame.ahead_ms) <= explained_ms else clock.step
        take(frame.ahead_ms, frame.error_bound_ms, frame.hop_error_ms)
        if frame.to_sync_ms:
            self.sync_ms = frame.time_ms + frame.to_sync_ms

    def hears(self, peer: bytes, until_ms: int) -> bool:
        """Whether the peer has advertised since the last send, or does so by then."""
        while self._advertiser != peer:
            if self.receive(until_ms) is None:
                return False
        return True

    def send_acked(self, kind: int, receiver: bytes, body: bytes, backoff_ms: int = 0) -> Frame | None:
        """Send once, and return the ack if it comes. The wait includes a random back-off of up to `backoff_ms`."""
        tag = self.send(kind, receiver, body)
        until_ms = self._clock.now_ms() + self.ack_wait_ms + (random.randrange(backoff_ms) if backoff_ms else 0)
        previous, self._unacked = self._unacked, (receiver, body, tag)
        _, _, previous_tag = previous
        while True:
            frame = self.receive(until_ms)
            if frame is None:
                return None
            answered = frame.acked_tag
            # A board notices a frame only at its scheduler's next tick, so acks may be slower than we allowed for.
            if answered == previous_tag:
                self.ack_wait_ms = min(self.ack_wait_ms + 4, _LONGEST_ACK_WAIT_MS)
            if answered == tag or (receiver, body, answered) == previous:
                self._unacked = (b"", b"", b"")
                return frame
