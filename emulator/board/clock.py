"""A board's clocks. They are exact while it is awake, and follow its RC oscillator while it sleeps."""

import math
from random import Random

from ..kernel import FOREVER, Kernel
from .costs import TIME_NS_US
from .cpu import Cpu

TICKS_MASK = (1 << 30) - 1
_DAY_US = 86_400e6
_MINUTE_US = 60e6
CALIBRATION_PPM = 375  # ESP-IDF measures the oscillator anew before each sleep, over 10 cycles. This is one count.
_MOST_DEBT_US = 5000  # A look at the clock pays a larger debt, so that callbacks reach a loop that watches the time.
LIGHT_SLEEP_SHARE = 0.4  # of `drift_ppm`: the most by which the rate differs in light sleep


class Oscillator:
    """A fixed error of up to `drift_ppm`, a daily sine of up to a fifth of it, and a random walk."""

    def __init__(self, drift_ppm: float, stream: Random) -> None:
        limit = drift_ppm * 1e-6
        self._stream = stream
        self._fixed = stream.uniform(-limit, limit)
        self._swing = stream.uniform(0, limit / 5)
        self._phase = stream.uniform(0, math.tau)
        self._step = limit / 1000  # per root minute
        self._walk = 0.0
        self._walked_to = 0

    def true_us(self, start_us: int, counted_us: int, is_light: bool) -> int:
        """How long the oscillator takes to count `counted_us`, from `start_us` on, in light or in deep sleep."""
        gauss = self._stream.gauss
        span_us = max(1.0, counted_us / (1 + self._fixed))
        before = self._walk + gauss(0, self._step * math.sqrt(max(0, start_us - self._walked_to) / _MINUTE_US))
        spread = self._step * math.sqrt(span_us / _MINUTE_US)
        self._walk = before + gauss(0, spread)
        # Between two known ends, the mean of a random walk has a twelfth of the variance of its step.
        walk = (before + self._walk) / 2 + gauss(0, spread / math.sqrt(12))
        half_turn = math.pi * span_us / _DAY_US
        middle = self._phase + math.tau * start_us / _DAY_US + half_turn
        sine = self._swing * math.sin(middle) * math.sin(half_turn) / half_turn
        true_us = round(counted_us / max(0.1, 1 + self._fixed + sine + walk))
        self._walked_to = start_us + true_us
        return true_us


class ChipOscillator(Oscillator):
    """A real chip's also has a calibration error in each sleep, and another rate in light sleep."""

    def __init__(self, drift_ppm: float, stream: Random) -> None:
        super().__init__(drift_ppm, stream)
        self._light_error = stream.uniform(-1, 1) * LIGHT_SLEEP_SHARE * drift_ppm * 1e-6

    def true_us(self, start_us: int, counted_us: int, is_light: bool) -> int:
        error = self._stream.triangular(-1, 1) * CALIBRATION_PPM * 1e-6 + (self._light_error if is_light else 0)
        return super().true_us(start_us, round(counted_us / (1 + error)), is_light)


class Clock:
    __slots__ = ("_cpu", "_kernel", "_oscillator", "system_zero", "ticks_zero")

    def __init__(self, kernel: Kernel, cpu: Cpu, oscillator: Oscillator | None) -> None:
        self._kernel = kernel
        self._cpu = cpu
        self._oscillator = oscillator
        self.ticks_zero = self.system_zero = 0  # the true times at which each clock would have read 0

    def alarm_at(self, counted_us: int | None, is_light: bool) -> int:
        """The true time at which a sleep that starts now ends."""
        now = self._kernel.now
        if counted_us is None or not 0 <= counted_us < FOREVER // 16:
            return FOREVER
        return now + (counted_us if self._oscillator is None else self._oscillator.true_us(now, counted_us, is_light))

    def slept(self, start_us: int, alarm_at: int, counted_us: int | None) -> None:
        """Move the clocks by what the oscillator counted, or by its share of that after an early wake."""
        if counted_us is not None and start_us < alarm_at < FOREVER:
            planned_us = alarm_at - start_us
            gain_us = (counted_us - planned_us) * (self._kernel.now - start_us) // planned_us
            self.ticks_zero -= gain_us
            self.system_zero -= gain_us

    # Firmware reads these very often, so they count their own polls.

    def ticks_ms(self) -> int:
        cpu = self._cpu
        if cpu.polls < cpu.free_polls:
            cpu.polls += 1
        else:
            cpu.poll()
        return (self._kernel.now - self.ticks_zero) // 1000 & TICKS_MASK

    def ticks_us(self) -> int:
        cpu = self._cpu
        if cpu.polls < cpu.free_polls:
            cpu.polls += 1
        else:
            cpu.poll()
        return (self._kernel.now - self.ticks_zero) & TICKS_MASK

    def time_ns(self) -> int:
        cpu = self._cpu
        if cpu.polls < cpu.free_polls:
            cpu.polls += 1
        else:
            cpu.poll()
        return (self._kernel.now - self.system_zero) * 1000

    def uptime_us(self) -> int:
        return self._kernel.now - self.ticks_zero

    def set_time_us(self, time_us: int) -> None:
        self.system_zero = self._kernel.now - time_us


class TimedClock(Clock):
    """A named chip's. It shows the time at which the firmware's debt will have been paid."""

    __slots__ = ("_time_ns_steps",)

    def __init__(self, kernel: Kernel, cpu: Cpu, oscillator: Oscillator | None) -> None:
        super().__init__(kernel, cpu, oscillator)
        self._time_ns_steps = TIME_NS_US * 1000 // cpu.step_ns

    def _now_us(self) -> int:
        cpu = self._cpu
        debt_us = cpu.debt_us()
        if debt_us < _MOST_DEBT_US and cpu.polls < cpu.free_polls:
            cpu.polls += 1
            return self._kernel.now + debt_us
        cpu.pay()
        cpu.poll()
        return self._kernel.now

    def ticks_ms(self) -> int:
        return (self._now_us() - self.ticks_zero) // 1000 & TICKS_MASK

    def ticks_us(self) -> int:
        return (self._now_us() - self.ticks_zero) & TICKS_MASK

    def time_ns(self) -> int:
        cpu = self._cpu
        blocks = cpu.blocks
        cpu.worked_ns += (sum(blocks) + self._time_ns_steps) * cpu.step_ns
        blocks.clear()
        # The usual case of `_now_us` is written out, since firmware reads this clock most.
        debt_us = cpu.worked_ns // 1000 - cpu.paid_us if cpu.is_unscaled else cpu.debt_us()
        if debt_us < _MOST_DEBT_US and cpu.polls < cpu.free_polls:
            cpu.polls += 1
            return (self._kernel.now + debt_us - self.system_zero) * 1000
        return (self._now_us() - self.system_zero) * 1000
