"""The sensor drivers that a scenario may name. Each has a file of its name in node_firmware/drivers, except `adc`."""

from enum import Enum, auto
from typing import NamedTuple

DEFAULT_ADC_PINS = (34, 4)  # An `adc` with no pin reads the first of these that has an ADC on its chip.


class PinUse(Enum):
    ANALOG = auto()  # Several sensors may read one voltage. With no pin, the firmware takes its default.
    DIGITAL = auto()  # The sensor needs a pin of its own, which both ends drive.
    I2C = auto()  # It has `sda` and `scl` in place of a pin, and shares them with sensors of other addresses.
    UNKNOWN = auto()  # A user's driver may do any of these.


class RawValue(NamedTuple):
    unit: str
    counts: int = 1000  # on the air, for one unit
    suffix: str = ""  # of the sensor's name; needed if the driver gives several values


class Driver(NamedTuple):
    """The times are those of the driver's steps on an emulated chip, to which a test holds them."""

    values: tuple[RawValue, ...]
    pin: PinUse
    start_ms: int
    convert_ms: int = 0  # what `start` returns: the node is free for this long
    collect_ms: int = 0
    warm_up_ms: int = 10  # after its power pin goes high
    addresses: tuple[int, ...] = ()  # on I2C; the first is the default
    probe_ms: tuple[int, int] | None = None  # if it takes `probes`: what each further one adds to start and collect


_TEMPERATURE, _HUMIDITY = RawValue("°C", suffix="_temperature"), RawValue("%", suffix="_humidity")

BUILT_IN = {
    "adc": Driver((RawValue("mV", counts=1),), PinUse.ANALOG, start_ms=1),
    "ds18b20": Driver((RawValue("°C"),), PinUse.DIGITAL, start_ms=20, convert_ms=750, collect_ms=15, probe_ms=(15, 13)),
    # The driver holds the line for 268 ms before a 5 ms answer. The sensor needs a second after it gets power.
    "dht22": Driver(
        (_TEMPERATURE, _HUMIDITY), PinUse.DIGITAL, start_ms=2, convert_ms=1, collect_ms=275, warm_up_ms=1100
    ),
    "bme280": Driver(
        (_TEMPERATURE, _HUMIDITY, RawValue("hPa", suffix="_pressure")),
        PinUse.I2C,
        start_ms=3,
        convert_ms=10,
        collect_ms=8,
        addresses=(0x76, 0x77),
    ),
    "sht3x": Driver(
        (_TEMPERATURE, _HUMIDITY), PinUse.I2C, start_ms=3, convert_ms=16, collect_ms=4, addresses=(0x44, 0x45)
    ),
}
# By `SensorTable.kind`. "file" stands for every driver of a user's own, which the board must compile at each boot.
DRIVERS = BUILT_IN | {"file": Driver((RawValue(""),), PinUse.UNKNOWN, start_ms=10, convert_ms=1, collect_ms=10)}
