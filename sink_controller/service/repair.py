"""Decide which nodes a sync asks for readings from their logs, and how many each may send in a round."""

from collections import defaultdict
from collections.abc import Mapping

from node_firmware import records, timing

from ..messaging.schedules import NO_END_S, Request
from .events import Event
from .fleet_state import loss_events
from .holes import Interval, merged, rounds_in
from .run_state import RunState
from .stages import RoundTiming
from .state import NodeState
from .timeline import Timeline

_MAX_PER_ROUND = 255  # A request has one byte for it.
_RETURNING_SYNCS = 3  # After a sink's long silence, lost nodes are expected back within this many syncs.


def give_up_futile(state: RunState, period_start: int) -> list[Event]:
    """Count the last sync's requests against the nodes that have delivered since: only they had a way to answer."""
    events = []
    since = min(period_start, state.last_round)  # With a sync in every round, the period has not begun yet.
    delivering = _delivering(state, since)
    for name, node in state.fleet.nodes.items():
        request = state.schedules[name].request if name in state.schedules else None
        # A request travels only in a sync in which the node has reported.
        if request and request.ranges and name in delivering and node.log_round >= period_start - 1:
            events += loss_events(name, node.holes.note_request(), "it has been asked for them in vain")
            state.fleet.changed.add(name)
    return events


def requests(state: RunState, first_round: int, period: RoundTiming, reading_bytes: int) -> dict[str, Request]:
    """By node, for the sync before `first_round`. The timeline must hold the plans that follow that sync."""
    fleet, now_ms = state.fleet, state.progress.latest_ms
    routes = _sinks_reached(state.timeline, first_round, first_round + period.sync_rounds)
    expects_lost = now_ms - fleet.sink_returned_ms < _RETURNING_SYNCS * period.sync_rounds * period.round_ms
    wanted: dict[str, list[Interval]] = {}
    needs: dict[str, int] = {}
    held = set()
    for name, node in fleet.nodes.items():
        if not node.has_log or not (name in routes or node.health == "lost"):
            continue
        ranges = list(node.holes.intervals)
        need = rounds_in(ranges, period.round_ms)
        if _may_hold_more(name, node, state):
            # Only its report in the sync will tell, and to wait for that would waste the sync.
            need += max(rounds_in([(node.holes.newest_s, now_ms // 1000)], period.round_ms), 1)
            ranges.append((node.holes.newest_s, NO_END_S))
        if node.health == "lost" and not expects_lost:
            held.add(name)
            need = 1  # It is probably dead, and must not take the others' room.
        if ranges:
            wanted[name], needs[name] = merged(ranges, records.MAX_RANGES), min(need, _MAX_PER_ROUND)

    room = max(timing.late_bytes(period.round_ms) // reading_bytes, 1)
    shares = dict(needs)
    for sink in fleet.sinks:
        behind = {name: need for name, need in needs.items() if sink in routes.get(name, fleet.sinks)}
        for name, share in share_out(behind, room, first_round // period.sync_rounds).items():
            shares[name] = min(shares[name], share)
    # A node that must wait for its turn gets a request for nothing, which ends its last one.
    return {
        name: Request(per_round=max(share, 1), ranges=wanted[name] if share else [], waits=name in held)
        for name, share in shares.items()
    }


def share_out(needs: Mapping[str, int], room: int, turn: int) -> dict[str, int]:
    """Equal shares, but none above its need. If there is not one for each, they take turns."""
    if len(needs) > room:
        return {name: int((place - turn * room) % len(needs) < room) for place, name in enumerate(needs)}
    shares: dict[str, int] = {}
    for name in sorted(needs, key=needs.__getitem__):
        shares[name] = min(needs[name], room // (len(needs) - len(shares)))
        room -= shares[name]
    return shares


def _delivering(state: RunState, since: int) -> set[str]:
    """The nodes whose fresh readings have come from that round on, and the relays that were planned to carry them."""
    last_sensed = {name: node.last_sensed for name, node in state.fleet.nodes.items()}
    found = {name for name, number in last_sensed.items() if number >= since}
    for entry, start, _ in state.timeline.spans(since, state.last_round + 1):
        carriers = {name for name in entry.timetable.sensing if last_sensed.get(name, -1) >= start}
        for hop in entry.timetable.hops:  # A relay receives before it sends.
            if hop.sender in carriers:
                carriers.add(hop.receiver)
        found |= carriers
    return found


def _may_hold_more(name: str, node: NodeState, state: RunState) -> bool:
    """Whether it has probably logged readings that the controller has had no word of."""
    if node.health == "lost":
        return True
    # The latest round is left out, because another sink's batch of it may still come.
    unheard = state.timeline.spans(max(node.last_sensed, node.log_round) + 1, state.last_round)
    return any(name in span.entry.timetable.sensing for span in unheard)


def _sinks_reached(timeline: Timeline, first_round: int, end_round: int) -> dict[str, set[str]]:
    """By node that sends in these rounds: the sinks at which its frames may end."""
    reached: dict[str, set[str]] = defaultdict(set)
    for span in timeline.spans(first_round, end_round):
        ends: dict[str, set[str]] = defaultdict(set)
        for hop in reversed(span.entry.timetable.hops):  # A relay sends after it receives.
            ends[hop.sender] |= ends.get(hop.receiver, {hop.receiver})
            reached[hop.sender] |= ends[hop.sender]
    return dict(reached)
