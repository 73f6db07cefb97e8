"""A node's part in a sync: take the time, find a parent, report, and take a new schedule.

The tree is built afresh in every sync from the beacons that nodes hear. So it needs no controller and no map,
every neighbour is a spare parent, and a new node joins by doing what all the others do.
"""

import random
from binascii import crc32

from micropython import const

from . import records, repair, schedule, trial
from .frames import ASSOCIATE, BEACON, DOWN, LONG_RANGE_GAIN_DB, UP, WANTS_SCHEDULE, Frame
from .offers import OFFER_RECORD_BYTES
from .parent import TRIES, Parent, Transfer, take_records
from .state import State
from .timing import (
    ACK_WAIT_MS,
    BEACON_COPIES,
    GUARD_MS,
    LOST_AFTER_SYNCS,
    SCHEDULES_FOLLOW,
    SyncLayout,
    is_layout,
)

_WEAK_DBM = const(-90)
_STRONG_DBM = const(-80)
_UNKNOWN_BEACON_PASS_MS = const(15_000)
_MAX_SYNC_BACKOFF_MS = const(1_200_000)
_LOW_BATTERY_S = const(6)  # A node is nearly flat if it cannot pay for this much listening.
_TRIES_FOR_EACH = const(3)
_ROOM_FOR_TRIES_MS = const(45)


def attend(state: State, beacon: Frame | None = None) -> bool:
    """Returns whether the parent took this node's report. A search passes in the beacon that it heard."""
    radio, last = state.radio, state.layout
    # If the last sync was heard and gave no parent, the link to the best neighbour may work only one way.
    was_refused = beacon is None and last.round_ms and not (state.level or state.missed_syncs)
    if beacon is None:
        start_ms = radio.sync_ms
        beacon_pass_ms = 2 * (last.levels + 1) * last.next_phase_ms if last.round_ms else _UNKNOWN_BEACON_PASS_MS
        until_ms = start_ms + beacon_pass_ms + state.clock.error_bound_ms(start_ms)
        radio.be_ready(state.sync_opening_ms())
        # Save the sync as missed until a beacon is heard, so that a crash in here does not repeat.
        state.missed_syncs = min(state.missed_syncs + 1, 255)
        radio.sync_ms += _sync_backoff_ms(state, until_ms - state.clock.now_ms())
        if last.notice and start_ms < last.noticed().start_ms:  # This one may change the times of those before that.
            radio.sync_ms = last.noticed().start_ms
        state.level = 0
        state.save()
        beacon = _next_beacon(state, until_ms)
        if beacon is None and state.missed_syncs == 1:
            state.clock.widen_error_bound()
    if beacon is None or not _is_beacon(beacon):
        return False
    state.note_return()
    if state.contact_ms < state.clock.last_set_ms - last.round_ms:  # The sync's time is fresher than its links' phases.
        state.clock.listen_lead_ms, state.peer = 0, bytes(4)
    state.hung_syncs = max(state.hung_syncs - 1, 0)
    radio.ack_wait_ms = max(radio.ack_wait_ms - 1, ACK_WAIT_MS)
    state.clock.estimate_drift(last.start_ms)
    neighbours: dict[bytes, int] = {}
    while beacon:
        parent, turn_ms = _find_parent(state, beacon, neighbours)
        if parent:
            return _take_part(state, beacon.level + 1, parent, turn_ms, neighbours)
        if not was_refused and state.level and len(neighbours) == 1:
            # Its only neighbour may be listening all the same, and those behind it need the beacon in any case.
            turn_ms = 0 if beacon.level else random.randrange(state.layout.up_ms // 2 + 1)
            reported = _take_part(state, beacon.level + 1, beacon.sender, turn_ms, neighbours)
            state.level *= reported
            return reported
        beacon = _next_beacon(state, state.layout.beacons_ms(state.layout.levels))
    # It got no parent. If it refused weak ones, it accepts them next time, and the other way round.
    state.accepts_weak_parent ^= 1
    state.level = 0
    return False


def _sync_backoff_ms(state: State, listening_ms: int) -> int:
    """The time to the next sync to try. A lost node skips frequent ones, to listen for about 1% of the time."""
    period_ms = state.layout.sync_rounds * state.layout.round_ms
    if state.missed_syncs <= LOST_AFTER_SYNCS or not period_ms:
        return period_ms
    return max(min(100 * listening_ms, _MAX_SYNC_BACKOFF_MS) // period_ms, 1) * period_ms


def _is_beacon(frame: Frame) -> bool:
    return frame.kind == BEACON and is_layout(frame.layout)


def _next_beacon(state: State, until_ms: int) -> Frame | None:
    while True:
        frame = state.radio.receive(until_ms)
        if frame is None or _is_beacon(frame):
            return frame


def _find_parent(state: State, first: Frame, neighbours: dict[bytes, int]) -> tuple[bytes, int]:
    """Collect this level's beacons, and associate with the best sender. Returns the parent, if any, and our turn."""
    radio, clock = state.radio, state.clock
    state.layout = layout = SyncLayout(first.layout)
    radio.sync_ms = layout.next_sync_ms()
    association_ms = layout.beacons_ms(first.level) + layout.phase_ms
    weak_dbm = _WEAK_DBM - LONG_RANGE_GAIN_DB * state.settings.long_range
    scores: dict[bytes, int] = {}
    frame: Frame | None = first
    while frame:
        neighbours[frame.sender] = frame.rssi_dbm
        if frame.body == first.body and (frame.rssi_dbm >= weak_dbm or state.accepts_weak_parent):
            # Among strong links chance decides, which spreads the work of being a parent.
            base = 4 * min(frame.rssi_dbm, _STRONG_DBM) + random.getrandbits(4)
            scores[frame.sender] = scores.get(frame.sender, base) + 8
        frame = _next_beacon(state, association_ms)
    candidates = sorted([(-score, sender) for sender, score in scores.items()])
    if candidates:
        # Next sync, wake for the first level that offered a parent, even if association with it fails now.
        state.level = state.level or first.level + 1
        spread_ms = max(layout.phase_ms * 2 // 5, layout.phase_ms * 3 // 4 - _ROOM_FOR_TRIES_MS)
        radio.wait_until(association_ms + random.randrange(spread_ms))
    attempt = 0
    while candidates and clock.now_ms() < association_ms + layout.phase_ms - 4:
        parent = candidates[attempt // _TRIES_FOR_EACH % len(candidates)][1]
        ack = radio.send_acked(ASSOCIATE, parent, b"", min(4 << attempt, layout.phase_ms // 10 + 1))
        turn_ms = ack.turn_ms if ack else None
        if turn_ms is not None:
            state.accepts_weak_parent = int(neighbours[parent] < weak_dbm)
            return parent, turn_ms
        attempt += 1
    return b"", 0


def _take_part(state: State, level: int, parent: bytes, turn_ms: int, neighbours: dict[bytes, int]) -> bool:
    radio, layout = state.radio, state.layout
    as_parent = Parent(radio, state.clock, layout, level)
    if level < layout.levels:
        # A parent that runs flat in mid-sync strands its children. They prefer those whose beacons they hear most
        # often, so a nearly flat node sends fewer.
        is_nearly_flat = state.battery.left_uj() < _LOW_BATTERY_S * state.settings.listen_uw
        as_parent.associate(neighbours, BEACON_COPIES // 2 if is_nearly_flat else BEACON_COPIES)
    payload = as_parent.collect_reports()
    wants = bool(as_parent.needing_schedules) or not state.schedule_check
    start_ms = layout.reports_ms(level - 1)
    radio.wait_until(start_ms + turn_ms)
    payload = _own_records(state, level, parent, neighbours) + payload
    transfer = Transfer(UP, parent, payload, WANTS_SCHEDULE if wants else 0, turn_ms)
    del payload
    reported = transfer.push(radio, state.clock, TRIES, start_ms + layout.up_ms)
    if reported:
        state.tried, state.restart_cause, radio.rejected = {}, b"", 0
        if (on_trial := trial.current()) and on_trial.stage == trial.JOINING:
            on_trial.extend(trial.confirming_ms(layout), trial.REJOINED)
    to_all = bool(layout.flags & SCHEDULES_FOLLOW)
    if to_all or wants:
        fragments = _take_fragments(state, level, parent, layout.down_turn_ms(turn_ms))
        _install(state, parent, records.split(b"".join(take_records(fragments, radio.address))))
        as_parent.send_schedules(fragments, to_all)
    return reported


def _own_records(state: State, level: int, parent: bytes, neighbours: dict[bytes, int]) -> list[bytes]:
    report = records.Report()
    report.battery_mv = state.battery.measure_mv()
    report.energy_uj = state.battery.left_uj()
    report.battery_changes = state.battery.changes
    report.schedule_check = state.schedule_check
    report.parent = parent
    report.level = level
    report.rejected = state.radio.rejected
    report.tried = [(peer, state.tried[peer][0], state.tried[peer][1]) for peer in sorted(state.tried)]
    # The parent first; then from a random place, so that a long list gets out over several syncs.
    others = [peer for peer in sorted(neighbours) if peer != parent]
    turn = random.randrange(len(others) + 1)
    listed = ([parent] + others[turn:] + others[:turn])[: min(state.layout.max_neighbours, records.MAX_HEARD)]
    report.heard = [(peer, neighbours[peer]) for peer in listed]
    report.heard_all = len(listed) == len(neighbours)
    address = state.radio.address
    log = records.log(address, repair.oldest_s(state.log), state.log.newest_s, trial.holding(state.settings))
    own = [report.to_record(address), log]
    if state.restart_cause:
        own.append(records.restart(address, state.restarts, state.restart_cause))
    return own


def _take_fragments(state: State, level: int, parent: bytes, turn_ms: int) -> list[bytes]:
    radio, layout = state.radio, state.layout
    start_ms = layout.schedules_ms(level - 1)
    until_ms = min(start_ms + layout.down_ms, layout.end_ms())
    held: list[bytes] = []  # Each frame's records, unsplit: a hundred nodes' would not find room in the heap.
    if start_ms + turn_ms < until_ms:
        radio.be_ready(start_ms + turn_ms - GUARD_MS)
        while True:
            frame = radio.receive(until_ms)
            if frame is None:
                break
            payload = radio.accept_payload(frame) if frame.kind == DOWN and frame.sender == parent else None
            if payload and frame.payload not in held:  # A frame comes again if our ack was lost.
                held.append(frame.payload)
            if payload is not None and frame.is_last:
                break
    return held


def _install(state: State, parent: bytes, own: list[bytes]) -> None:
    for record in own:
        if records.kind_of(record) == records.OFFER:
            state.offer = parent + record[:OFFER_RECORD_BYTES]
        elif records.kind_of(record) == records.REQUEST:
            try:
                state.requested_per_round, state.requested = records.parse_request(record)
            except ValueError:
                state.radio.rejected += 1
    new = records.join_fragments([record for record in own if records.kind_of(record) == records.FRAGMENT])
    if new is None:
        return
    try:
        state.schedule = schedule.replace(state.schedule, new, state.layout.next_round)
    except ValueError:
        state.radio.rejected += 1
        return
    state.schedule_check = crc32(new)
    state.battery.note_changes(schedule.battery_changes_of(new), state.memory.number("start_mj"))
