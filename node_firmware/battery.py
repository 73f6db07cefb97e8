"""The energy left, counted in whole picojoules: the board's 32-bit floats would lose every small charge."""

import struct
import time

import machine
from micropython import const

from .settings import Settings

_FORMAT = ">qqB"
SAVED_BYTES = const(17)

_TRUSTED_PERCENT = const(5)  # The voltage corrects the count only if the two differ by more than this.
_FRESH_PERCENT = const(25)


class Battery:
    def __init__(self, settings: Settings, saved: bytes = b"") -> None:
        self._settings = settings
        self._full_pj = settings.battery_uj * 1_000_000
        self._draw_uw = settings.cpu_uw
        # `counted_us` is on the board's own clock, which runs through sleep and resets. Ticks start at each boot.
        self.left_pj, self.counted_us, self.changes = struct.unpack(_FORMAT, saved) if saved else (self._full_pj, 0, 0)
        if not saved:
            self.counted_us = time.time_ns() // 1000 - 1000 * time.ticks_ms()  # type: ignore[operator]

    def save(self) -> bytes:
        return struct.pack(_FORMAT, self.left_pj, self.counted_us, self.changes)

    def draw(self, draw_uw: int) -> None:
        """Count the time so far at the old power, and go on at this one."""
        if self._draw_uw or draw_uw:
            now_us = time.time_ns() // 1000
            self.left_pj -= max(now_us - self.counted_us, 0) * self._draw_uw
            self.counted_us = now_us
            self._draw_uw = draw_uw

    def plan_sleep(self, timer_ms: int, draw_uw: int) -> None:
        now_us = time.time_ns() // 1000
        self.left_pj -= max(now_us - self.counted_us, 0) * self._draw_uw + timer_ms * 1000 * draw_uw
        self.counted_us = now_us + timer_ms * 1000

    def spend(self, energy_nj: int) -> None:
        self.left_pj -= energy_nj * 1000

    def left_uj(self) -> int:
        self.draw(self._draw_uw)
        if self._settings.on_mains:
            self.left_pj = self._full_pj
        return self.left_pj // 1_000_000

    def note_changes(self, changes: int, power_on_mj: int) -> None:
        """The controller counts battery changes; a higher count than ours means a fresh one.

        That went in at the last power-on, when the count stood at `power_on_mj`. It has paid for all since.
        """
        if changes > self.changes:
            self.changes = changes
            self.left_pj = self._full_pj - max(power_on_mj * 1_000_000_000 - self.left_pj, 0)

    def measure_mv(self) -> int:
        """Read the divider, if one is wired, and pull the count towards what the voltage says."""
        settings = self._settings
        if settings.battery_pin is None:
            return 0
        # Before MicroPython 1.26 the default is no attenuation, which clips at about 1 V.
        adc = machine.ADC(machine.Pin(settings.battery_pin), atten=machine.ADC.ATTN_11DB)
        cell_mv = adc.read_uv() * settings.divider_permille // 1_000_000
        curve = settings.battery_curve
        # A cell this low could not run the board: the divider is loose, or the board is on USB.
        if cell_mv < curve[0][0] * 3 // 4:
            return cell_mv
        error_pj = self._full_pj * _permille(curve, cell_mv) // 1000 - max(self.left_pj, 0)
        error_percent = error_pj * 100 // max(self._full_pj, 1)
        if error_percent > _FRESH_PERCENT:
            self.left_pj = max(self.left_pj, 0) + error_pj
        elif abs(error_percent) > _TRUSTED_PERCENT:
            self.left_pj = max(self.left_pj, 0) + error_pj // 4
        return cell_mv


def _permille(curve: list[list[int]], cell_mv: int) -> int:
    low_mv, low = curve[0]
    if cell_mv <= low_mv:
        return low
    for high_mv, high in curve[1:]:
        if cell_mv <= high_mv:
            return low + (high - low) * (cell_mv - low_mv) // (high_mv - low_mv)
        low_mv, low = high_mv, high
    return low
