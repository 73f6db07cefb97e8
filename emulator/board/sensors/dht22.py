"""The DHT22: five bytes on one pin."""

import struct

from ..devices import Sensor, Wiring
from ..pins import Signal


class DHT22(Sensor):
    def __init__(
        self,
        pin: int,
        celsius: Signal = 20.0,
        humidity: Signal = 50.0,
        *,
        power_pin: int | None = None,
        warm_up_ms: float = 0,
    ) -> None:
        super().__init__(pin, power_pin=power_pin, warm_up_ms=warm_up_ms)
        self.celsius = celsius
        self.humidity = humidity

    def measure(self) -> bytes:
        tenths = round(self.sample(self.celsius) * 10)
        data = struct.pack(">HH", round(self.sample(self.humidity) * 10), abs(tenths) | (0x8000 if tenths < 0 else 0))
        return data + bytes([sum(data) & 0xFF])


def fake(wiring: Wiring) -> DHT22:
    assert wiring.pin is not None
    return DHT22(wiring.pin, wiring.daily(14, 6), wiring.daily(68, -18), warm_up_ms=1000)
