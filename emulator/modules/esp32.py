from ._link import Missing, as_bytes, as_int, board
from ._pin import _gpio
from .machine import _public

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WAKEUP_ALL_LOW, WAKEUP_ANY_HIGH = False, True
HEAP_EXEC, HEAP_DATA = 1, 4

_flash, _pins = board.flash, board.pins
_MISSING = "LDO PCNT Partition RMT ULP idf_heap_info idf_task_info wake_on_ulp"
for _name in _MISSING.split():
    globals()[_name] = Missing("esp32." + _name)


def _arm(source: str, pins: Any, level: object) -> None:
    numbers = None if pins is None else tuple(_gpio(pin) for pin in pins)
    _pins.wake_on.arm(source, numbers, None if level is ... else bool(level))


def _wake_on_ext0(pin: Any = ..., level: object = ...) -> None:
    _arm("ext0", None if pin is ... else () if pin is None else (pin,), level)


def _wake_on_ext1(pins: Any = None, level: object = ...) -> None:
    """Whatever the documentation says, None leaves the pins armed. An empty list disarms them."""
    _arm("ext1", pins, level)


def wake_on_gpio(pins: Any = None, level: object = ...) -> None:
    _arm("gpio", pins, level)


def _wake_on_touch(_wake: object) -> None:
    _pins.wake_on.arm_touch(bool(_wake))


def _raw_temperature() -> int:
    """In Fahrenheit."""
    return min(max(int(board.peripherals.chip_celsius() * 1.8 + 32.5), 0), 255)


def _mcu_temperature() -> int:
    return int(board.peripherals.chip_celsius() + 0.5)


_BY_CHIP = {
    "ESP32": "wake_on_ext0 wake_on_ext1 wake_on_touch raw_temperature",
    "ESP32-C3": "mcu_temperature",
    "ESP32-S3": "wake_on_ext0 wake_on_ext1 wake_on_touch mcu_temperature",
}


def __getattr__(name: str) -> Any:
    # Not every chip has these, and the board cannot be asked while this module loads.
    if name == "__all__" or not name.startswith("__"):
        own = _BY_CHIP[_pins.chip_name()].split()
        if name in own:
            return globals()["_" + name]
        if name == "__all__":
            return _public(globals()) + own
    raise AttributeError(f"module 'esp32' has no attribute '{name}'")


def gpio_deep_sleep_hold(enable: object) -> None:
    _pins.set_deep_sleep_hold(bool(enable))


class NVS:
    def __init__(self, namespace: str) -> None:
        self._space = namespace

    def set_i32(self, key: str, value: int) -> None:
        if not -(2**31) <= as_int(value) < 2**31:
            raise OverflowError("overflow converting long int to machine word")
        _flash.nvs_set(self._space, key, value)

    def get_i32(self, key: str) -> Any:
        return _flash.nvs_get(self._space, key, False)

    def set_blob(self, key: str, value: Any) -> None:
        _flash.nvs_set(self._space, key, as_bytes(value))

    def get_blob(self, key: str, buffer: Any) -> int:
        blob: Any = _flash.nvs_get(self._space, key, True)
        if len(blob) > len(buffer):
            raise OSError(-4364, "ESP_ERR_NVS_INVALID_LENGTH")
        buffer[: len(blob)] = blob
        return len(blob)

    def erase_key(self, key: str) -> None:
        _flash.nvs_set(self._space, key, None)

    def commit(self) -> None:
        _flash.nvs_commit(self._space)
