from ._link import Missing, as_bytes, as_int, board, pin_number

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WAKEUP_ALL_LOW, WAKEUP_ANY_HIGH = False, True
HEAP_EXEC, HEAP_DATA = 1, 4

_flash = board.flash
_RTC_PINS = (0, 2, 4, 12, 13, 14, 15, 25, 26, 27, 32, 33, 34, 35, 36, 37, 38, 39)
_MISSING = (
    "LDO PCNT Partition RMT ULP hall_sensor idf_heap_info idf_task_info mcu_temperature raw_temperature wake_on_gpio "
    "wake_on_touch wake_on_ulp"
)
for _name in _MISSING.split():
    globals()[_name] = Missing("esp32." + _name)


def _wake_on(ext1: bool, pins: Any, level: object) -> None:
    numbers = tuple(pin_number(pin) for pin in pins or ())
    if any(number not in _RTC_PINS for number in numbers):
        raise ValueError("invalid pin")
    board.pins.set_wake(ext1, numbers, bool(level))


def wake_on_ext0(pin: Any, level: object = False) -> None:
    _wake_on(False, None if pin is None else (pin,), level)


def wake_on_ext1(pins: Any, level: object = False) -> None:
    _wake_on(True, pins, level)


def gpio_deep_sleep_hold(enable: object) -> None:
    """A held pin always keeps its level through deep sleep here."""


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
