from ._link import Missing, as_bytes, as_int, board, pin_number, state
from .time import gmtime, mktime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET, SOFT_RESET = 1, 2, 3, 4, 5
PIN_WAKE, EXT0_WAKE, EXT1_WAKE, TIMER_WAKE, TOUCHPAD_WAKE, ULP_WAKE = 2, 2, 3, 4, 5, 6
SLEEP, DEEPSLEEP = 2, 4

_system, _cpu, _pins, _clock = board.system, board.cpu, board.pins, board.clock
_MISSING = (
    "ADCBlock CAN Counter DAC Encoder I2CTarget I2S SDCard TouchPad USBDevice bitstream bootloader mem8 mem16 mem32 "
    "mem_backup time_pulse_us wake_pins"
)
for _name in _MISSING.split():
    globals()[_name] = Missing("machine." + _name)

reset_cause = _system.reset_cause
wake_reason = _system.wake_reason
unique_id = _system.unique_id


def __getattr__(name: str) -> Any:
    # Few boots use a bus, so these classes load on demand.
    if name not in ("I2C", "SoftI2C", "SPI", "SoftSPI", "UART"):
        raise AttributeError(f"module 'machine' has no attribute '{name}'")
    from ._buses import CLASSES

    return CLASSES[name]


def reset() -> None:
    _system.reset(HARD_RESET)


def soft_reset() -> None:
    raise SystemExit


def lightsleep(_time_ms: int | None = None) -> None:
    _system.light_sleep(None if _time_ms is None else as_int(_time_ms) * 1000)


def deepsleep(_time_ms: int | None = None) -> None:
    _pins.require_deep_sleep_wake()
    _system.deep_sleep(None if _time_ms is None else as_int(_time_ms) * 1000)


def sleep() -> None:
    lightsleep()


def idle() -> None:
    _cpu.sleep_us(1000)


def freq(_hz: int | None = None) -> Any:
    if _hz is None:
        return state.get("freq", 160_000_000)
    if _hz // 1_000_000 not in (20, 40, 80, 160, 240):
        raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz, 160MHz or 240MHz")
    state["freq"] = _hz


def disable_irq() -> int:
    return int(_cpu.mask(True))


def enable_irq(state: int) -> None:
    _cpu.mask(bool(state))


def _gpio(pin: Any) -> int:
    number = pin_number(pin)
    if not isinstance(pin, Pin):  # A Pin was checked when it was made.
        _pins.require_pin(number)
    return number


def dht_readinto(_pin: Any, _buffer: Any) -> None:
    _buffer[:5] = board.buses.dht_read(_gpio(_pin))


class Pin:
    IN, OUT, OPEN_DRAIN = 1, 3, 7
    PULL_DOWN, PULL_UP = 1, 2
    IRQ_RISING, IRQ_FALLING = 1, 2
    WAKE_LOW, WAKE_HIGH = 4, 5
    DRIVE_0, DRIVE_1, DRIVE_2, DRIVE_3 = 0, 1, 2, 3

    def __init__(self, id: Any, mode: int | None = None, pull: int | None = -1, **settings: Any) -> None:
        self._id = _gpio(id)
        if mode is not None or pull != -1 or settings:
            self.init(mode, pull, **settings)

    def init(
        self,
        mode: int | None = None,
        pull: int | None = -1,
        *,
        value: object = None,
        drive: int | None = None,
        hold: object = None,
    ) -> None:
        level, held = None if value is None else int(bool(value)), None if hold is None else bool(hold)
        _pins.configure(self._id, None if mode == -1 else mode, pull, level, held)

    def value(self, _x: object = None) -> int | None:
        if _x is None:
            return _pins.read(self._id)
        _pins.configure(self._id, None, -1, int(bool(_x)), None)
        return None

    def __call__(self, _x: object = None) -> int | None:
        return self.value(_x)

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def toggle(self) -> None:
        self.value(not self.value())

    def irq(self, handler: Callable[[Any], object] | None = None, trigger: int = 3, wake: int | None = None) -> None:
        if trigger in (self.WAKE_LOW, self.WAKE_HIGH):
            _pins.set_level_wake(self._id, bool(wake), trigger == self.WAKE_HIGH)
        else:
            state[f"pin{self._id}"] = None if handler is None else (handler, self)
            _pins.set_trigger(self._id, 0 if handler is None else trigger)

    def __repr__(self) -> str:
        return f"Pin({self._id})"


class Signal:
    def __init__(self, pin: Any, *args: Any, invert: bool = False, **settings: Any) -> None:
        self._pin = Pin(pin, *args, **settings)
        self._invert = bool(invert)

    def value(self, _x: object = None) -> int | None:
        if _x is None:
            return int(bool(self._pin.value()) != self._invert)
        return self._pin.value(bool(_x) != self._invert)

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class ADC:
    ATTN_0DB, ATTN_2_5DB, ATTN_6DB, ATTN_11DB = 0, 1, 2, 3
    WIDTH_9BIT, WIDTH_10BIT, WIDTH_11BIT, WIDTH_12BIT = 9, 10, 11, 12
    block = Missing("ADC.block")

    def __init__(self, pin: Any, *, atten: int = 3) -> None:
        self._id = pin_number(pin)
        self._bits = 12
        _pins.require_adc(self._id)
        self.atten(atten)

    def init(self, *, atten: int = 3) -> None:
        self.atten(atten)

    def deinit(self) -> None:
        pass

    def atten(self, atten: int) -> None:
        if atten not in (0, 1, 2, 3):
            raise ValueError("invalid attenuation")
        self._attenuation = atten

    def width(self, bits: int) -> None:
        if not 9 <= bits <= 12:
            raise ValueError("invalid bit-width")
        self._bits = bits

    def read(self) -> int:
        return _pins.read_adc(self._id, self._attenuation)[1] >> 12 - self._bits

    def read_u16(self) -> int:
        raw = self.read()
        return raw << 16 - self._bits | raw >> 2 * self._bits - 16

    def read_uv(self) -> int:
        return _pins.read_adc(self._id, self._attenuation)[0]


class PWM:
    def __init__(self, dest: Any, **settings: Any) -> None:
        self._id = _gpio(dest)
        self._hz, self._duty = 5000, 32768
        self.init(**settings)

    def init(self, *, freq: int = 0, duty: int = -1, duty_u16: int = -1, duty_ns: int = -1, invert: int = 0) -> None:
        self._hz = freq or self._hz
        if duty > 1023 or duty_u16 > 65535:
            raise ValueError("duty is out of range")
        for given in (duty * 64, duty_u16, duty_ns * self._hz * 65536 // 10**9):
            if given >= 0:
                self._duty = min(given, 65535)
        _pins.set_pwm(self._id, self._hz, self._duty)

    def deinit(self) -> None:
        _pins.set_pwm(self._id, 0, None)

    def _setting(self, name: str, value: int | None, current: int) -> int | None:
        if value is None:
            return current
        self.init(**{name: value})
        return None

    def freq(self, _value: int | None = None) -> int | None:
        return self._setting("freq", _value, self._hz)

    def duty(self, _value: int | None = None) -> int | None:
        return self._setting("duty", _value, self._duty // 64)

    def duty_u16(self, _value: int | None = None) -> int | None:
        return self._setting("duty_u16", _value, self._duty)

    def duty_ns(self, _value: int | None = None) -> int | None:
        return self._setting("duty_ns", _value, self._duty * 10**9 // (self._hz * 65536))


class RTC:
    def __init__(self, id: int = 0) -> None:
        pass

    def memory(self, _data: Any = None) -> bytes | None:
        if _data is None:
            return _system.read_memory()
        _system.write_memory(as_bytes(_data))
        return None

    def datetime(self, _datetimetuple: Any = None) -> tuple[int, ...] | None:
        if _datetimetuple is None:
            seconds, microseconds = divmod(_clock.time_ns() // 1000, 1_000_000)
            year, month, day, hour, minute, second, weekday, _ = gmtime(seconds)
            return year, month, day, weekday, hour, minute, second, microseconds
        year, month, day, _, hour, minute, second, microseconds = _datetimetuple
        _clock.set_time_us(mktime((year, month, day, hour, minute, second, 0, 0)) * 1_000_000 + microseconds)
        return None

    def init(self, datetime: Any) -> None:
        year, month, day, hour, minute, second, microseconds, _ = datetime
        self.datetime((year, month, day, 0, hour, minute, second, microseconds))


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if id != 0:
            raise ValueError
        if as_int(timeout) <= 0:
            raise ValueError("WDT timeout too short")
        _cpu.start_watchdog(timeout * 1000)

    def feed(self) -> None:
        _cpu.feed()


class Timer:
    ONE_SHOT, PERIODIC = 0, 1
    value = Missing("Timer.value")

    def __init__(self, id: int = -1, **settings: Any) -> None:
        if id > 3:
            raise ValueError(f"Timer({id}) doesn't exist, there are only 4 hardware timers")
        if id < 0:
            id = state["virtual timers"] = state.get("virtual timers", 0) - 1
        self._key = f"timer{id}"
        if settings:
            self.init(**settings)

    def init(
        self,
        *,
        mode: int = 1,
        period: int = -1,
        freq: float | None = None,
        tick_hz: int = 1000,
        callback: Callable[[Any], object] | None = None,
        hard: bool = False,
    ) -> None:
        if hard:
            raise ValueError("hard Timers are not implemented")
        period_us = (as_int(period) & 0xFFFFFFFF) * 1_000_000 // tick_hz if freq is None else int(1_000_000 / freq)
        state[self._key] = None if callback is None else (callback, self)
        _cpu.start_timer(self._key, period_us, mode == self.PERIODIC)

    def deinit(self) -> None:
        state[self._key] = None
        _cpu.stop_timer(self._key)
