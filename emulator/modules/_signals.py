"""The parts of machine that make or measure a signal on one pin."""

from ._link import as_bytes, as_int, board
from ._pin import Pin, _gpio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_pins = board.pins


class Signal:
    def __init__(self, pin: Any, *args: Any, invert: object = False, **settings: Any) -> None:
        self._invert = bool(invert)
        if isinstance(pin, (Pin, Signal)):
            if args or settings:
                raise TypeError
            self._pin = pin
            return
        if "value" in settings:
            settings["value"] = bool(settings["value"]) != self._invert
        self._pin = Pin(pin, *args, **settings)

    def value(self, _x: object = ...) -> int | None:
        if _x is ...:
            return int(bool(self._pin()) != self._invert)
        return self._pin(bool(_x) != self._invert)

    def __call__(self, _x: object = ...) -> int | None:
        return self.value(_x)

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class PWM:
    def __init__(self, dest: Any, *args: Any, **settings: Any) -> None:
        self._id = _gpio(dest)
        self._hz, self._duty, self._duty_ns = 5000, 32768, -1
        self.init(*args, **settings)

    def init(
        self,
        freq: int = -1,
        *,
        duty: int = -1,
        duty_u16: int = -1,
        duty_ns: int = -1,
        invert: object = False,
        lightsleep: object = False,
    ) -> None:
        if as_int(freq) != -1:
            self._set("freq", freq)
        for name, value in ("duty_u16", duty_u16), ("duty_ns", duty_ns), ("duty", duty):
            if as_int(value) >= 0:
                self._set(name, value)
                break
        self._is_active = True
        _pins.set_pwm(self._id, self._hz, self._duty)

    def deinit(self) -> None:
        self._is_active = False
        _pins.set_pwm(self._id, 0, None)

    def _set(self, name: str, value: int) -> None:
        if name == "freq":
            if not 0 < value <= 40_000_000:
                raise ValueError("frequency must be from 1Hz to 40MHz")
            self._hz = value
        else:
            most = 1023 if name == "duty" else 65535 if name == "duty_u16" else 10**9 // self._hz
            if not 0 <= value <= most:
                limit = f"{most} ns" if name == "duty_ns" else 65536 if name == "duty_u16" else most
                raise ValueError(f"{name} must be from 0 to {limit}")
            self._duty_ns = value if name == "duty_ns" else -1
            self._duty = 65535 if value == most else value * 64 if name == "duty" else value
        if self._duty_ns >= 0:  # A width given in nanoseconds outlasts a change of frequency.
            self._duty = min(self._duty_ns * self._hz * 65536 // 10**9, 65535)

    def _setting(self, name: str, value: int | None, current: int) -> int | None:
        if not self._is_active:
            raise RuntimeError("PWM is inactive")
        if value is None:
            return current
        self._set(name, as_int(value))
        _pins.set_pwm(self._id, self._hz, self._duty)
        return None

    def freq(self, _value: int | None = None) -> int | None:
        return self._setting("freq", _value, self._hz)

    def duty(self, _value: int | None = None) -> int | None:
        return self._setting("duty", _value, self._duty // 64)

    def duty_u16(self, _value: int | None = None) -> int | None:
        return self._setting("duty_u16", _value, self._duty)

    def duty_ns(self, _value: int | None = None) -> int | None:
        return self._setting("duty_ns", _value, self._duty * 10**9 // (self._hz * 65536))


class DAC:
    def __init__(self, _pin: Any) -> None:
        self._id = _gpio(_pin)
        board.peripherals.dac_open(self._id)

    def write(self, _value: int) -> None:
        if not 0 <= as_int(_value) <= 255:
            raise ValueError("value out of range")
        board.peripherals.dac_write(self._id, _value)

    def __repr__(self) -> str:
        return f"DAC(Pin({self._id}))"


class TouchPad:
    def __init__(self, _pin: Any) -> None:
        self._id = _gpio(_pin)
        _pins.require_touch(self._id)

    def config(self, _value: int) -> None:
        _pins.touch_pads.set_threshold(self._id, as_int(_value))

    def read(self) -> int:
        return _pins.read_touch(self._id)


def bitstream(_pin: Any, _encoding: int, _timing: Any, _data: Any) -> None:
    number, data = _gpio(_pin), as_bytes(_data)
    if as_int(_encoding):
        raise ValueError("encoding")
    if len(_timing) != 4:
        raise ValueError(f"requested length 4 but object has length {len(_timing)}")
    board.peripherals.bitstream(number, [as_int(part) for part in _timing], data)


def time_pulse_us(_pin: Any, _pulse_level: object, _timeout_us: int = 1_000_000) -> int:
    return board.peripherals.time_pulse_us(_gpio(_pin), int(bool(_pulse_level)), as_int(_timeout_us))


def wake_pins() -> tuple[int, ...]:
    return _pins.wake_on.woken_by()


NAMES = {each.__name__: each for each in (DAC, PWM, Signal, TouchPad, bitstream, time_pulse_us, wake_pins)}
