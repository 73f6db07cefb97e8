"""Read a node's sensors. A sensor that fails gives None, never a stand-in value.

A spec is a dict from the board's settings: "driver" and "codes", and where they apply "pin", "power_pin" and
"warm_up_ms". An ADC gives millivolts; the other drivers give thousandths of their unit.
"""

import time

import esp32
from machine import ADC, Pin
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container
    from typing import Any

_INT32_MAX = const(2147483647)
_DS18B20_CONVERSION_MS = const(750)


def read(
    specs: "list[dict[str, Any]]", skip: "Container[int]" = (), starting: "Callable[[int], None] | None" = None
) -> "list[tuple[int, int | None]]":
    """One (code, value) for each value of each spec.

    `starting` is called with a spec's index before its sensor is touched, so that after a watchdog reset the
    caller knows which one hung. Specs whose index is in `skip` are reported as failed, untouched.
    """
    reading: list[tuple[int, int | None]] = []
    for index, spec in enumerate(specs):
        values = None
        if index not in skip:
            if starting:
                starting(index)
            try:
                values = _powered(spec)
            except Exception as error:
                print("sensor", spec["driver"], "failed:", repr(error))
        for place, code in enumerate(spec["codes"]):
            reading.append((code, values[place] if values else None))
    return reading


def power_down(specs: "list[dict[str, Any]]") -> None:
    """Hold every power pin low. The holds outlast both kinds of sleep, so only a reset needs this."""
    for spec in specs:
        if "power_pin" in spec:
            try:
                Pin(spec["power_pin"], Pin.OUT, value=0, hold=True)  # type: ignore[call-arg]
            except ValueError:  # The chip has no such output. `read` reports that sensor as failed.
                continue
            # Pins outside the RTC domain need this too. Chips after the S3 do not, and lack it.
            if hasattr(esp32, "gpio_deep_sleep_hold"):
                esp32.gpio_deep_sleep_hold(True)


def _powered(spec: "dict[str, Any]") -> "tuple[int, ...]":
    if "power_pin" not in spec:
        return _measure(spec)
    Pin(spec["power_pin"], Pin.OUT, value=1, hold=False)  # type: ignore[call-arg]
    try:
        return _measure(spec)
    finally:
        power_down([spec])
        if spec["driver"] in _DIGITAL_DRIVERS:
            # These drivers leave their line high, which would feed the sensor through it. None means no pull.
            Pin(spec["pin"], Pin.IN, None)  # type: ignore[arg-type]


def _measure(spec: "dict[str, Any]") -> "tuple[int, ...]":
    if "warm_up_ms" in spec:
        time.sleep_ms(spec["warm_up_ms"])
    driver = spec["driver"]
    if driver in _ANALOG_DRIVERS:
        return _ANALOG_DRIVERS[driver](_adc(spec.get("pin")))
    if driver in _DIGITAL_DRIVERS:
        return _DIGITAL_DRIVERS[driver](spec["pin"])
    return (_thousandths(__import__(driver).read(spec.get("pin"))),)


def _adc(pin: "int | None") -> ADC:
    if pin is not None:
        return ADC(Pin(pin), atten=ADC.ATTN_11DB)
    # Only ADC1 works beside the radio. It has GPIO 34 on the first ESP32, and GPIO 4 on the later chips.
    try:
        return _adc(34)
    except ValueError:
        return _adc(4)


def _millivolts(adc: ADC) -> "tuple[int]":
    return (adc.read_uv() // 1000,)


def _ds18b20(pin: int) -> "tuple[int]":
    import ds18x20
    import onewire

    bus = ds18x20.DS18X20(onewire.OneWire(Pin(pin)))
    found = bus.scan()
    if len(found) != 1:
        raise OSError("expected one DS18B20, found " + str(len(found)))
    bus.convert_temp()
    time.sleep_ms(_DS18B20_CONVERSION_MS)
    value = _thousandths(bus.read_temp(found[0]))
    # 85 degrees exactly is what the chip holds after power-up: it lost power before it had converted.
    if value == 85_000 or not -55_000 <= value <= 125_000:
        raise ValueError("no conversion")
    return (value,)


def _dht22(pin: int) -> "tuple[int, int]":
    import dht

    sensor = dht.DHT22(Pin(pin))
    sensor.measure()
    temperature, humidity = _thousandths(sensor.temperature()), _thousandths(sensor.humidity())
    # An answer of all zeros passes the checksum.
    if not (-40_000 <= temperature <= 80_000 and 0 <= humidity <= 100_000) or temperature == humidity == 0:
        raise ValueError("outside the sensor's range")
    return temperature, humidity


# The built-in drivers, by the names in sink_controller/site/drivers.py.
_ANALOG_DRIVERS: "dict[str, Callable[[ADC], tuple[int, ...]]]" = {"adc": _millivolts}
_DIGITAL_DRIVERS: "dict[str, Callable[[int], tuple[int, ...]]]" = {"ds18b20": _ds18b20, "dht22": _dht22}


def _thousandths(number: "Any") -> int:
    if not isinstance(number, (int, float, bool)):  # on MicroPython a bool is no int
        raise TypeError("the driver gave no number")
    value = round(number * 1000)
    if not -_INT32_MAX <= value <= _INT32_MAX:
        raise ValueError("too large to send")
    return value
