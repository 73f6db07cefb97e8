"""A sink's gateway: always awake, the root of every sync, and the fleet's clock.

It uses the serial line only while the radio is quiet, since a write blocks for longer than an ack may take.
Without its bridge it goes on with the last calendar, and buffers rounds for as long as it has room.
"""

import struct
import time

import machine
from micropython import const

from . import heap, lines, records, trial
from .battery import Battery
from .clock import Clock
from .frames import DATA
from .parent import Parent, take_records
from .radio import Radio
from .settings import Settings
from .timing import BOOT_PAUSE_MS, SCHEDULES_FOLLOW, UPDATE_WAITS, SyncLayout, first_half_ms, is_layout
from .uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .gateway_update import Updater

_RECORDS_BYTES = const(22_000)  # of the backlog, the open round and a sync's reports together
_USUAL_REPORTS_BYTES = const(9000)  # those of 100 nodes
_HEARD_RUN_BYTES = const(180)  # 30 records
_MIN_RESPONSE_MS = const(100)  # how long to wait for the bridge
_MAX_RESPONSE_MS = const(500)
_SERIAL_JITTER_MS = const(5)  # The clock ignores smaller differences, which nodes would mistake for drift.
_MOST_GAIN_PPM = const(400)  # the bridge's slew after a step of its host's clock, and our crystal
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
        # Runs of records, as they came in frames: single records, or one long run, would not find room in the heap.
        self._held: list[bytes] = []
        self._heard: dict[bytes, bytes] = {}  # by sender: its last run, which comes again if our ack was lost
        self._backlog: list[list[bytes]] = []  # a closed round's runs each, oldest first
        self._records_bytes = 0  # held, and in the backlog
        self._reports_bytes = _USUAL_REPORTS_BYTES  # in the last sync
        self._dropped = 0
        self._syncs_since_report = self._syncs_since_frame = 0

    def run(self) -> None:
        heap.keep_tidy()
        if machine.reset_cause() != machine.DEEPSLEEP_RESET:
            time.sleep_ms(BOOT_PAUSE_MS)
        while not self._get_sync(_MAX_RESPONSE_MS):
            machine.WDT(timeout=_WATCHDOG_MARGIN_MS)
        self._radio.on()
        if trial.current() and self._clock.now_ms() > self._start_ms + first_half_ms(self._round_ms):
            self._start_ms += self._round_ms  # The firmware before this one has closed that round.
        while True:
            # The round before may not be over yet, and may be far longer than this one.
            wait_ms = max(self._start_ms - self._clock.now_ms(), 0)
            machine.WDT(timeout=wait_ms + 2 * self._round_ms + _WATCHDOG_MARGIN_MS)
            self._round()

    def _round(self) -> None:
        half_ms = self._start_ms + first_half_ms(self._round_ms)
        # The bridge's time may have gained on ours all round. Taking it must not carry us past the sync's start.
        self._serve(half_ms - _MIN_RESPONSE_MS - self._round_ms * _MOST_GAIN_PPM // 1_000_000)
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
            self._syncs_since_report = 0 if self._reports_bytes else self._syncs_since_report + 1
        has_data = bool(self._heard)
        has_heard = has_data or (has_synced and self._reports_bytes)
        self._syncs_since_frame = 0 if has_heard else self._syncs_since_frame + has_synced
        self._close(start_ms, has_synced, start_ms + self._round_ms)
        if (trial.current() or layout.flags & UPDATE_WAITS) and not self._backlog:
            end_ms = start_ms + self._round_ms
            quiet_syncs = self._syncs_since_report, self._syncs_since_frame
            self._updater().after_round(end_ms, layout, has_synced, has_data, quiet_syncs)
        self._start_ms += self._round_ms
        if is_due:
            self._round_ms = layout.round_ms
            self._layout = layout.following()

    def _updater(self) -> "Updater":
        pack = heap.borrow(trial.UPDATE_PACK)
        updater: Updater = pack.Updater(self._settings, self._radio, self._clock, self._uplink)
        return updater

    def _serve(self, until_ms: int) -> None:
        while True:
            frame = self._radio.receive(until_ms)
            if frame is None:
                return
            payload = self._radio.accept_payload(frame) if frame.kind == DATA else None
            if payload is None:
                continue
            # Of an earlier round's frame, such as a retry left in the radio's buffer, only dated readings count.
            if frame.is_stale or frame.time_ms < self._start_ms - self._round_ms // 4:
                run = b"".join([record for record in payload if records.kind_of(record) == records.READING])
                is_new = run not in self._held
            else:
                run = frame.payload
                is_new = run != self._heard.get(frame.sender)
                self._heard[frame.sender] = run or self._heard.get(frame.sender, b"")
            if run and is_new:
                self._hold([run])

    def _hold(self, runs: list[bytes]) -> None:
        self._held += runs
        self._records_bytes += sum(map(len, runs))
        self._make_room(0)
        if self._backlog:
            heap.tidy()  # The runs then lie together. Strewn among garbage, they leave no gap for a serial line.

    def _make_room(self, wanted_bytes: int) -> None:
        """Drop the oldest rounds. Their readings are still in the nodes' logs."""
        while self._backlog and self._records_bytes + wanted_bytes > _RECORDS_BYTES:
            _, _, dropped_before, _ = records.parse_round_end(self._free_oldest())
            self._dropped += 1 + dropped_before

    def _free_oldest(self) -> bytes:
        """Returns that round's last record."""
        runs = self._backlog.pop(0)
        self._records_bytes -= sum(map(len, runs))
        return runs[-1]

    def _sync(self, layout: SyncLayout) -> None:
        self._make_room(self._reports_bytes)
        parent = Parent(self._radio, self._clock, layout, 0)
        parent.associate({})
        reports = parent.collect_reports()
        self._reports_bytes = sum(map(len, reports))
        # Send the reports now: the bridge keeps them for the batch, and returns schedules for outdated nodes.
        until_ms = layout.schedules_ms(0)
        if self._put_backlog(until_ms) and self._put_records(reports, until_ms):
            del reports  # The fragments need their room.
            fragments = self._get_fragments(until_ms)
        else:
            fragments = []
            self._hold(reports)
        parent.send_schedules(fragments, bool(layout.flags & SCHEDULES_FOLLOW))
        if own := take_records(fragments, self._radio.address):
            del parent, fragments
            self._updater().serve(own[0], layout)

    def _get_fragments(self, until_ms: int) -> list[bytes]:
        fragments: list[bytes] = []
        count = 0
        while self._clock.now_ms() < until_ms:
            fragment = self._request(lines.GET_FRAGMENT, lines.fragment_request(count), until_ms)
            if not fragment:
                break
            count += 1
            if fragments and len(fragments[-1]) + len(fragment) <= records.MAX_BYTES:
                fragments[-1] += fragment
            else:
                fragments.append(fragment)
        return fragments

    def _close(self, start_ms: int, has_synced: bool, until_ms: int) -> None:
        heard = b"".join([records.make(records.HEARD, sender) for sender in sorted(self._heard)])
        runs = [heard[at : at + _HEARD_RUN_BYTES] for at in range(0, len(heard), _HEARD_RUN_BYTES)]
        self._hold(runs + [records.log(self._radio.address, 0, 0, trial.holding(self._settings))])
        end = records.round_end(self._radio.address, start_ms, has_synced, self._dropped, self._radio.rejected)
        self._held.append(end)
        self._records_bytes += len(end)
        self._backlog.append(self._held)
        self._held, self._heard = [], {}
        self._dropped = self._radio.rejected = 0
        self._put_backlog(until_ms)

    def _put_backlog(self, until_ms: int) -> bool:
        """A round is freed only when the bridge has responded to its last line, and so has it on disk.

        The oldest round is always tried; the others only until `until_ms`, so that no new slot is missed.
        """
        while self._backlog and self._put_records(self._backlog[0], until_ms):
            self._free_oldest()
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
        response = self._uplink.request(
            lines.GET_SYNC, lines.sync_request(self._radio.address, self._settings.key.fingerprint()), wait_ms
        )
        if response is None or not is_layout(response[lines.TIMES_BYTES :]):
            return False
        received_ms = clock.now_ms()
        time_ms, self._start_ms, self._round_ms = struct.unpack_from(lines.TIMES, response)
        self._layout = SyncLayout(response[lines.TIMES_BYTES :])
        self._radio.sync_ms = self._layout.start_ms
        trip_ms = received_ms - sent_ms
        ahead_ms = time_ms + trip_ms // 2 - received_ms
        # The bridge read its clock at some point of the round trip, so its time is uncertain by half of that.
        if not clock.last_set_ms or abs(ahead_ms) > trip_ms // 2 + _SERIAL_JITTER_MS:
            clock.set_as_time_source(ahead_ms)
        return True
