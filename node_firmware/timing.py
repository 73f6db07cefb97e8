"""When things happen. A round's first half holds its slots; the second half of every `sync_rounds`-th holds a sync."""

import struct

NOT_STARTED = -0x20000000  # the round number in a layout until the time of round 0 is fixed

GUARD_MS = 15  # a listener opens this early
SLOT_GRACE_MS = 300  # for retries: both ends of a slot wait this much longer than their clocks call for
ACK_WAIT_MS = 20  # for a tick and the code at the far end; a board that sees acks come late waits longer
STALE_MS = 1000  # a frame that is older than this, beyond both clocks' error bounds, is a replay
DATA_TRIES = 14  # at least
FINAL_ACKS = 3
BEACON_COPIES = 4
FREQUENT_SYNC_ROUNDS = 2
LOST_AFTER_SYNCS = 3
ADVERT_INTERVAL_MS = 62_000  # an advertising node is never silent for longer
SEARCH_MS = 65_000
LONGEST_SEARCH_MS = 1_500_000  # the first after a power loss
BOOT_MARGIN_MS = 20  # a node ends a deep sleep this much earlier than its last boot time requires
BOOT_PAUSE_MS = 3000  # after power-on, so that a host can interrupt the program before the first sleep

# How fast the error bound grows once the drift is estimated. The least allows for the timer's calibration, which is off
# by up to 375 ppm in each sleep, and for the noise that this leaves in the estimate. The drift itself follows the
# temperature: a timer of 5,000 ppm changes by up to 260 ppm an hour, and by 2,000 ppm over a day.
LEAST_RESIDUAL_DRIFT_PPM = 500
_MOST_RESIDUAL_DRIFT_PPM = 2500
_MS_PER_PPM = 12_000  # 300 ppm an hour

# The late readings that a gateway takes in a round, which its heap and the timetable must have room for.
MAX_LATE_BYTES = 4500
_LATE_BYTES_PER_S = 30

# Flags of a sync.
SCHEDULES_FOLLOW = 1
ALL_ADVERTISE = 2
UPDATE_WAITS = 4  # The bridge has a bundle for the gateway to fetch.

_SYNC_LAYOUT = ">QiIIHBBBHHHHH"
SYNC_LAYOUT_BYTES = 35
NOTICE_BYTES = 22  # the fields of a layout that give its start and the calendar


class SyncLayout:
    """A sync's layout, and the calendar that follows it. A gateway's beacons carry it, and nodes pass it on.

    A sync has three passes, each a window for every level of the tree:
    outwards (beacons, then association, `phase_ms` each), inwards (reports, `up_ms`), and outwards again
    (schedules, `down_ms`). Before the last, the gateway has `serial_ms` to fetch the schedules from its bridge.

    A notice may follow the layout. It names a later sync that changes the calendar, for nodes that will miss that one.
    """

    def __init__(self, data: bytes = bytes(SYNC_LAYOUT_BYTES)) -> None:
        if not is_layout(data):
            raise ValueError("broken layout")
        self.notice = data[SYNC_LAYOUT_BYTES:]
        (
            self.start_ms,
            self.next_round,  # the number of the round after this sync
            self.length_ms,  # from the sync's start to that round's
            self.round_ms,
            self.sync_rounds,
            self.flags,
            self.levels,
            self.max_neighbours,  # how many neighbours a report may list
            self.phase_ms,
            self.next_phase_ms,  # the next sync's, from which a node works out when to wake
            self.up_ms,
            self.serial_ms,
            self.down_ms,
        ) = struct.unpack_from(_SYNC_LAYOUT, data)

    def to_bytes(self) -> bytes:
        return struct.pack(
            _SYNC_LAYOUT,
            self.start_ms,
            self.next_round,
            self.length_ms,
            self.round_ms,
            self.sync_rounds,
            self.flags,
            self.levels,
            self.max_neighbours,
            self.phase_ms,
            self.next_phase_ms,
            self.up_ms,
            self.serial_ms,
            self.down_ms,
        )

    def noticed(self) -> "SyncLayout":
        """The sync that the notice names. Its windows are unknown, and taken to be this one's."""
        layout = SyncLayout(self.notice + self.to_bytes()[NOTICE_BYTES:])
        layout.flags = 0
        return layout

    def beacons_ms(self, level: int) -> int:
        """When the nodes of a level start to beacon. The next level associates with them a phase later."""
        return self.start_ms + 2 * level * self.phase_ms

    def reports_ms(self, level: int) -> int:
        """When the nodes of a level start to take their children's reports."""
        return self.beacons_ms(self.levels) + (self.levels - 1 - level) * self.up_ms

    def schedules_ms(self, level: int) -> int:
        """When the nodes of a level start to hand schedules to their children."""
        return self.reports_ms(-1) + self.serial_ms + level * self.down_ms

    def down_turn_ms(self, turn_ms: int) -> int:
        """A child's turn for schedules. The turns spread with the window, so that few wait for those before them."""
        return turn_ms * self.down_ms // max(self.up_ms, 1)

    def end_ms(self) -> int:
        return self.start_ms + self.length_ms

    def round_start_ms(self, round_number: int) -> int:
        return self.start_ms + self.length_ms + (round_number - self.next_round) * self.round_ms

    def round_at(self, time_ms: int) -> int:
        return self.next_round + (time_ms - self.start_ms - self.length_ms) // self.round_ms

    def next_sync_ms(self) -> int:
        return self.end_ms() + self.sync_rounds * self.round_ms - second_half_ms(self.round_ms)

    def following(self) -> "SyncLayout":
        """The next sync, for a gateway that hears nothing from its bridge."""
        layout = SyncLayout(self.to_bytes())
        layout.start_ms = self.next_sync_ms()
        layout.next_round += self.sync_rounds
        layout.length_ms = second_half_ms(self.round_ms)
        layout.phase_ms = self.next_phase_ms
        layout.flags &= ~(SCHEDULES_FOLLOW | UPDATE_WAITS)
        return layout


def is_layout(data: bytes) -> bool:
    return len(data) - SYNC_LAYOUT_BYTES in (0, NOTICE_BYTES)


def error_growth_ms(age_ms: int, residual_drift_ppm: int) -> int:
    """How much a clock's error bound grows in this time."""
    if age_ms <= 0 or not residual_drift_ppm:  # A gateway's clock has none.
        return 0
    drift_ppm = residual_drift_ppm + age_ms // _MS_PER_PPM
    if drift_ppm > _MOST_RESIDUAL_DRIFT_PPM:
        drift_ppm = max(residual_drift_ppm, _MOST_RESIDUAL_DRIFT_PPM)
    return age_ms * drift_ppm // 1_000_000


def late_bytes(round_ms: int) -> int:
    return min(round_ms * _LATE_BYTES_PER_S // 1000, MAX_LATE_BYTES)


def first_half_ms(round_ms: int) -> int:
    return round_ms - second_half_ms(round_ms)


def second_half_ms(round_ms: int) -> int:
    return round_ms // 2
