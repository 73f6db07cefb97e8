"""The plans that the fleet has been given, by round, and the schedules that follow from them."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from node_firmware import schedule as wire

from ..messaging.schedules import Duty
from ..planning.problem import Floats
from .timetable import Timetable

_ASLEEP = Timetable()


@dataclass(frozen=True, eq=False)
class Entry:
    """A plan is in force until the next one starts, even past the `rounds` that it was made for."""

    first_round: int
    rounds: int
    timetable: Timetable
    is_short: bool = False  # of K
    expected_j: Floats | None = None  # the energies that it was planned from; not stored

    @property
    def end_round(self) -> int:
        return self.first_round + self.rounds


class Timeline:
    def __init__(self, entries: Sequence[Entry] = ()) -> None:
        self.entries = list(entries)

    def index_at(self, number: int) -> int:
        """Of the entry in force in that round; -1 before the first."""
        return bisect_right(self.entries, number, key=lambda entry: entry.first_round) - 1

    def at(self, number: int) -> Timetable:
        index = self.index_at(number)
        return self.entries[index].timetable if index >= 0 else _ASLEEP

    def since(self, number: int) -> list[Entry]:
        return self.entries[max(self.index_at(number), 0) :]

    def spans(self, first: int, end: int) -> Iterator[tuple[Entry, int, int]]:
        """Each entry in force in these rounds, with the first round and the end of its part of them."""
        entries = self.since(first)
        for entry, following in zip(entries, [*entries[1:], None], strict=False):
            start, stop = max(entry.first_round, first), min(following.first_round, end) if following else end
            if start < stop:
                yield entry, start, stop

    def replace_from(self, number: int, entries: Sequence[Entry]) -> None:
        self.entries = [entry for entry in self.entries if entry.first_round < number] + list(entries)

    def forget_before(self, number: int) -> None:
        self.entries = self.since(number)


def duties_of(node: str, entries: Sequence[Entry], first_round: int) -> list[Duty]:
    """One node's share of some entries, with a duty only where its work changes."""
    duties: list[Duty] = []
    for entry in entries:
        duty = entry.timetable.duties.get(node) or Duty()
        if not duties or not duty.same_work(duties[-1]):
            duties.append(duty.model_copy(update={"first_round": max(entry.first_round, first_round)}))
    return duties


def same_from(number: int, old: Sequence[Duty], new: Sequence[Duty]) -> bool:
    """Whether a node that holds `old` would do from this round on what `new` asks."""
    old = old[max(sum(duty.first_round <= number for duty in old) - 1, 0) :]
    return len(old) == len(new) and all(
        max(a.first_round, number) == max(b.first_round, number) and a.same_work(b)
        for a, b in zip(old, new, strict=True)
    )


def count_fitting(entries: Sequence[Entry]) -> int:
    """How many of these entries every node has room for; at least one."""
    used: Counter[str] = Counter()
    for count, entry in enumerate(entries):
        for node, duty in entry.timetable.duties.items():
            used[node] += duty.wire_bytes() - wire.DUTY_BYTES
        if wire.HEAD_BYTES + wire.DUTY_BYTES * (count + 1) + max(used.values(), default=0) > wire.MAX_BYTES:
            return max(count, 1)
    return len(entries)
