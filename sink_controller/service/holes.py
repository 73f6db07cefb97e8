"""Which of a node's logged readings the store lacks. No I/O.

A reading names the time of the one before it, so it covers the interval (previous, own]. What no reading has covered,
up to the newest that is known to exist, is a hole. A hole always ends on the time of a reading that was taken.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil

Interval = tuple[int, int]  # seconds since 1970: after the first, up to and including the second

MAX_HOLES = 64  # Beyond this the nearest are merged, which costs only some readings that are sent twice.
MAX_FUTILE_REQUESTS = 12


@dataclass
class Holes:
    """The methods that return intervals return what they gave up: readings that can never come."""

    newest_s: int = 0  # Nothing is known of the time after this.
    intervals: list[Interval] = field(default_factory=list)  # in order, and apart
    futile_requests: int = 0  # since a hole last shrank

    def start_after(self, time_s: int) -> None:
        """Never miss a reading up to this time. A log may reach back into an earlier run."""
        self.newest_s = max(self.newest_s, time_s)

    def take_reading(self, previous_s: int, time_s: int) -> list[Interval]:
        self._expect(previous_s)
        self.newest_s = max(self.newest_s, time_s)
        kept, lost = [], []
        for after_s, last_s in self.intervals:
            if last_s <= previous_s or time_s <= after_s:
                kept.append((after_s, last_s))
                continue
            self.futile_requests = 0
            if after_s < previous_s:
                kept.append((after_s, previous_s))
            if time_s < last_s:
                kept.append((time_s, last_s))
            elif last_s < time_s:  # The log skips a reading that it once had: it lost power, or was erased.
                lost.append((max(after_s, previous_s), last_s))
        self.intervals = merged(kept, MAX_HOLES)
        return lost

    def take_log(self, oldest_s: int, newest_s: int) -> list[Interval]:
        """A hole that is only partly overwritten stays, until the readings that are left have come."""
        self._expect(newest_s)
        lost = [each for each in self.intervals if each[1] < oldest_s]
        self.intervals = merged(self.intervals[len(lost) :], MAX_HOLES)
        return lost

    def note_request(self) -> list[Interval]:
        """Count a request that the node could have answered. After too many in vain, each costs the oldest hole."""
        self.futile_requests = self.futile_requests + 1 if self.intervals else 0
        lost = [self.intervals.pop(0)] if self.futile_requests > MAX_FUTILE_REQUESTS else []
        if not self.intervals:  # The next hole, perhaps months on, gets all its tries.
            self.futile_requests = 0
        return lost

    def rewound(self, time_s: int) -> "Holes":
        """With nothing known after this time, which the node will live through again."""
        kept = [(after_s, min(last_s, time_s)) for after_s, last_s in self.intervals if after_s < time_s]
        return Holes(min(self.newest_s, time_s), kept)

    def _expect(self, time_s: int) -> None:
        """A reading of this time exists."""
        if time_s > self.newest_s:
            touches = self.intervals and self.intervals[-1][1] == self.newest_s
            self.intervals.append((self.intervals.pop()[0] if touches else self.newest_s, time_s))
            self.newest_s = time_s


def merged(intervals: list[Interval], most: int) -> list[Interval]:
    """At most that many intervals which cover these. The narrowest gaps are closed."""
    if len(intervals) <= most:
        return intervals
    gaps = [(before[1], after[0]) for before, after in pairwise(intervals)]
    widest = sorted(sorted(gaps, key=lambda gap: gap[0] - gap[1])[: most - 1])
    edges = [intervals[0][0], *(edge for gap in widest for edge in gap), intervals[-1][1]]
    return list(zip(edges[::2], edges[1::2], strict=True))


def rounds_in(intervals: list[Interval], round_ms: int) -> int:
    """The most readings that they can hold. A node that does not sense in every round has taken fewer."""
    return sum(ceil((last_s - after_s) * 1000 / round_ms) for after_s, last_s in intervals)
