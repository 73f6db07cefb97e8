"""A sink's gateway: always awake, the root of every sync, and the fleet's clock.

It uses the serial line only while the radio is quiet, since a write blocks for longer than an ack may take.
Without its bridge it goes on with the last calendar, and buffers rounds for as long as it has room.
"""

import struct
import time

import machine
from micropython import const

from . import lines, records
from .battery import Battery
from .clock import Clock
from .frames import DATA
from .parent import Parent
from .radio import Radio
from .settings import Settings
from .timing import BOOT_PAUSE_MS, SCHEDULES_FOLLOW, SYNC_LAYOUT_BYTES, SyncLayout, second_half_ms
from .uplink import Uplink

_BACKLOG_BYTES = const(24_000)
_MIN_RESPONSE_MS = const(100)  # how long to wait for the bridge
_MAX_RESPONSE_MS = const(500)
_SERIAL_JITTER_MS = const(5)  # The clock ignores smaller differences, which nodes would mistake for drift.
_WATCHDOG_MARGIN_MS = const(30_000)


class Gateway:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clock = Clock()
        self._radio = Radio(settings, self._clock, Battery(settings))
        self._uplink = Uplink()
        self._layout = SyncLayout()  # of the next sync
        self._start_ms = 0  # of this round
        self._round_ms = 0
        self._held: dict[bytes, bytes] = {}
        self._backlog: list[bytes] = []  # a closed round's records each, oldest first
        self._dropped = 0

    def run(self) -> None:
        if machine.reset_cause() != machine.DEEPSLEEP_RESET:
            time.sleep_ms(BOOT_PAUSE_MS)
        while not self._get_sync(_MAX_RESPONSE_MS):
            machine.WDT(timeout=_WATCHDOG_MARGIN_MS)
        self._radio.on()
        while True:
            # The round before may not be over yet, and may be far longer than this one.
            wait_ms = max(self._start_ms - self._clock.now_ms(), 0)
            machine.WDT(timeout=wait_ms + 2 * self._round_ms + _WATCHDOG_MARGIN_MS)
            self._round()

    def _round(self) -> None:
        half_ms = self._start_ms + self._round_ms - second_half_ms(self._round_ms)
        self._serve(half_ms - _MIN_RESPONSE_MS)
        start_ms = self._start_ms
        self._get_sync(_MIN_RESPONSE_MS)  # The bridge may have changed the time, the calendar or the layout.
        if self._start_ms != start_ms:
            self._close(start_ms, False, self._clock.now_ms())
            return
        self._radio.forget_sequences()
        layout = self._layout
        is_due = layout.start_ms < start_ms + self._round_ms
        has_synced = is_due and self._clock.now_ms() < layout.start_ms + layout.phase_ms
        if is_due:
            self._radio.sync_ms = layout.next_sync_ms()
        if has_synced:
            self._sync(layout)
        self._close(start_ms, has_synced, start_ms + self._round_ms)
        self._start_ms += self._round_ms
        if is_due:
            self._round_ms = layout.round_ms
            self._layout = layout.following()

    def _serve(self, until_ms: int) -> None:
        while True:
            frame = self._radio.receive(until_ms)
            if frame is None:
                return
            # A retry that waited in the radio's buffer past the half belongs to a round that is closed.
            is_late = frame.time_ms < self._start_ms - self._round_ms // 4
            if frame.kind == DATA and not is_late and self._radio.accept_payload(frame, self._held) is not None:
                heard = records.make(records.HEARD, frame.sender)
                self._held[records.key_of(heard)] = heard

    def _sync(self, layout: SyncLayout) -> None:
        parent = Parent(self._radio, self._clock, layout, 0)
        parent.associate({})
        reports = parent.collect_reports()
        # The bridge hands over the schedules that these reports lack. It keeps them for the round's batch too.
        until_ms = layout.schedules_ms(0)
        if self._put_backlog(until_ms) and self._put_records(reports, until_ms):
            fragments = self._get_fragments(until_ms)
        else:
            fragments = []
            for report in reports:
                self._held[records.key_of(report)] = report
        parent.send_schedules(fragments, bool(layout.flags & SCHEDULES_FOLLOW))

    def _get_fragments(self, until_ms: int) -> list[bytes]:
        fragments: list[bytes] = []
        while self._clock.now_ms() < until_ms:
            fragment = self._request(lines.GET_FRAGMENT, struct.pack(">H", len(fragments)), until_ms)
            if not fragment:
                break
            fragments.append(fragment)
        return fragments

    def _close(self, start_ms: int, has_synced: bool, until_ms: int) -> None:
        end = records.round_end(self._radio.address, start_ms, has_synced, self._dropped, self._radio.rejected)
        self._backlog.append(b"".join([self._held[key] for key in sorted(self._held)]) + end)
        self._held = {}
        self._dropped = self._radio.rejected = 0
        if not self._put_backlog(until_ms):
            while len(self._backlog) > 1 and sum([len(closed) for closed in self._backlog]) > _BACKLOG_BYTES:
                _, _, dropped_before, _ = records.parse_round_end(records.split(self._backlog.pop(0))[-1])
                self._dropped += 1 + dropped_before

    def _put_backlog(self, until_ms: int) -> bool:
        """A round is freed only when the bridge has answered its last line, and so has it on disk.

        One is always tried. The rest wait if time is up, so that catching up costs none of the next round's readings.
        """
        while self._backlog and self._put_records(records.split(self._backlog[0]), until_ms):
            self._backlog.pop(0)
            if self._clock.now_ms() + _MIN_RESPONSE_MS > until_ms:
                break
        return not self._backlog

    def _put_records(self, items: list[bytes], until_ms: int) -> bool:
        for chunk in records.pack(items, lines.MAX_RECORDS_BYTES):
            if self._request(lines.PUT_RECORDS, b"".join(chunk), until_ms) is None:
                return False
        return True

    def _request(self, kind: int, body: bytes, until_ms: int) -> bytes | None:
        """Try twice only if there is time, so that a bridge that is away does not hold up the radio."""
        left_ms = until_ms - self._clock.now_ms() - _MIN_RESPONSE_MS
        wait_ms = min(max(left_ms, _MIN_RESPONSE_MS), _MAX_RESPONSE_MS)
        return self._uplink.request(kind, body, wait_ms, 2 if left_ms > 2 * _MAX_RESPONSE_MS else 1)

    def _get_sync(self, wait_ms: int) -> bool:
        clock = self._clock
        sent_ms = clock.now_ms()
        answer = self._uplink.request(lines.GET_SYNC, self._radio.address + self._settings.key.fingerprint(), wait_ms)
        if answer is None or len(answer) != lines.TIMES_BYTES + SYNC_LAYOUT_BYTES:
            return False
        answered_ms = clock.now_ms()
        time_ms, self._start_ms, self._round_ms = struct.unpack_from(lines.TIMES, answer)
        self._layout = SyncLayout(answer[lines.TIMES_BYTES :])
        self._radio.sync_ms = self._layout.start_ms
        trip_ms = answered_ms - sent_ms
        ahead_ms = time_ms + trip_ms // 2 - answered_ms
        # The bridge read its clock at some point of the round trip, so its time is uncertain by half of that.
        if not clock.last_set_ms or abs(ahead_ms) > trip_ms // 2 + _SERIAL_JITTER_MS:
            clock.set_as_time_source(ahead_ms)
        return True
