"""The time that a bridge gives its gateway: the host's, but with no jumps. It does no I/O.

Nodes sleep for minutes on the strength of the last time that they heard. So network time runs on a steady clock, and
a step of the host's clock becomes a lag, which is worked off more slowly than sleep timers drift.
"""

from collections.abc import Callable

from ..messaging.payloads import ControllerStatus

SLEW_PPM = 300

_NS_PER_MS = 1_000_000
_LEAST_STEP_MS = 100  # Less is followed all the same, but is no news.
_NTP_SLEW_PPM = 500  # NTP may run the host's clock this much off the steady one, and that is no step.
_KEEP_MS = 20  # A restart may move network time by this much, and so the lag need not be written all the time.


class NetworkClock:
    def __init__(self, wall_ms: Callable[[], int], steady_ms: Callable[[], int], lag_ms: int = 0) -> None:
        """`steady_ms` never steps, and counts through a suspend. `lag_ms` is what the last bridge kept."""
        self._wall_ms, self._steady_ms = wall_ms, steady_ms
        # Gives the status that the bridge follows. Until that names round 0, the host's time is taken at once.
        self.status: Callable[[], ControllerStatus | None] | None = None
        self._read_ms = steady_ms()
        self._wall_offset_ms = wall_ms() - self._read_ms
        self._lag_ns = lag_ms * _NS_PER_MS
        self._kept_lag_ms = lag_ms
        self._step_ms = 0

    @property
    def lag_ms(self) -> int:
        """How far the host's clock was ahead of network time when this clock was last read."""
        return (self._lag_ns + _NS_PER_MS // 2) // _NS_PER_MS

    def now_ms(self) -> int:
        steady_ms = self._steady_ms()
        wall_offset_ms = self._wall_ms() - steady_ms
        elapsed_ms, moved_ms = steady_ms - self._read_ms, wall_offset_ms - self._wall_offset_ms
        self._read_ms, self._wall_offset_ms = steady_ms, wall_offset_ms
        most_ns = elapsed_ms * SLEW_PPM
        self._lag_ns += moved_ms * _NS_PER_MS - min(max(self._lag_ns, -most_ns), most_ns)
        if abs(moved_ms) * _NS_PER_MS > elapsed_ms * _NTP_SLEW_PPM:
            self._step_ms += moved_ms
        if self._lag_ns and self.status and not _names_round_0(self.status()):
            self._lag_ns = 0
        return steady_ms + wall_offset_ms - self.lag_ms

    def news(self) -> tuple[int, int]:
        """The host's steps since the last call, summed, and the lag.

        A pause between the reading of the two clocks looks like a step and its undoing, which the sum cancels.
        """
        self.now_ms()
        step_ms, self._step_ms = self._step_ms, 0
        return step_ms if abs(step_ms) >= _LEAST_STEP_MS else 0, self.lag_ms

    def lag_to_keep_ms(self) -> int | None:
        """The lag, if it has moved enough to be stored again for the next bridge."""
        self.now_ms()
        if abs(self.lag_ms - self._kept_lag_ms) < _KEEP_MS:
            return None
        self._kept_lag_ms = self.lag_ms
        return self.lag_ms


def _names_round_0(status: ControllerStatus | None) -> bool:
    return bool(status and status.calendar and status.calendar.eras)
