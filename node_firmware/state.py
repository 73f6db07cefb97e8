"""What a node remembers: everything through deep sleep and resets, in RTC memory; a little through power loss."""

import random
import struct
from binascii import crc32

import esp32
import machine
from micropython import const

from . import battery, clock
from .radio import Radio
from .records import MAX_TRIED
from .settings import Settings
from .timing import GUARD_MS, SYNC_LAYOUT_BYTES, SyncLayout

_VERSION = const(1)
_FORMAT = ">BqqqqIIHHHHHBBBBBBBHBB"
_BYTES = const(62)
# Version, address, key fingerprint, capacity, energy, time, sync period, restarts, battery changes.
_FLASH_FORMAT = ">B4s8sqqqIHB"
_CAUSE_BYTES = const(60)

NO_SENSOR = const(255)


class State:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._rtc = machine.RTC()
        self._flash: esp32.NVS | None = None
        # RTC memory may outlast a short dip in power, but the clock that it refers to does not.
        saved = self._rtc.memory() if machine.reset_cause() != machine.PWRON_RESET else b""
        self.is_cold = len(saved) < 5 or saved[0] != _VERSION or saved[-4:] != struct.pack(">I", crc32(saved[:-4]))
        self.replay_floor_ms = 0  # after power loss: frames from before this time are replays
        self.period_ms = 0  # after power loss: how far apart the syncs were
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
        self.schedule = saved[at + cause_bytes : -4]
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
        for peer, counts in self.tried.items():
            data += peer + bytes(counts)
        data += self.restart_cause + self.schedule
        self._rtc.memory(data + struct.pack(">I", crc32(data)))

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

    def save_to_flash(self) -> None:
        """Save what must survive a power loss. Once a sync, that erases each NVS page some 50 times a year."""
        settings = self.settings
        blob = struct.pack(
            _FLASH_FORMAT,
            _VERSION,
            settings.address,
            settings.key.fingerprint(),
            settings.battery_uj,
            self.battery.left_uj(),
            self.clock.last_set_ms or self.replay_floor_ms,
            min(self.layout.sync_rounds * self.layout.round_ms, 0xFFFFFFFF),
            self.restarts,
            self.battery.changes,
        )
        self._nvs().set_blob("kept", blob)
        self._nvs().commit()

    def failed_starts(self) -> int:
        """How many times in a row the board has lost power before its first search was over."""
        try:
            return self._nvs().get_i32("starts")
        except OSError:
            return 0

    def save_failed_starts(self, count: int) -> None:
        self._nvs().set_i32("starts", count)
        self._nvs().commit()

    def _nvs(self) -> esp32.NVS:
        """Opened once, because MicroPython's ESP32 port never frees an NVS handle."""
        if self._flash is None:
            self._flash = esp32.NVS("wsn3d")
        return self._flash

    def _read_flash(self) -> tuple[int, ...]:
        """Energy, time, period, restarts and changes as they were saved, unless the identity has changed."""
        settings = self.settings
        identity = (_VERSION, settings.address, settings.key.fingerprint(), settings.battery_uj)
        blob = bytearray(struct.calcsize(_FLASH_FORMAT))
        fresh = (settings.battery_uj, 0, 0, 0, 0)
        try:
            self._nvs().get_blob("kept", blob)
        except OSError:
            return fresh
        kept = struct.unpack(_FLASH_FORMAT, blob)
        return kept[4:] if kept[:4] == identity else fresh

    def _load_from_flash(self) -> None:
        left_uj, self.replay_floor_ms, self.period_ms, self.restarts, self.battery.changes = self._read_flash()
        self.battery.left_pj = left_uj * 1_000_000
