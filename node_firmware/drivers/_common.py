"""What several drivers need."""

from machine import Pin, SoftI2C
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Spec = dict[str, Any]
    Values = list[int | None]
    Started = tuple[int, Callable[[Spec], Values]]

_INT32_MAX = const(2147483647)
_I2C_HZ = const(100_000)  # The slowest mode bears the longest cable.


def i2c_bus(spec: "Spec") -> SoftI2C:
    """A bus in software works on any two pins, and leaves no pull-up on that could feed a sensor which is off."""
    return SoftI2C(scl=Pin(spec["scl"]), sda=Pin(spec["sda"]), freq=_I2C_HZ)


def release_line(spec: "Spec") -> None:
    """MicroPython's one-pin drivers leave their line high, which would feed a sensor that is switched off."""
    if "power_pin" in spec:
        Pin(spec["pin"], Pin.IN, None)  # type: ignore[arg-type]


def thousandths(number: "Any") -> int:
    if not isinstance(number, (int, float, bool)):  # on MicroPython a bool is no int
        raise TypeError("the driver gave no number")
    value = round(number * 1000)
    if not -_INT32_MAX <= value <= _INT32_MAX:
        raise ValueError("too large to send")
    return value


def each_alone(spec: "Spec", names: "list[str]", value_of: "Callable[[str], int]") -> "Values":
    """For a sensor whose values fail one by one."""
    values: Values = []
    for name in names:
        try:
            values.append(value_of(name))
        except Exception as error:
            print("sensor", spec["driver"], name, "failed:", repr(error))
            values.append(None)
    return values
