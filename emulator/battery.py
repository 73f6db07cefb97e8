"""A board's power states, and the battery that pays for them."""

import math
from collections.abc import Callable

from sink_controller.site.energy import EnergyProfile

from .kernel import FOREVER, Kernel

STATES = ("off", "boot", "cpu", "listen", "send", "light_sleep", "deep_sleep")
OFF, BOOT, CPU, LISTEN, SEND, LIGHT_SLEEP, DEEP_SLEEP = range(len(STATES))

# A check that an earlier one overtakes stays in the kernel's queue until its time, so none is set years ahead.
_LONGEST_CHECK_US = 86_400_000_000


class Battery:
    """Counts the time in each state, and has `on_flat` turn the board off in the microsecond in which it runs out."""

    __slots__ = (
        "_check_at",
        "_j_per_us",
        "_kernel",
        "_left_j",
        "_on_flat",
        "_since",
        "_spent_j",
        "_time_us",
        "capacity_j",
        "on_change",
        "state",
    )

    def __init__(self, kernel: Kernel, profile: EnergyProfile, capacity_j: float, on_flat: Callable[[], None]) -> None:
        awake_ma = (0, profile.cpu_ma, profile.cpu_ma, profile.listen_ma, profile.send_ma)
        currents_ma = (*awake_ma, profile.light_sleep_ua / 1000, profile.deep_sleep_ua / 1000)
        self._j_per_us = [profile.watts(current) / 1e6 for current in currents_ma]
        self._kernel = kernel
        self._on_flat = on_flat
        self._time_us = [0] * len(STATES)
        self._since = kernel.now
        self._left_j = self.capacity_j = capacity_j
        self._spent_j = 0.0
        self._check_at = FOREVER
        self.state = OFF
        self.on_change: Callable[[int], None] | None = None

    def enter(self, state: int) -> None:
        now = self._kernel.now
        before = self.state
        elapsed = now - self._since
        self._time_us[before] += elapsed
        self._since = now
        self.state = state
        self._left_j = left = self._left_j - elapsed * self._j_per_us[before]
        # One pending check serves for as long as no state could drain the battery before it.
        rate = self._j_per_us[state]
        if rate and left < rate * (self._check_at - now - 1):
            self._check_at = now + min(max(0, math.ceil(left / rate)), _LONGEST_CHECK_US)
            self._kernel.at(self._check_at, self._check)
        if self.on_change is not None and state != before:
            self.on_change(state)

    def _check(self, _: None) -> None:
        if self._kernel.now != self._check_at:
            return
        self._check_at = FOREVER
        if self.state != OFF and self.remaining_j <= 0:
            self._run_flat()
        else:
            self.enter(self.state)

    def _run_flat(self) -> None:
        self._on_flat()
        self._left_j = 0.0

    def spend(self, joules: float) -> None:
        """Take a cost that no state covers. A cost that the charge just meets is paid, and the board goes on."""
        left = self.remaining_j
        if joules > left + 1e-12:
            self._spent_j += left
            self._run_flat()
            return
        self._spent_j += joules
        self._left_j -= joules
        if self._j_per_us[self.state]:
            self.enter(self.state)

    def replace(self, capacity_j: float) -> None:
        self.enter(self.state)
        self._left_j = self.capacity_j = capacity_j
        self.enter(self.state)

    @property
    def remaining_j(self) -> float:
        return max(0.0, self._left_j - (self._kernel.now - self._since) * self._j_per_us[self.state])

    def time_us(self, state: int) -> int:
        return self._time_us[state] + (self._kernel.now - self._since if state == self.state else 0)

    def energy_by_state(self) -> dict[str, float]:
        energy = {STATES[state]: self.time_us(state) * self._j_per_us[state] for state in range(BOOT, len(STATES))}
        return energy | {"other": self._spent_j}
