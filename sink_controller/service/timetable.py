"""From a plan to slots: children send before their parents, and links that could collide never share a slot."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

from node_firmware import frames, timing

from ..messaging.schedules import SLOT_MS, Duty, Receive, Send

# A full slot has room for every retry. A crowded site gets shorter ones, and its retries then contend for the channel.
_SLOT_CHOICES_MS = (SLOT_MS, 70, 50, 30)
_FRAME_MS = 25  # for one frame and its share of retries
_LEAD_MS = 100  # for the radio to start
_TAIL_MS = 100  # for the gateway to ask its bridge about the sync


class Hop(NamedTuple):
    """One link's traffic in a round. It takes `slots` slots from `slot` on."""

    sender: str
    receiver: str
    packets: int
    price_nj: int = 0  # what the sender counts against its battery for each packet
    slot: int = 0
    slots: int = 1


class Limits(NamedTuple):
    """What a timetable must respect beside the plan."""

    neighbours: Mapping[str, Sequence[str]]  # over every link, because one too weak to use still interferes
    round_ms: int
    sense_ms: int  # the longest that a node takes to read its sensors
    reading_bytes: int


@dataclass(frozen=True, eq=False)
class Timetable:
    sensing: tuple[str, ...] = ()
    hops: tuple[Hop, ...] = ()  # in the order of their slots
    slot_ms: int = SLOT_MS

    @property
    def length_ms(self) -> int:
        return max((hop.slot + hop.slots for hop in self.hops), default=0) * self.slot_ms + _TAIL_MS

    @property
    def shortest_round_s(self) -> int:
        return ceil(2 * self.length_ms / 1000)

    @cached_property
    def arriving(self) -> Counter[str]:
        """By receiver: the packets that it gets in a round."""
        counts: Counter[str] = Counter()
        for hop in self.hops:
            counts[hop.receiver] += hop.packets
        return counts

    @cached_property
    def duties(self) -> dict[str, Duty]:
        """By node: its part of the timetable. A node that sleeps through the round has none."""
        receives, sends = defaultdict(list), defaultdict(list)
        for sender, receiver, packets, price_nj, slot, slots in self.hops:
            receives[receiver].append(Receive(sender=sender, slot=slot, slots=slots))
            sends[sender].append(Send(to=receiver, slot=slot, slots=slots, readings=packets, price_nj=price_nj))
        sensing = set(self.sensing)
        return {
            node: Duty(sense=node in sensing, slot_ms=self.slot_ms, receive=receives[node], send=own)
            for node, own in sends.items()
        }

    def fits(self, round_ms: int) -> bool:
        """Whether it ends within the round's first half. The second half is kept for a sync."""
        return self.length_ms <= timing.first_half_ms(round_ms)


def make_timetable(sensing: Iterable[str], hops: Sequence[Hop], limits: Limits) -> Timetable:
    """Use the longest slots that fit the round's first half, or the shortest if none fit."""
    for slot_ms in _SLOT_CHOICES_MS:
        timetable = Timetable(tuple(sensing), _place(hops, limits, slot_ms), slot_ms)
        if timetable.fits(limits.round_ms - 2 * timing.SLOT_GRACE_MS):  # with room for the last slot's retries
            break
    return timetable


def _place(hops: Sequence[Hop], limits: Limits, slot_ms: int) -> tuple[Hop, ...]:
    """Assign slots backwards from the sinks, depth first, which keeps each relay's slots close together."""
    incoming = defaultdict(list)
    for hop in sorted(hops, key=lambda hop: hop.packets):
        incoming[hop.receiver].append(hop)
    unplaced = Counter(hop.sender for hop in hops)
    busy: dict[str, int] = defaultdict(int)  # by point: a bit for each slot in which it hears or makes traffic
    ready: dict[str, int] = defaultdict(int)  # by point: the latest slot for receiving, counted from the end
    readings_per_frame = frames.MAX_PAYLOAD_BYTES // limits.reading_bytes
    placed = []
    stack = [iter(incoming[point]) for point in sorted(incoming, reverse=True) if point not in unplaced]
    while stack:
        step = next(stack[-1], None)
        if step is None:
            stack.pop()
            continue
        slots = min(ceil(ceil(step.packets / readings_per_frame) * _FRAME_MS / slot_ms), 255)
        # The receiver transmits too, to acknowledge, so the slots must be free around both ends.
        taken, span, slot = busy[step.sender] | busy[step.receiver], (1 << slots) - 1, ready[step.receiver]
        while taken >> slot & span:
            slot += 1
        for end in (step.sender, step.receiver):
            for point in (end, *limits.neighbours.get(end, ())):
                busy[point] |= span << slot
        placed.append(step._replace(slot=slot, slots=slots))
        ready[step.sender] = max(ready[step.sender], slot + slots)
        unplaced[step.sender] -= 1
        if not unplaced[step.sender]:
            stack.append(iter(incoming[step.sender]))
    end_slot = max(ready.values(), default=0) + ceil((limits.sense_ms + _LEAD_MS) / slot_ms)
    forwards = [hop._replace(slot=end_slot - hop.slot - hop.slots) for hop in placed]
    return tuple(sorted(forwards, key=lambda hop: (hop.slot, hop.sender)))
