"""A parent's side of a sync, on a node or a gateway: beacon, associate children, collect reports, send schedules."""

import random
import struct

from micropython import const

from . import frames, heap, records
from .clock import Clock
from .frames import ASSOCIATE, BEACON, DOWN, EVERYONE, LAST, UP
from .radio import Radio
from .timing import BEACON_COPIES, GUARD_MS, SLOT_GRACE_MS, SyncLayout

TRIES = const(12)
_FIRST_TRIES = const(4)
_REPORTING_MS = const(250)  # A short window keeps this much after the first turn, for the reports of a long branch.


def take_records(runs: list[bytes], addresses: bytes) -> list[bytes]:
    """Move the records about these nodes out of `runs`, into runs of at most a frame each."""
    taken: list[bytes] = []
    for index, run in enumerate(runs):
        rest = b""
        for record in records.split(run):
            # The search may match across two adjacent addresses. That is rare, and delays a schedule by a sync.
            if records.node_of(record) not in addresses:
                rest += record
            elif taken and len(taken[-1]) + len(record) <= frames.MAX_PAYLOAD_BYTES:
                taken[-1] += record
            else:
                taken.append(record)
        if len(rest) < len(run):
            runs[index] = rest
    return taken


class Transfer:
    """Records on their way to a neighbour, frame by frame. Each frame is freed once it is acknowledged."""

    def __init__(self, kind: int, peer: bytes, payload: list[bytes], flags: int = 0, turn_ms: int = 0) -> None:
        self._kind = kind
        self._peer = peer
        self._flags = flags
        self._turn_ms = turn_ms
        self._chunks = records.pack(payload, frames.MAX_PAYLOAD_BYTES)

    def push(self, radio: Radio, clock: Clock, tries: int, until_ms: int) -> bool:
        """Returns False if the tries for a frame, or the time, ran out. Another call sends what is left."""
        chunks, attempt = self._chunks, 0
        while chunks:
            flags = self._flags | (LAST if len(chunks) == 1 else 0)
            body = frames.payload_body(self._turn_ms, flags, b"".join(chunks[0]))
            # Scale the back-off with the window, so that hidden terminals stop colliding.
            backoff_ms = min(4 << attempt, max(until_ms - clock.now_ms(), 64) // 8)
            if radio.send_acked(self._kind, self._peer, body, backoff_ms):
                chunks.pop(0)
                attempt = 0
                if chunks:
                    heap.tidy()
            else:
                attempt += 1
                if attempt == tries or clock.now_ms() >= until_ms:
                    return False
        return True


class Parent:
    def __init__(self, radio: Radio, clock: Clock, layout: SyncLayout, level: int) -> None:
        self._radio = radio
        self._clock = clock
        self._layout = layout
        self._level = level
        self._turns_ms: dict[bytes, int] = {}  # each child's turn, from the start of a window
        # By child: the addresses in its subtree. They are concatenated, because a list of them would take more heap.
        self._subtrees: dict[bytes, bytearray] = {}
        # Parents start their children's turns at different times, since all children of a level share the channel.
        latest_ms = max(min(layout.up_ms // 2, layout.up_ms - _REPORTING_MS), layout.up_ms // 8)
        self._first_turn_ms = random.randrange(latest_ms + 1)
        self.needing_schedules: list[bytes] = []  # children in whose subtree some node has no schedule

    def associate(self, neighbours: dict[bytes, int], copies: int = BEACON_COPIES) -> None:
        """Beacon through this level's first phase, and accept children in its second. Adds to `neighbours`."""
        layout, radio = self._layout, self._radio
        start_ms = layout.beacons_ms(self._level)
        body = frames.beacon_body(self._level, layout.to_bytes() + layout.notice)
        share_ms = (layout.phase_ms - 4) // copies
        for copy in range(copies):
            self._listen(start_ms + copy * share_ms + random.randrange(share_ms), neighbours)
            radio.send(BEACON, EVERYONE, body)
        self._listen(start_ms + 2 * layout.phase_ms, neighbours)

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
        count, span_ms = len(self._turns_ms), self._layout.up_ms * 3 // 4
        if self._level:  # close together, so that this node can sleep again
            return (self._first_turn_ms + count * (10 + 16 // (self._level + 1))) % span_ms
        # A gateway is awake anyway. Steps of the golden ratio spread any number of children evenly.
        return count * 618 % 1000 * span_ms // 1000

    def collect_reports(self) -> list[bytes]:
        """Each item is one frame's records, unsplit: a list of hundreds would not find room in a fragmented heap."""
        chunks: list[bytes] = []
        waiting = dict(self._turns_ms)
        start_ms = self._layout.reports_ms(self._level)
        if not self._level:  # A gateway stays for the neighbours whose requests to associate were all lost.
            waiting[EVERYONE] = self._layout.up_ms // 2
        if waiting:
            self._radio.be_ready(start_ms + min(waiting.values()) - GUARD_MS)
        timeout_ms = max(self._layout.up_ms // 3, SLOT_GRACE_MS)
        while waiting:
            expected_ms = max(start_ms + max(waiting.values()), self._clock.now_ms())
            frame = self._radio.receive(min(expected_ms + timeout_ms, start_ms + self._layout.up_ms))
            if frame is None:
                break
            payload = self._radio.accept_payload(frame) if frame.kind == UP else None
            if payload is None:
                continue
            if frame.sender not in self._turns_ms:
                waiting[frame.sender] = frame.slot
            self._turns_ms[frame.sender] = frame.slot
            chunk = frame.payload
            if chunk not in chunks:
                chunks.append(chunk)
                subtree = self._subtrees.setdefault(frame.sender, bytearray())
                for record in payload:
                    if records.kind_of(record) == records.REPORT:
                        subtree.extend(records.node_of(record))
            if frame.wants_schedule and frame.sender not in self.needing_schedules:
                self.needing_schedules.append(frame.sender)
            if frame.is_last:
                waiting.pop(frame.sender, 0)
        return chunks

    def send_schedules(self, fragments: list[bytes], to_all: bool) -> None:
        """Every child that is awake for this gets a last frame, if only to send it to sleep."""
        start_ms = self._layout.schedules_ms(self._level)
        until_ms = min(start_ms + self._layout.down_ms, self._layout.end_ms())
        # A child that missed the ack of its ASSOCIATE went to another parent, and has not reported here.
        turns = [(self._layout.down_turn_ms(self._turns_ms[child]), child) for child in self._subtrees]
        deferred = []
        for turn_ms, child in sorted(turns):
            if (to_all or child in self.needing_schedules) and start_ms + turn_ms < until_ms:
                payload = take_records(fragments, bytes(self._subtrees[child]))
                self._radio.wait_until(start_ms + turn_ms)
                transfer = Transfer(DOWN, child, payload)
                # A child that does not answer may be done and asleep, so its retries wait until the others are served.
                if not transfer.push(self._radio, self._clock, _FIRST_TRIES, until_ms) and payload:
                    deferred.append(transfer)
        for _ in range(TRIES // _FIRST_TRIES):
            for transfer in deferred:
                if self._clock.now_ms() < until_ms:
                    transfer.push(self._radio, self._clock, _FIRST_TRIES, until_ms)
