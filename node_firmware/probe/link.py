"""The probe's radio: plain ESP-NOW broadcasts, as the firmware sends, but unsigned."""

import struct
import time

import espnow
import network

from .messages import HEADER

_BROADCAST = b"\xff" * 6
_CHANNEL = 1
_ETIMEDOUT = 116


def now_us() -> int:
    """By the system clock, which runs on through both kinds of sleep."""
    return time.time_ns() // 1000


def stagger(number: int) -> None:
    """Many waits end on the scheduler's 10 ms tick. Golden-ratio steps spread any run of trials evenly over it."""
    time.sleep_us(number * 6180 % 10_000)


class Link:
    def __init__(self, sleeper_id: bytes) -> None:
        self.sleeper_id = sleeper_id
        self._wlan = network.WLAN(network.STA_IF)
        self.espnow = espnow.ESPNow()

    def on(self) -> None:
        self._wlan.active(True)
        self._wlan.config(channel=_CHANNEL)
        if not self.espnow.active():
            self.espnow.active(True)
            self.espnow.add_peer(_BROADCAST)

    def off(self) -> None:
        self._wlan.active(False)
        while self.espnow.active() and self.espnow.any():
            self.espnow.recv(0)

    def header(self, kind: int, number: int) -> bytes:
        return struct.pack(HEADER, self.sleeper_id, kind, number)

    def send(self, frame: bytes) -> None:
        try:
            self.espnow.send(_BROADCAST, frame)
        except OSError as error:
            if error.args[0] != _ETIMEDOUT:  # A crowded channel only loses the frame.
                raise

    def receive(self, timeout_ms: int) -> bytes:
        """Empty after the timeout."""
        return self.espnow.recv(timeout_ms)[1] or b""
