"""The plans that the fleet has been given, by round, and the schedules that follow from them."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from node_firmware import schedule as wire

from ..messaging.schedules import Duty
from ..planning.problem import Floats
from .timetable import Timetable

HISTORY_ROUNDS = 200  # The plans of at least this many past rounds stay in memory. Older ones are only in the store.

_ASLEEP = Timetable()


@dataclass(frozen=True, eq=False)
class Entry:
    """One plan on the timeline: a timetable, and the rounds that it was planned for.

    Nodes follow it until the next entry starts, even if that is after `end_round`.
    """

    first_round: int
    rounds: int
    timetable: Timetable
    is_short: bool = False  # whether it delivers fewer readings than K
    expected_j: Floats | None = None  # by node: the energy expected at `first_round`; not stored

    @property
    def end_round(self) -> int:
        return self.first_round + self.rounds


class Span(NamedTuple):
    """An entry, and the rounds from `start` up to but not including `stop` in which it is in force."""

    entry: Entry
    start: int
    stop: int


class Timeline:
    def __init__(self, entries: Sequence[Entry] = ()) -> None:
        self.entries = list(entries)

    def index_at(self, round_number: int) -> int:
        """The index of the entry in force in that round, or -1 before the first."""
        return bisect_right(self.entries, round_number, key=lambda entry: entry.first_round) - 1

    def at(self, round_number: int) -> Timetable:
        index = self.index_at(round_number)
        return self.entries[index].timetable if index >= 0 else _ASLEEP

    def since(self, round_number: int) -> list[Entry]:
        """The entry in force in that round, and all later ones."""
        return self.entries[max(self.index_at(round_number), 0) :]

    def spans(self, first: int, end: int) -> Iterator[Span]:
        """Divide the rounds from `first` up to but not including `end` among the entries in force."""
        entries = self.since(first)
        for entry, following in zip(entries, [*entries[1:], None], strict=False):
            start, stop = max(entry.first_round, first), min(following.first_round, end) if following else end
            if start < stop:
                yield Span(entry, start, stop)

    def replace_from(self, round_number: int, entries: Sequence[Entry]) -> None:
        self.entries = [entry for entry in self.entries if entry.first_round < round_number] + list(entries)

    def forget_before(self, round_number: int) -> None:
        self.entries = self.since(round_number)


def duties_of(
    node: str, entries: Sequence[Entry], first_round: int, logs: Callable[[Entry], bool] = lambda _: False
) -> list[Duty]:
    """One node's share of some entries, with a duty only where its work changes.

    `logs` says whether it is to sense, for its log alone, under an entry that leaves it out.
    """
    duties: list[Duty] = []
    for entry in entries:
        duty = entry.timetable.duties.get(node) or Duty(sense=logs(entry))
        if not duties or not duty.same_work(duties[-1]):
            duties.append(duty.model_copy(update={"first_round": max(entry.first_round, first_round)}))
    return duties


def same_from(round_number: int, old: Sequence[Duty], new: Sequence[Duty]) -> bool:
    """Whether a node that holds `old` would do from this round on what `new` asks."""
    old = old[max(sum(duty.first_round <= round_number for duty in old) - 1, 0) :]
    return len(old) == len(new) and all(
        max(a.first_round, round_number) == max(b.first_round, round_number) and a.same_work(b)
        for a, b in zip(old, new, strict=True)
    )


def count_fitting(entries: Sequence[Entry]) -> int:
    """How many of these entries fit in every node's schedule memory, but at least one."""
    used: Counter[str] = Counter()
    for count, entry in enumerate(entries):
        for node, duty in entry.timetable.duties.items():
            used[node] += duty.wire_bytes() - wire.DUTY_BYTES
        if wire.HEAD_BYTES + wire.DUTY_BYTES * (count + 1) + max(used.values(), default=0) > wire.MAX_BYTES:
            return max(count, 1)
    return len(entries)
