"""What a node remembers: everything through deep sleep and resets, in RTC memory; a little through power loss."""

import random
import struct
from binascii import crc32

import machine
from micropython import const

from . import battery, clock, nvs, schedule
from .log import Log
from .radio import Radio
from .records import MAX_TRIED
from .settings import Settings
from .timing import GUARD_MS, LONGEST_SEARCH_MS, SEARCH_MS, SYNC_LAYOUT_BYTES, SyncLayout

_RTC_BYTES = const(2048)
_VERSION = const(2)
_FORMAT = ">BqqqqIIHHHHHBBBBBBBHBB"
_BYTES = const(62)
# What version 2 added, after the layout. The last five are the lengths of the parts after the restart's cause.
_ADDED_FORMAT = ">iiq4sBBIIBBBBHBH"
_ADDED_BYTES = const(39)
_FLASH_VERSION = const(1)
# Version, address, key fingerprint, capacity, energy, time, how long to search, restarts, battery changes.
_FLASH_FORMAT = ">B4s8sqqqIHB"
_FLASH_BYTES = const(44)
_CAUSE_BYTES = const(60)
_ADVERTISING_S = const(3 * 3600)  # longer than a searching node's pause

NO_SENSOR = const(255)


class State:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._rtc = machine.RTC()
        self.memory = nvs.Memory()
        self.log = Log(self.memory)
        # RTC memory may outlast a short dip in power, but the clock that it refers to does not.
        saved = self._rtc.memory() if machine.reset_cause() != machine.PWRON_RESET else b""
        self.is_cold = (
            len(saved) < 5 or not 0 < saved[0] <= _VERSION or saved[-4:] != struct.pack(">I", crc32(saved[:-4]))
        )
        self.replay_floor_ms = 0  # after power loss: frames from before this time are replays
        self.period_ms = 0  # after power loss: how long its neighbours may stay silent
        self.peer = bytes(4)  # the next hop that it last took the time from
        self.contact_ms = 0  # when
        self.is_peer_gateway = False
        self.silent_rounds = 0  # in a row, in which no next hop answered
        self.advertises_until_s = 0
        self.queue = b""  # readings that no next hop has acknowledged
        self.requested = b""  # the ranges of the log that the controller has asked for
        self.requested_per_round = 0
        self.update_job = 0  # one of those in trial.py
        self.offer = b""  # from the last sync, after the parent's address, until it has been taken
        if self.is_cold:
            self._start_cold()
        else:
            self._load(saved)

    def _start_cold(self) -> None:
        self.clock = clock.Clock()
        self.battery = battery.Battery(self.settings)
        self.radio = Radio(self.settings, self.clock, self.battery)
        self.radio.sequence = random.getrandbits(16)
        self.layout = SyncLayout()  # of the last sync that it heard
        self.done_ms = 0  # the start of the last round that it worked in
        self.search_ms = 0  # when to search next, if lost
        self.schedule_check = 0
        self.boot_ms = self.settings.boot_ms  # as last measured
        self.restarts = 0
        self.crashes = 0  # since it last finished a job
        self.searches = 0  # failed ones, in a row
        self.missed_syncs = 0  # in a row
        self.level = 0  # the lowest level at which the last sync offered it a parent; 0 if it got none
        self.accepts_weak_parent = 0
        self.sensor = NO_SENSOR  # the one being read
        self.hung_syncs = 0  # for how many more syncs the hung sensors are left alone
        self.hung = 0  # a bit for each
        self.tried: dict[bytes, list[int]] = {}  # by next hop: first tries, and those acked
        self.restart_cause = b""  # until it has been reported
        self.schedule = b""
        self._load_from_flash()

    def _load(self, saved: bytes) -> None:
        at = _BYTES + clock.SAVED_BYTES
        self.clock = clock.Clock(saved[_BYTES:at])
        self.battery = battery.Battery(self.settings, saved[at : at + battery.SAVED_BYTES])
        self.radio = radio = Radio(self.settings, self.clock, self.battery)
        at += battery.SAVED_BYTES
        self.layout = SyncLayout(saved[at : at + SYNC_LAYOUT_BYTES])
        at += SYNC_LAYOUT_BYTES
        offer_bytes = notice_bytes = log_bytes = requested_bytes = queue_bytes = 0
        if saved[0] > 1:
            (
                self.clock.send_lead_ms,
                self.clock.listen_lead_ms,
                self.contact_ms,
                self.peer,
                self.is_peer_gateway,
                self.silent_rounds,
                self.advertises_until_s,
                self.log.newest_s,
                self.requested_per_round,
                self.update_job,
                offer_bytes,
                notice_bytes,
                log_bytes,
                requested_bytes,
                queue_bytes,
            ) = struct.unpack_from(_ADDED_FORMAT, saved, at)
            at += _ADDED_BYTES
        (
            _,
            self.done_ms,
            self.search_ms,
            radio.sync_ms,
            radio.sent_ms,
            self.schedule_check,
            self.hung,
            radio.sequence,
            radio.rejected,
            radio.start_ms,
            self.boot_ms,
            self.restarts,
            radio.ack_wait_ms,
            self.crashes,
            self.searches,
            self.missed_syncs,
            self.level,
            self.accepts_weak_parent,
            self.sensor,
            self.hung_syncs,
            tried,
            cause_bytes,
        ) = struct.unpack_from(_FORMAT, saved)
        self.tried = {saved[n : n + 4]: [saved[n + 4], saved[n + 5]] for n in range(at, at + 6 * tried, 6)}
        at += 6 * tried
        self.restart_cause = saved[at : at + cause_bytes]
        at += cause_bytes
        self.offer = saved[at : at + offer_bytes]
        at += offer_bytes
        self.layout.notice = saved[at : at + notice_bytes]
        at += notice_bytes
        self.log.unwritten = saved[at : at + log_bytes]
        at += log_bytes
        self.requested = saved[at : at + requested_bytes]
        at += requested_bytes
        self.queue = saved[at : at + queue_bytes]
        self.schedule = saved[at + queue_bytes : -4]
        if not self.clock.last_set_ms:
            _, self.replay_floor_ms, period_ms, _, _ = self._read_flash()
            self.period_ms = 0 if self.searches else period_ms

    def save(self) -> None:
        radio = self.radio
        data = struct.pack(
            _FORMAT,
            _VERSION,
            self.done_ms,
            self.search_ms,
            radio.sync_ms,
            radio.sent_ms,
            self.schedule_check,
            self.hung,
            radio.sequence,
            min(radio.rejected, 0xFFFF),
            radio.start_ms,
            self.boot_ms,
            self.restarts,
            radio.ack_wait_ms,
            self.crashes,
            self.searches,
            self.missed_syncs,
            self.level,
            self.accepts_weak_parent,
            self.sensor,
            self.hung_syncs,
            len(self.tried),
            len(self.restart_cause),
        )
        data += self.clock.save() + self.battery.save() + self.layout.to_bytes()
        log = self.log
        data += struct.pack(
            _ADDED_FORMAT,
            self.clock.send_lead_ms,
            self.clock.listen_lead_ms,
            self.contact_ms,
            self.peer,
            self.is_peer_gateway,
            self.silent_rounds,
            self.advertises_until_s,
            log.newest_s,
            self.requested_per_round,
            self.update_job,
            len(self.offer),
            len(self.layout.notice),
            len(log.unwritten),
            len(self.requested),
            len(self.queue),
        )
        for peer, counts in self.tried.items():
            data += peer + bytes(counts)
        data += self.restart_cause + self.offer + self.layout.notice + log.unwritten + self.requested
        data += self.queue + self.schedule
        if len(data) + 4 > _RTC_BYTES:
            self._make_room()
            return self.save()
        self._rtc.memory(data + struct.pack(">I", crc32(data)))

    def _make_room(self) -> None:
        """A very long schedule displaces the rest, the least needed first."""
        if self.queue:
            self.queue = b""
        elif self.log.unwritten:
            self.log.write()
        elif self.layout.notice:
            self.layout.notice = b""
        elif len(self.restart_cause) > _CAUSE_BYTES // 3:
            self.restart_cause = self.restart_cause[: _CAUSE_BYTES // 3]
        elif self.requested:
            self.requested = self.requested[:-8]
        else:
            self.offer = b""

    def note_return(self) -> None:
        """It has the network's time again. After an outage, neighbours that slept through it are searching."""
        if self.missed_syncs > 1:
            self.advertises_until_s = self.clock.last_set_ms // 1000 + _ADVERTISING_S
        self.missed_syncs = self.searches = 0

    def sync_opening_ms(self) -> int:
        """When to start listening: at the window of last time's parent, less the clock's error bound."""
        start_ms = self.radio.sync_ms
        window_ms = 2 * max(self.level - 1, 0) * self.layout.next_phase_ms
        return start_ms + window_ms - self.clock.error_bound_ms(start_ms) - GUARD_MS

    def count_try(self, peer: bytes, acked: bool) -> None:
        counts = self.tried.get(peer)
        if counts is None and len(self.tried) < MAX_TRIED:
            counts = self.tried[peer] = [0, 0]
        if counts is not None and counts[0] < 255:
            counts[0] += 1
            counts[1] += acked

    def note_restart(self, why: str) -> None:
        self.restarts = (self.restarts + 1) & 0xFFFF
        self.restart_cause = why.encode()[:_CAUSE_BYTES]

    def save_to_flash(self, with_schedule: bool) -> None:
        """Save what must survive a power loss."""
        layout = self.layout
        period_ms = layout.sync_rounds * layout.round_ms
        blob = struct.pack(
            _FLASH_FORMAT,
            *self._identity(),
            self.battery.left_uj(),
            self.clock.last_set_ms or self.replay_floor_ms,
            # Every neighbour speaks in a sync. If those are too rare to wait for, the ones that work speak each round.
            period_ms if period_ms <= LONGEST_SEARCH_MS - SEARCH_MS else layout.round_ms,
            self.restarts,
            self.battery.changes,
        )
        if with_schedule:
            self.memory.save_blob("schedule", layout.to_bytes() + self.schedule)
        self.memory.save_blob("kept", blob)

    def _identity(self) -> tuple[int, bytes, bytes, int]:
        settings = self.settings
        return _FLASH_VERSION, settings.address, settings.key.fingerprint(), settings.battery_uj

    def _read_flash(self) -> tuple[int, ...]:
        """Energy, time, period, restarts and changes as they were saved, unless the identity has changed."""
        blob = self.memory.blob("kept", _FLASH_BYTES)
        kept = struct.unpack(_FLASH_FORMAT, blob) if len(blob) == _FLASH_BYTES else ()
        return kept[4:] if kept[:4] == self._identity() else (self.settings.battery_uj, 0, 0, 0, 0)

    def _load_from_flash(self) -> None:
        left_uj, self.replay_floor_ms, self.period_ms, self.restarts, self.battery.changes = self._read_flash()
        self.battery.left_pj = left_uj * 1_000_000
        self.memory.save_number("start_mj", min(max(left_uj // 1000, -0x7FFFFFFF), 0x7FFFFFFF))
        # With these it can work as soon as it has the time. Its check stays 0, so the next sync brings a current one.
        blob = self.memory.blob("schedule", SYNC_LAYOUT_BYTES + schedule.MAX_BYTES) if self.replay_floor_ms else b""
        if blob:
            self.layout, self.schedule = SyncLayout(blob[:SYNC_LAYOUT_BYTES]), blob[SYNC_LAYOUT_BYTES:]
