"""The sensor drivers that a scenario may name. Their code for the board is in node_firmware/sensors.py."""

from enum import Enum, auto
from typing import NamedTuple


class PinUse(Enum):
    ANALOG = auto()  # Several sensors may read one voltage. With no pin, the firmware takes its default.
    DIGITAL = auto()  # The sensor needs a pin of its own, which both ends drive.
    UNKNOWN = auto()  # A user's driver may do either, and may share a bus.


class RawValue(NamedTuple):
    unit: str
    counts: int = 1000  # on the air, for one unit
    suffix: str = ""  # of the sensor's name; needed if the driver gives several values


class Driver(NamedTuple):
    values: tuple[RawValue, ...]
    pin: PinUse
    read_ms: int
    warm_up_ms: int = 10  # after its power pin goes high


BUILT_IN = {
    "adc": Driver((RawValue("mV", counts=1),), PinUse.ANALOG, read_ms=1),
    # It converts for 750 ms and talks for 30.
    "ds18b20": Driver((RawValue("°C"),), PinUse.DIGITAL, read_ms=780),
    # The driver holds the line for 268 ms before a 5 ms answer. The sensor needs a second after it gets power.
    "dht22": Driver(
        (RawValue("°C", suffix="_temperature"), RawValue("%", suffix="_humidity")),
        PinUse.DIGITAL,
        read_ms=275,
        warm_up_ms=1100,
    ),
}
# By `SensorTable.kind`. "file" stands for every driver of a user's own.
DRIVERS = BUILT_IN | {"file": Driver((RawValue(""),), PinUse.UNKNOWN, read_ms=10)}
