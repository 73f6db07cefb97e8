"""Capacitive touch pads. The pins are those of machine_touchpad.c in MicroPython's ESP32 port."""

from sink_controller.site.chips import Chip

_PINS = {"ESP32": frozenset((0, 2, 4, 12, 13, 14, 15, 27, 32, 33)), "ESP32-S3": frozenset(range(1, 15))}
# Readings untouched and touched. They are assumed: real ones depend on the pad, and only the direction is published.
_READINGS = {"ESP32": (1000, 100), "ESP32-S3": (25_000, 60_000)}


class TouchPads:
    def __init__(self, chip: Chip) -> None:
        self.pins = _PINS.get(chip.name, frozenset())
        self._chip = chip.name
        self.touched: set[int] = set()
        self.thresholds: dict[int, int] = {}

    def reading(self, pin: int) -> int:
        return _READINGS[self._chip][pin in self.touched]

    def set_threshold(self, pin: int, threshold: int) -> None:
        if self._chip == "ESP32":  # On an S3, MicroPython drops the value.
            self.thresholds[pin] = threshold & 0xFFFF

    @property
    def is_triggered(self) -> bool:
        return any(self.reading(pin) < threshold for pin, threshold in self.thresholds.items())
