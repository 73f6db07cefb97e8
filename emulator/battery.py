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
    """Counts the time in each state, and has `on_flat` turn the board off in the microsecond in which it runs out.

    Two more drains add to that of the state: the cell's self-discharge, always, and a load while the board is on.
    """

    __slots__ = (
        "_check_at",
        "_j_per_us",
        "_kernel",
        "_left_j",
        "_load_ma",
        "_on_flat",
        "_other_j",
        "_other_j_per_us",
        "_profile",
        "_since",
        "_state_j_per_us",
        "_time_us",
        "capacity_j",
        "on_change",
        "state",
    )

    def __init__(self, kernel: Kernel, profile: EnergyProfile, capacity_j: float, on_flat: Callable[[], None]) -> None:
        awake_ma = (0, profile.cpu_ma, profile.cpu_ma, profile.listen_ma, profile.send_ma)
        currents_ma = (*awake_ma, profile.light_sleep_ua / 1000, profile.deep_sleep_ua / 1000)
        self._state_j_per_us = [profile.watts(current) / 1e6 for current in currents_ma]
        self._profile = profile
        self._kernel = kernel
        self._on_flat = on_flat
        self._time_us = [0] * len(STATES)
        self._since = kernel.now
        self._left_j = self.capacity_j = capacity_j
        self._other_j = self._load_ma = 0.0
        self._check_at = FOREVER
        self.state = OFF
        self.on_change: Callable[[int], None] | None = None
        self._add_up_drains()

    def _add_up_drains(self) -> None:
        leak_w = self._profile.self_discharge_w(self.capacity_j) if math.isfinite(self.capacity_j) else 0.0
        load_w = self._profile.watts(self._load_ma)
        self._other_j_per_us = [(leak_w + load_w * (state != OFF)) / 1e6 for state in range(len(STATES))]
        self._j_per_us = [own + other for own, other in zip(self._state_j_per_us, self._other_j_per_us, strict=True)]

    def _other_since_j(self) -> float:
        """What the two other drains have taken in the present state. An empty cell has nothing more to lose."""
        return min((self._kernel.now - self._since) * self._other_j_per_us[self.state], max(self._left_j, 0.0))

    def set_load(self, current_ma: float) -> None:
        if current_ma != self._load_ma:
            self.enter(self.state)
            self._load_ma = current_ma
            self._add_up_drains()
            self.enter(self.state)

    def enter(self, state: int) -> None:
        now = self._kernel.now
        before = self.state
        elapsed = now - self._since
        self._time_us[before] += elapsed
        if self._other_j_per_us[before]:
            self._other_j += self._other_since_j()
        self._since = now
        self.state = state
        self._left_j = left = self._left_j - elapsed * self._j_per_us[before]
        # One pending check serves for as long as no state could drain the battery before it.
        rate = self._j_per_us[state]
        if rate and left < rate * (self._check_at - now - 1) and state != OFF:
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
            self._other_j += left
            self._run_flat()
            return
        self._other_j += joules
        self._left_j -= joules
        if self._j_per_us[self.state]:
            self.enter(self.state)

    def replace(self, capacity_j: float) -> None:
        self.enter(self.state)
        self._left_j = self.capacity_j = capacity_j
        self._add_up_drains()
        self.enter(self.state)

    @property
    def remaining_j(self) -> float:
        return max(0.0, self._left_j - (self._kernel.now - self._since) * self._j_per_us[self.state])

    def is_below(self, share: float) -> bool:
        """As `remaining_j` would say, but quickly: a chip asks for each frame."""
        return self._left_j - (self._kernel.now - self._since) * self._j_per_us[self.state] < share * self.capacity_j

    def time_us(self, state: int) -> int:
        return self._time_us[state] + (self._kernel.now - self._since if state == self.state else 0)

    def energy_by_state(self) -> dict[str, float]:
        energy = {
            STATES[state]: self.time_us(state) * self._state_j_per_us[state] for state in range(BOOT, len(STATES))
        }
        return energy | {"other": self._other_j + self._other_since_j()}
