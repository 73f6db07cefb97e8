"""The DHT22, or AM2302: temperature and humidity on one pin."""

import dht
from machine import Pin

from ._common import release_line, thousandths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..nvs import Memory
    from ._common import Spec, Started, Values


def start(_spec: "Spec", _memory: "Memory") -> "Started":
    # MicroPython's driver blocks for a quarter of a second, so let the other sensors start converting first.
    return 1, _collect


def _collect(spec: "Spec") -> "Values":
    sensor = dht.DHT22(Pin(spec["pin"]))
    try:
        sensor.measure()
    finally:
        release_line(spec)
    temperature, humidity = thousandths(sensor.temperature()), thousandths(sensor.humidity())
    # An answer of all zeros passes the checksum.
    if not (-40_000 <= temperature <= 80_000 and 0 <= humidity <= 100_000) or temperature == humidity == 0:
        raise ValueError("outside the sensor's range")
    return [temperature, humidity]
