"""A sink's gateway: always awake, the root of every sync, and the fleet's clock.

It talks on the serial line only while the radio is quiet, since a write blocks for longer than an ack may take.
Without its bridge it goes on with the last calendar, and holds rounds back for as long as it has room.
"""

import struct
import time

import machine
from micropython import const

from . import lines, records
from .battery import Battery
from .clock import Clock
from .family import Family
from .frames import DATA
from .radio import Radio
from .settings import Settings
from .slots import take_cargo
from .timing import BOOT_PAUSE_MS, SCHEDULES_FOLLOW, SYNC_LAYOUT_BYTES, SyncLayout, second_half_ms
from .uplink import Uplink

_BACKLOG_BYTES = const(24_000)
_ASK_MS = const(100)
_ANSWER_MS = const(500)
_STEP_MS = const(5)  # smaller differences are the serial line's jitter, which nodes would learn as drift
_WATCHDOG_MARGIN_MS = const(30_000)


class Gateway:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clock = Clock()
        self._radio = Radio(settings, self._clock, Battery(settings))
        self._uplink = Uplink()
        self._terms = SyncLayout()  # of the next sync
        self._start_ms = 0  # of this round
        self._round_ms = 0
        self._held: dict[bytes, bytes] = {}
        self._backlog: list[bytes] = []  # a closed round's records each, oldest first
        self._dropped = 0

    def run(self) -> None:
        if machine.reset_cause() != machine.DEEPSLEEP_RESET:
            time.sleep_ms(BOOT_PAUSE_MS)
        while not self._ask(_ANSWER_MS):
            machine.WDT(timeout=_WATCHDOG_MARGIN_MS)
        self._radio.on()
        while True:
            # The round before may not be over yet, and may be far longer than this one.
            wait_ms = max(self._start_ms - self._clock.now_ms(), 0)
            machine.WDT(timeout=wait_ms + 2 * self._round_ms + _WATCHDOG_MARGIN_MS)
            self._round()

    def _round(self) -> None:
        half_ms = self._start_ms + self._round_ms - second_half_ms(self._round_ms)
        self._serve(half_ms - _ASK_MS)
        start_ms = self._start_ms
        self._ask(_ASK_MS)  # the bridge has the last word on the time, the calendar and the sync
        if self._start_ms != start_ms:
            self._close(start_ms, False, self._clock.now_ms())
            return
        self._radio.forget_sequences()
        terms = self._terms
        is_due = terms.start_ms < start_ms + self._round_ms
        has_synced = is_due and self._clock.now_ms() < terms.start_ms + terms.phase_ms
        if is_due:
            self._radio.sync_ms = terms.next_sync_ms()
        if has_synced:
            self._sync(terms)
        self._close(start_ms, has_synced, start_ms + self._round_ms)
        self._start_ms += self._round_ms
        if is_due:
            self._round_ms = terms.round_ms
            self._terms = terms.following()

    def _serve(self, until_ms: int) -> None:
        while True:
            frame = self._radio.receive(until_ms)
            if frame is None:
                return
            # A retry that waited in the radio's buffer past the half belongs to a round that is closed.
            is_late = frame.time_ms < self._start_ms - self._round_ms // 4
            if frame.kind == DATA and not is_late and take_cargo(self._radio, frame, self._held) is not None:
                heard = records.make(records.HEARD, frame.sender)
                self._held[heard[1:]] = heard

    def _sync(self, terms: SyncLayout) -> None:
        family = Family(self._radio, self._clock, terms, 0)
        family.adopt({})
        reports = family.take_reports()
        # The bridge hands over the schedules that these reports lack. It keeps them for the round's batch too.
        until_ms = terms.schedules_ms(0)
        if self._tell_backlog(until_ms) and self._tell(reports, until_ms):
            fragments = self._pull(until_ms)
        else:
            fragments = []
            for report in reports:
                self._held[report[1 : records.NAME_BYTES]] = report
        family.hand_out(fragments, bool(terms.flags & SCHEDULES_FOLLOW))

    def _pull(self, until_ms: int) -> list[bytes]:
        fragments: list[bytes] = []
        while self._clock.now_ms() < until_ms:
            fragment = self._insist(lines.GET_FRAGMENT, struct.pack(">H", len(fragments)), until_ms)
            if not fragment:
                break
            fragments.append(fragment)
        return fragments

    def _close(self, start_ms: int, has_synced: bool, until_ms: int) -> None:
        end = records.round_end(self._radio.address, start_ms, has_synced, self._dropped, self._radio.rejected)
        self._backlog.append(b"".join([self._held[name] for name in sorted(self._held)]) + end)
        self._held = {}
        self._dropped = self._radio.rejected = 0
        if not self._tell_backlog(until_ms):
            while len(self._backlog) > 1 and sum([len(closed) for closed in self._backlog]) > _BACKLOG_BYTES:
                self._dropped += 1 + records.parse_round_end(records.split(self._backlog.pop(0))[-1])[2]

    def _tell_backlog(self, until_ms: int) -> bool:
        """A round is let go only when the bridge has answered its last line, and so has it on disk.

        One is always tried. The rest wait if time is up, so that catching up costs none of the next round's readings.
        """
        while self._backlog and self._tell(records.split(self._backlog[0]), until_ms):
            self._backlog.pop(0)
            if self._clock.now_ms() + _ASK_MS > until_ms:
                break
        return not self._backlog

    def _tell(self, news: list[bytes], until_ms: int) -> bool:
        for load in records.pack(news, lines.MAX_RECORDS_BYTES):
            if self._insist(lines.PUT_RECORDS, b"".join(load), until_ms) is None:
                return False
        return True

    def _insist(self, kind: int, body: bytes, until_ms: int) -> bytes | None:
        """Ask twice if there is time: the radio must not wait for a bridge that is away."""
        left_ms = until_ms - self._clock.now_ms() - _ASK_MS
        wait_ms = min(max(left_ms, _ASK_MS), _ANSWER_MS)
        return self._uplink.ask(kind, body, wait_ms, 2 if left_ms > 2 * _ANSWER_MS else 1)

    def _ask(self, wait_ms: int) -> bool:
        clock = self._clock
        asked_ms = clock.now_ms()
        answer = self._uplink.ask(lines.GET_SYNC, self._radio.address + self._settings.key.fingerprint(), wait_ms)
        if answer is None or len(answer) != lines.TIMES_BYTES + SYNC_LAYOUT_BYTES:
            return False
        answered_ms = clock.now_ms()
        time_ms, self._start_ms, self._round_ms = struct.unpack_from(lines.TIMES, answer)
        self._terms = SyncLayout(answer[lines.TIMES_BYTES :])
        self._radio.sync_ms = self._terms.start_ms
        trip_ms = answered_ms - asked_ms
        ahead_ms = time_ms + trip_ms // 2 - answered_ms
        # The bridge read its clock at some point of the trip, so half of that is no evidence.
        if not clock.fixed_ms or abs(ahead_ms) > trip_ms // 2 + _STEP_MS:
            clock.lead(ahead_ms)
        return True
