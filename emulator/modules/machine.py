from ._link import Missing, as_bytes, as_int, board, pin_number, state
from ._pin import Pin as Pin
from ._pin import _gpio
from .time import gmtime, mktime

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET, SOFT_RESET = 1, 2, 3, 4, 5
PIN_WAKE, EXT0_WAKE, EXT1_WAKE, TIMER_WAKE, TOUCHPAD_WAKE, ULP_WAKE = 2, 2, 3, 4, 5, 6
SLEEP, DEEPSLEEP = 2, 4

_system, _cpu, _pins, _clock = board.system, board.cpu, board.pins, board.clock
_MISSING = "ADCBlock CAN Counter Encoder I2CTarget I2S SDCard USBDevice bootloader mem8 mem16 mem32 mem_backup"
for _name in _MISSING.split():
    globals()[_name] = Missing("machine." + _name)

reset_cause = _system.reset_cause
wake_reason = _system.wake_reason
unique_id = _system.unique_id


# Few boots use these, so they load on demand.
_BUSES = "I2C SoftI2C SPI SoftSPI UART"
_SIGNALS = "PWM Signal bitstream time_pulse_us wake_pins"
_BY_CHIP = {"ESP32": " DAC TouchPad", "ESP32-S3": " TouchPad"}
_NOT_OURS = "Missing TYPE_CHECKING as_bytes as_int board gmtime mktime pin_number state"


def __getattr__(name: str) -> Any:
    if name in _BUSES.split():
        from ._buses import CLASSES

        return CLASSES[name]
    if name == "__all__" or not name.startswith("__"):
        signals = (_SIGNALS + _BY_CHIP.get(_pins.chip_name(), "")).split()
        if name in signals:
            from ._signals import NAMES

            return NAMES[name]
        if name == "__all__":
            return _public(globals()) + _BUSES.split() + signals
    raise AttributeError(f"module 'machine' has no attribute '{name}'")


def _public(names: Any) -> list[str]:
    """Without what a shim has imported, which `import *` would put in place of the firmware's own."""
    return [name for name in names if name[0] != "_" and name not in _NOT_OURS.split()]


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
    megahertz = as_int(_hz) // 1_000_000
    if megahertz not in (20, 40, 80, 160) and _pins.chip_name() == "ESP32-C3":
        raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz or 160MHz")
    if megahertz not in (20, 40, 80, 160, 240):
        raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz, 160MHz or 240MHz")
    state["freq"] = megahertz * 1_000_000


def disable_irq() -> int:
    return int(_cpu.mask(True))


def enable_irq(state: int) -> None:
    _cpu.mask(bool(state))


def dht_readinto(_pin: Any, _buffer: Any) -> None:
    _buffer[:5] = board.buses.dht_read(_gpio(_pin))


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

    def __new__(cls, id: int = -1, *args: Any, **settings: Any) -> Any:
        if cls is not Timer or as_int(id) < 0:
            return object.__new__(cls)
        return state.setdefault(f"Timer({id})", object.__new__(cls))

    def __init__(self, id: int = -1, **settings: Any) -> None:
        if id > 1 and id >= (count := 2 if _pins.chip_name() == "ESP32-C3" else 4):
            raise ValueError(f"Timer({id}) doesn't exist, there are only {count} hardware timers")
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
        if not period_us:
            raise ValueError("Timer period is too short for this timer")
        state[self._key] = None if callback is None else (callback, self)
        _cpu.start_timer(self._key, period_us, mode == self.PERIODIC)

    def deinit(self) -> None:
        state[self._key] = None
        _cpu.stop_timer(self._key)
