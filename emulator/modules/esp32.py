from ._link import Missing, as_bytes, as_int, board
from .machine import _gpio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WAKEUP_ALL_LOW, WAKEUP_ANY_HIGH = False, True
HEAP_EXEC, HEAP_DATA = 1, 4

_flash, _pins = board.flash, board.pins
_MISSING = (
    "LDO PCNT Partition RMT ULP hall_sensor idf_heap_info idf_task_info mcu_temperature raw_temperature "
    "wake_on_touch wake_on_ulp"
)
for _name in _MISSING.split():
    globals()[_name] = Missing("esp32." + _name)


def _wake_on(source: str, pins: Any, level: object) -> None:
    _pins.set_wake(source, tuple(_gpio(pin) for pin in pins or ()), bool(level))


def _wake_on_ext0(pin: Any, level: object = False) -> None:
    _wake_on("ext0", None if pin is None else (pin,), level)


def _wake_on_ext1(pins: Any, level: object = False) -> None:
    _wake_on("ext1", pins, level)


def wake_on_gpio(pins: Any = None, level: object = False) -> None:
    _wake_on("gpio", pins, level)


_BY_CHIP = {"wake_on_ext0": ("ext0", _wake_on_ext0), "wake_on_ext1": ("ext1", _wake_on_ext1)}


def __getattr__(name: str) -> Any:
    # Not every chip has these, and the board cannot be asked while this module loads.
    if name in _BY_CHIP and _pins.has_wake_source(_BY_CHIP[name][0]):
        return _BY_CHIP[name][1]
    if name == "__all__":
        always = [each for each in globals() if not each.startswith("_")]
        return always + [each for each in _BY_CHIP if _pins.has_wake_source(_BY_CHIP[each][0])]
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
