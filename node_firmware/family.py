"""A parent's side of a sync, the same on a node and on a gateway: beacon, adopt, take reports, hand out schedules."""

import random
import struct

from micropython import const

from . import frames, records
from .clock import Clock
from .frames import ASSOCIATE, BEACON, DOWN, EVERYONE, LAST, UP, WANTS_SCHEDULE
from .radio import Radio
from .slots import take_cargo
from .timing import BEACON_COPIES, GUARD_MS, SLOT_GRACE_MS, SyncLayout

TRIES = const(12)
_FIRST_TRIES = const(4)


class Transfer:
    """Records on their way to a neighbour, frame by frame. What has been acknowledged is let go."""

    def __init__(self, kind: int, peer: bytes, cargo: list[bytes], flags: int = 0) -> None:
        self._kind = kind
        self._peer = peer
        self._flags = flags
        self._loads = records.pack(cargo, frames.MAX_PAYLOAD_BYTES)

    def push(self, radio: Radio, clock: Clock, tries: int, until_ms: int) -> bool:
        """False if the tries for a frame, or the time, ran out. It may be pushed again."""
        loads, attempt = self._loads, 0
        while loads:
            body = frames.payload_body(0, self._flags | (LAST if len(loads) == 1 else 0), b"".join(loads[0]))
            # Hidden rivals fall apart only if they wait in proportion to the window, which grows with their number.
            if radio.ask(self._kind, self._peer, body, min(4 << attempt, max(until_ms - clock.now_ms(), 64) // 8)):
                loads.pop(0)
                attempt = 0
            else:
                attempt += 1
                if attempt == tries or clock.now_ms() >= until_ms:
                    return False
        return True


class Family:
    def __init__(self, radio: Radio, clock: Clock, terms: SyncLayout, level: int) -> None:
        self._radio = radio
        self._clock = clock
        self._terms = terms
        self._level = level
        self._turns_ms: dict[bytes, int] = {}  # each child's turn, from the start of a window
        self._behind: dict[bytes, bytearray] = {}  # by child, the addresses that it reported, end to end to save heap
        # Parents start their children's turns at different times, since cousins share the channel.
        self._first_turn_ms = random.randrange(terms.up_ms // 2 + 1)
        self.wanting: list[bytes] = []  # children behind which some node has no schedule

    def adopt(self, neighbours: dict[bytes, int], copies: int = BEACON_COPIES) -> None:
        """Beacon through this level's first phase, and take children in its second."""
        terms, radio = self._terms, self._radio
        start_ms = terms.beacons_ms(self._level)
        body = bytes((self._level,)) + terms.to_bytes()
        share_ms = (terms.phase_ms - 4) // copies
        for copy in range(copies):
            self._listen(start_ms + copy * share_ms + random.randrange(share_ms), neighbours)
            radio.send(BEACON, EVERYONE, body)
        self._listen(start_ms + 2 * terms.phase_ms, neighbours)

    def _listen(self, until_ms: int, neighbours: dict[bytes, int]) -> None:
        while True:
            frame = self._radio.receive(until_ms)
            if frame is None:
                return
            if frame.kind == BEACON:
                neighbours[frame.sender] = frame.rssi_dbm
            elif frame.kind == ASSOCIATE:
                if frame.sender not in self._turns_ms:
                    self._turns_ms[frame.sender] = self._next_turn_ms()
                self._radio.acknowledge(frame, struct.pack(">H", self._turns_ms[frame.sender]))

    def _next_turn_ms(self) -> int:
        count, span_ms = len(self._turns_ms), self._terms.up_ms * 3 // 4
        if self._level:  # close together, so that this node can sleep again
            return (self._first_turn_ms + count * (10 + 16 // (self._level + 1))) % span_ms
        # A gateway is awake anyway. Steps of the golden ratio spread any number of children evenly.
        return count * 618 % 1000 * span_ms // 1000

    def take_reports(self) -> list[bytes]:
        """Each item is a frame's records, unsplit: a table of hundreds would not find room in a scattered heap."""
        loads: list[bytes] = []
        waiting = dict(self._turns_ms)
        start_ms = self._terms.reports_ms(self._level)
        if waiting:
            self._radio.be_ready(start_ms + min(waiting.values()) - GUARD_MS)
        patience_ms = max(self._terms.up_ms // 3, SLOT_GRACE_MS)
        while waiting:
            expected_ms = max(start_ms + max(waiting.values()), self._clock.now_ms())
            frame = self._radio.receive(min(expected_ms + patience_ms, start_ms + self._terms.up_ms))
            if frame is None:
                break
            is_report = frame.kind == UP and frame.sender in self._turns_ms
            cargo = take_cargo(self._radio, frame, {}) if is_report else None
            if cargo is None:
                continue
            load = frame.body[frames.PAYLOAD_AT :]
            if load not in loads:
                loads.append(load)
                behind = self._behind.setdefault(frame.sender, bytearray())
                for record in cargo:
                    behind.extend(record[2:6])
            if frame.body[2] & WANTS_SCHEDULE and frame.sender not in self.wanting:
                self.wanting.append(frame.sender)
            if frame.body[2] & LAST:
                waiting.pop(frame.sender, 0)
        return loads

    def hand_out(self, fragments: list[bytes], to_all: bool) -> None:
        """Every child that is awake for this gets a last frame, if only to send it to sleep."""
        start_ms = self._terms.schedules_ms(self._level)
        until_ms = min(start_ms + self._terms.down_ms, self._terms.end_ms())
        # A child whose ASSOCIATE was answered in vain went to another parent, and has not reported here.
        turns = [(turn_ms, child) for child, turn_ms in self._turns_ms.items() if child in self._behind]
        put_off = []
        for turn_ms, child in sorted(turns):
            if (to_all or child in self.wanting) and start_ms + turn_ms < until_ms:
                self._radio.wait_until(start_ms + turn_ms)
                # A match across two addresses is rare, and only costs a frame.
                behind = bytes(self._behind[child])
                cargo = [fragment for fragment in fragments if fragment[2:6] in behind]
                transfer = Transfer(DOWN, child, cargo)
                # One that does not answer may just be done and asleep, and must not use up the others' time.
                if not transfer.push(self._radio, self._clock, _FIRST_TRIES, until_ms) and cargo:
                    put_off.append(transfer)
        for _ in range(TRIES // _FIRST_TRIES):
            for transfer in put_off:
                if self._clock.now_ms() < until_ms:
                    transfer.push(self._radio, self._clock, _FIRST_TRIES, until_ms)
