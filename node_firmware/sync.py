"""A node's part in a sync: take the time, find a parent, report, and take a new schedule.

The tree is built afresh in every sync from the beacons that nodes hear. So it needs no controller and no map,
every neighbour is a spare parent, and a new node joins by doing what all the others do.
"""

import random
import struct
from binascii import crc32

from micropython import const

from . import records, schedule
from .family import TRIES, Family, Transfer
from .frames import ASSOCIATE, BEACON, DOWN, LAST, LONG_RANGE_GAIN_DB, TAG_BYTES, UP, WANTS_SCHEDULE, Frame
from .slots import take_cargo
from .state import State
from .timing import (
    ACK_WAIT_MS,
    BEACON_COPIES,
    GUARD_MS,
    LOST_AFTER_SYNCS,
    SCHEDULES_FOLLOW,
    SYNC_LAYOUT_BYTES,
    SyncLayout,
)

_WEAK_DBM = const(-90)
_STRONG_DBM = const(-80)
_UNKNOWN_FLOOD_MS = const(15_000)
_LONGEST_STRIDE_MS = const(1_200_000)
_FAILING_S = const(6)  # of listening: a few syncs
_TRIES_FOR_EACH = const(3)
_ROOM_FOR_TRIES_MS = const(45)


def attend(state: State, beacon: Frame | None = None) -> bool:
    """Returns whether the parent took this node's report. A search passes in the beacon that it heard."""
    radio, last = state.radio, state.terms
    if beacon is None:
        start_ms = radio.sync_ms
        flood_ms = 2 * (last.levels + 1) * last.next_phase_ms if last.round_ms else _UNKNOWN_FLOOD_MS
        until_ms = start_ms + flood_ms + state.clock.doubt_ms(start_ms)
        radio.be_ready(state.sync_opening_ms())
        # Booked as missed until a beacon says otherwise, so that a crash in here does not repeat.
        state.missed = min(state.missed + 1, 255)
        radio.sync_ms += _stride_ms(state, until_ms - state.clock.now_ms())
        state.level = 0
        state.save()
        beacon = _next_beacon(state, until_ms)
    if beacon is None or not _is_beacon(beacon):
        return False
    state.missed = state.searches = 0
    state.hung_syncs = max(state.hung_syncs - 1, 0)
    radio.ack_wait_ms = max(radio.ack_wait_ms - 1, ACK_WAIT_MS)
    state.clock.learn()
    neighbours: dict[bytes, int] = {}
    while beacon:
        parent, turn_ms = _find_parent(state, beacon, neighbours)
        if parent:
            return _take_part(state, beacon.body[0] + 1, parent, turn_ms, neighbours)
        beacon = _next_beacon(state, state.terms.beacons_ms(state.terms.levels))
    # Left out. If it held out for a strong parent, it takes a weak one next time, and the other way round.
    state.takes_weak ^= 1
    state.level = 0
    return False


def _stride_ms(state: State, listening_ms: int) -> int:
    """To the next sync worth trying. A lost node skips frequent ones, to listen for about 1% of the time."""
    period_ms = state.terms.sync_rounds * state.terms.round_ms
    if state.missed <= LOST_AFTER_SYNCS or not period_ms:
        return period_ms
    return max(min(100 * listening_ms, _LONGEST_STRIDE_MS) // period_ms, 1) * period_ms


def _is_beacon(frame: Frame) -> bool:
    return frame.kind == BEACON and len(frame.body) == 1 + SYNC_LAYOUT_BYTES


def _next_beacon(state: State, until_ms: int) -> Frame | None:
    while True:
        frame = state.radio.receive(until_ms)
        if frame is None or _is_beacon(frame):
            return frame


def _find_parent(state: State, first: Frame, neighbours: dict[bytes, int]) -> tuple[bytes, int]:
    """Hear this level's beacons out, and ask the best of their senders. Returns the parent, if any, and our turn."""
    radio, clock = state.radio, state.clock
    state.terms = terms = SyncLayout(first.body[1:])
    radio.sync_ms = terms.next_sync_ms()
    adoption_ms = terms.beacons_ms(first.body[0]) + terms.phase_ms
    weak_dbm = _WEAK_DBM - LONG_RANGE_GAIN_DB * state.settings.long_range
    scores: dict[bytes, int] = {}
    frame: Frame | None = first
    while frame:
        neighbours[frame.sender] = frame.rssi_dbm
        if frame.body == first.body and (frame.rssi_dbm >= weak_dbm or state.takes_weak):
            # Among strong links chance decides, which spreads the work of being a parent.
            base = 4 * min(frame.rssi_dbm, _STRONG_DBM) + random.getrandbits(4)
            scores[frame.sender] = scores.get(frame.sender, base) + 8
        frame = _next_beacon(state, adoption_ms)
    candidates = sorted([(-score, sender) for sender, score in scores.items()])
    if candidates:
        # Next time it wakes for the first level that had an offer, even if it ends up further out now.
        state.level = state.level or first.body[0] + 1
        spread_ms = max(terms.phase_ms * 2 // 5, terms.phase_ms * 3 // 4 - _ROOM_FOR_TRIES_MS)
        radio.wait_until(adoption_ms + random.randrange(spread_ms))
    attempt = 0
    while candidates and clock.now_ms() < adoption_ms + terms.phase_ms - 4:
        parent = candidates[attempt // _TRIES_FOR_EACH % len(candidates)][1]
        answer = radio.ask(ASSOCIATE, parent, b"", min(4 << attempt, terms.phase_ms // 10 + 1))
        if answer and len(answer.body) == TAG_BYTES + 2:
            state.takes_weak = int(neighbours[parent] < weak_dbm)
            return parent, struct.unpack_from(">H", answer.body, TAG_BYTES)[0]
        attempt += 1
    return b"", 0


def _take_part(state: State, level: int, parent: bytes, turn_ms: int, neighbours: dict[bytes, int]) -> bool:
    radio, terms = state.radio, state.terms
    family = Family(radio, state.clock, terms, level)
    if level < terms.levels:
        # A parent that runs flat in mid-sync strands its children. They count beacons, so fewer make it a last resort.
        is_failing = state.battery.left_uj() < _FAILING_S * state.settings.listen_uw
        family.adopt(neighbours, BEACON_COPIES // 2 if is_failing else BEACON_COPIES)
    cargo = family.take_reports()
    wants = bool(family.wanting) or not state.schedule
    start_ms = terms.reports_ms(level - 1)
    radio.wait_until(start_ms + turn_ms)
    cargo = _own_records(state, level, parent, neighbours) + cargo
    transfer = Transfer(UP, parent, cargo, WANTS_SCHEDULE if wants else 0)
    del cargo
    reported = transfer.push(radio, state.clock, TRIES, start_ms + terms.up_ms)
    if reported:
        state.tried, state.note, radio.rejected = {}, b"", 0
    to_all = bool(terms.flags & SCHEDULES_FOLLOW)
    if to_all or wants:
        fragments = _take_fragments(state, level, parent, turn_ms)
        _install(state, [fragment for fragment in fragments if fragment[2:6] == radio.address])
        family.hand_out(fragments, to_all)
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
    listed = ([parent] + others[turn:] + others[:turn])[: min(state.terms.listing, records.MAX_HEARD)]
    report.heard = [(peer, neighbours[peer]) for peer in listed]
    report.heard_all = len(listed) == len(neighbours)
    own = [report.to_record(state.radio.address)]
    if state.note:
        own.append(records.restart(state.radio.address, state.restarts, state.note))
    return own


def _take_fragments(state: State, level: int, parent: bytes, turn_ms: int) -> list[bytes]:
    radio, terms = state.radio, state.terms
    start_ms = terms.schedules_ms(level - 1)
    until_ms = min(start_ms + terms.down_ms, terms.end_ms())
    held: dict[bytes, bytes] = {}
    if start_ms + turn_ms < until_ms:
        radio.be_ready(start_ms + turn_ms - GUARD_MS)
        while True:
            frame = radio.receive(until_ms)
            if frame is None:
                break
            is_ours = frame.kind == DOWN and frame.sender == parent
            if is_ours and take_cargo(radio, frame, held) is not None and frame.body[2] & LAST:
                break
    return [held[name] for name in sorted(held) if name[0] == records.FRAGMENT]


def _install(state: State, fragments: list[bytes]) -> None:
    new = records.join_fragments(fragments)
    if new is None:
        return
    try:
        state.schedule = schedule.replace(state.schedule, new, state.terms.next_round)
    except ValueError:
        state.radio.rejected += 1
        return
    state.schedule_check = crc32(new)
    state.battery.note_changes(schedule.battery_changes_of(new))
