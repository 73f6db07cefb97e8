"""From a plan to slots: children send before their parents, and links that could collide never share a slot."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

from node_firmware import frames, timing

from ..messaging.schedules import SLOT_MS, Duty, Receive, Send

# Short slots keep a receiver's children close together, and so its radio on briefly. Retries contend for the channel.
_SLOT_MS, _SHORTEST_SLOT_MS = 50, 30
_SLOTS_PER_ROUND = 90_000  # Slots are numbered in 16 bits, so very long rounds need longer ones.
_FRAME_MS = 25  # for one frame and its share of retries
_GAP_SHARES = (1, 0.5, 0.25, 0.1, 0)  # A round that is too short for full gaps gets the first of these that fits.
# A relay listens by its time of the round before, and sends by its next hop's. The two differ by the correction in
# between, which grows with the hops to the gateway. This many link errors a hop cover it.
_LINK_ERRORS_PER_HOP = 0.25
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


def link_error_ms(round_ms: int) -> int:
    """How far the two ends of a link may drift apart in a round, with clocks that are as steady as they get."""
    return 2 * timing.error_growth_ms(round_ms, timing.LEAST_RESIDUAL_DRIFT_PPM)


def gap_ms(round_ms: int, depth: int) -> float:
    """From a relay's last receiving slot to its sending slot: room for clock errors, retries and late readings."""
    late_ms = _FRAME_MS * timing.late_bytes(round_ms) / frames.MAX_PAYLOAD_BYTES
    return timing.SLOT_GRACE_MS + link_error_ms(round_ms) * (1 + _LINK_ERRORS_PER_HOP * depth) + late_ms


def make_timetable(sensing: Iterable[str], hops: Sequence[Hop], limits: Limits) -> Timetable:
    """Use the widest gaps that fit the round's first half, or none if none fit."""
    round_ms = limits.round_ms
    for share in _GAP_SHARES:
        # Where the clocks' errors dwarf a slot, spacing the children out prevents no collision.
        is_spaced = share > 0.25 and link_error_ms(round_ms) < timing.SLOT_GRACE_MS
        slot_ms = min(max(_SLOT_MS if is_spaced else _SHORTEST_SLOT_MS, round_ms // _SLOTS_PER_ROUND), 255)
        timetable = Timetable(tuple(sensing), _place(hops, limits, slot_ms, share), slot_ms)
        if timetable.fits(round_ms - 2 * timing.SLOT_GRACE_MS):  # with room for the last slot's retries
            break
    return timetable


def _place(hops: Sequence[Hop], limits: Limits, slot_ms: int, gap_share: float) -> tuple[Hop, ...]:
    """Assign slots backwards from the sinks, depth first, which keeps each relay's receiving slots close together."""
    incoming = defaultdict(list)
    for hop in sorted(hops, key=lambda hop: hop.packets):
        incoming[hop.receiver].append(hop)
    unplaced = Counter(hop.sender for hop in hops)
    busy: dict[str, int] = defaultdict(int)  # by point: a bit for each slot in which it hears or makes traffic
    ready: dict[str, int] = defaultdict(int)  # by point: the latest slot for receiving, counted from the end
    depths: dict[str, int] = defaultdict(int)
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
        gap = ceil(gap_share * gap_ms(limits.round_ms, depths[step.receiver] + 1) / slot_ms)
        ready[step.sender] = max(ready[step.sender], slot + slots + gap)
        depths[step.sender] = max(depths[step.sender], depths[step.receiver] + 1)
        unplaced[step.sender] -= 1
        if not unplaced[step.sender]:
            stack.append(iter(incoming[step.sender]))
    end_slot = max((hop.slot + hop.slots for hop in placed), default=0) + ceil((limits.sense_ms + _LEAD_MS) / slot_ms)
    forwards = [hop._replace(slot=end_slot - hop.slot - hop.slots) for hop in placed]
    return tuple(sorted(forwards, key=lambda hop: (hop.slot, hop.sender)))
