"""Devices that wsn3d's own firmware has no driver for: LED strips, a range finder, a DHT11, the chip's warmth."""

from collections import deque
from collections.abc import Callable

from sink_controller.errors import InputError

from .devices import Device
from .pins import Signal
from .sensors.dht22 import DHT22

_HISTORY = 1000
_ECHO_US_PER_CM = 2e4 / 343  # there and back, at 20 °C
# As the HC-SR04's data sheets give them.
_RANGE_CM = 400
_NO_ECHO_US = 38_000
_BURST_US = 200  # eight cycles at 40 kHz


class LedStrip(Device):
    """WS2812s and their kin. `pixels` holds (red, green, blue) for each, and white where `order` has a W.

    `order` is that of the bytes on the wire. With no `count`, the strip is as long as the longest write.
    `history` has the last 1,000 writes, as (time in microseconds, pixels).
    """

    def __init__(self, pin: int, count: int | None = None, order: str = "GRB", *, power_pin: int | None = None) -> None:
        if sorted(order) not in (sorted("RGB"), sorted("RGBW")):
            raise InputError(f"an LED strip is given the order {order!r}. Give R, G, B and perhaps W, such as 'GRB'.")
        if count is not None and count < 1:
            raise InputError(f"an LED strip is given {count} LEDs. Give 1 or more.")
        super().__init__(power_pin=power_pin)
        self.pin, self.count, self.order = pin, count, order
        self.history: deque[tuple[int, list[tuple[int, ...]]]] = deque(maxlen=_HISTORY)
        self._shown: list[tuple[int, ...]] = [(0,) * len(order)] * (count or 0)
        self._shown_on = (0, 0)

    @property
    def _supply(self) -> tuple[int, int]:
        """Changes whenever the LEDs lose their power, and with it their colours."""
        return self.board.pins.power_losses, self.powered_since_us

    @property
    def pixels(self) -> list[tuple[int, ...]]:
        if self.answers and self._shown_on == self._supply:
            return list(self._shown)
        return [(0,) * len(self.order)] * len(self._shown)

    def take(self, data: bytes) -> None:
        """LEDs that the data does not reach keep their colours."""
        size = len(self.order)
        places = [self.order.index(colour) for colour in "RGBW"[:size]]
        written = [tuple(data[at + place] for place in places) for at in range(0, len(data) - size + 1, size)]
        self._shown = (written + self.pixels[len(written) :])[: self.count]
        self._shown_on = self._supply
        self.history.append((self.board.now_us, list(self._shown)))


class HCSR04(Device):
    """An ultrasonic range finder. When `trigger_pin` falls, it answers with a pulse of 58.3 us a centimetre.

    Beyond 4 m, or with a distance of None, the pulse lasts 38 ms.
    """

    def __init__(
        self,
        trigger_pin: int,
        echo_pin: int,
        distance_cm: float | Callable[[float], float] | None = 100.0,
        *,
        power_pin: int | None = None,
    ) -> None:
        super().__init__(power_pin=power_pin)
        self.trigger_pin, self.echo_pin, self.distance_cm = trigger_pin, echo_pin, distance_cm
        self._busy_until_us = 0

    def attached(self) -> None:
        self.board.pins[self.echo_pin] = 0
        self.board.pins.listeners.setdefault(self.trigger_pin, []).append(self._trigger)

    def _trigger(self, level: int) -> None:
        board = self.board
        if level or board.now_us < self._busy_until_us or not self.answers or self not in board.buses.devices:
            return
        distance_cm = float("inf") if self.distance_cm is None else self.sample(self.distance_cm)
        width_us = _NO_ECHO_US if distance_cm > _RANGE_CM else max(1, round(distance_cm * _ECHO_US_PER_CM))
        self._busy_until_us = board.now_us + _BURST_US + width_us
        board.pins.pulse(self.echo_pin, width_us, after_us=_BURST_US)


class DHT11(DHT22):
    """It gives whole numbers, and nothing below 0 °C."""

    def measure(self) -> bytes:
        humidity, celsius = (min(max(round(self.sample(each)), 0), 255) for each in (self.humidity, self.celsius))
        return bytes((humidity, 0, celsius, 0, (humidity + celsius) & 0xFF))


class ChipTemperature(Device):
    """What `esp32.raw_temperature` or `esp32.mcu_temperature` finds."""

    USUAL_CELSIUS = 45.0  # assumed, for a board that has no such device

    def __init__(self, celsius: Signal) -> None:
        super().__init__()
        self.celsius = celsius
