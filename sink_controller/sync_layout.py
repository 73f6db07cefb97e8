"""How long a sync's windows must be for a tree's shape. Bridges lay syncs out with it; the planner prices them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

from node_firmware import frames, offers, records

_LEAST_PHASE_MS = 120  # room for five tries at association
# A chip's exchanges take twice as long. It gets this phase if the round has room for the leanest sync this many times.
_EASED_PHASE_MS, _EASED_PHASE_SPARE = 200, 1.5
_MOST_STRETCH = 2
_PHASE_MS_PER_NODE = 6  # four beacons, at a load that hidden terminals can bear
_FRAME_MS = 18  # a frame, its ack, the interpreter's work, and half a scheduler tick at each end
_SERIAL_MS_PER_BYTE = 0.12  # base64 at 115,200 baud
_SERIAL_TURN_MS = 12  # a request and its response through a USB adapter
_SPARE_LEVELS = 4  # a dead relay may push its descendants deeper
_REPORT_BYTES = 60  # with its log record
_USUAL_NEIGHBOURS = 16
_HEAP_BYTES = 10_000  # the gateway holds all reports at once
# The window in which an update's bundle spreads. Boards leave it when they are done, so it can be generous.
_BUNDLE_START_MS, _BUNDLE_MS_PER_BLOCK = 20_000, 400
_UNPACKING_MS = 4000  # after it, before the next round


@dataclass(frozen=True)
class Windows:
    """The fields of a `SyncLayout` that depend on the tree."""

    levels: int
    max_neighbours: int
    phase_ms: int
    up_ms: int
    serial_ms: int
    down_ms: int

    def length_ms(self, depth: int) -> int:
        """Only the levels that are in use send schedules."""
        return self.levels * (2 * self.phase_ms + self.up_ms) + self.serial_ms + depth * self.down_ms


def _report_bytes(shape: Sequence[int], max_neighbours: int) -> int:
    return sum(shape) * (_REPORT_BYTES + 5 * min(max_neighbours, _USUAL_NEIGHBOURS))


def full_windows(shape: Sequence[int], schedule_bytes: int, max_neighbours: int, spare_levels: int) -> Windows:
    """`shape` is the number of nodes at each level, from the gateway's neighbours outwards."""
    count, crowd = sum(shape), max(shape, default=1)
    report_bytes = _report_bytes(shape, max_neighbours)
    fragments = ceil(schedule_bytes / records.FRAGMENT_BYTES) + (count // 2 if schedule_bytes else 0)
    up_ms = 300 + _FRAME_MS * (crowd + 3 * ceil(report_bytes / frames.MAX_PAYLOAD_BYTES) // 2)
    transfer_ms = _SERIAL_MS_PER_BYTE * (report_bytes + schedule_bytes) + _SERIAL_TURN_MS * (fragments + count // 4)
    return Windows(
        levels=min(len(shape) + min(spare_levels, max(count - len(shape), 1)), 250),
        max_neighbours=max_neighbours,
        phase_ms=max(20 * ceil(_PHASE_MS_PER_NODE * crowd / 20), _LEAST_PHASE_MS),
        up_ms=up_ms,
        serial_ms=300 + ceil(transfer_ms),
        down_ms=up_ms + _FRAME_MS * fragments,
    )


def lay_out(shape: Sequence[int], schedule_bytes: int, room_ms: int, bundle_ms: int = 0) -> Windows:
    """Windows that fit `room_ms`. To make room, reports list fewer neighbours, spare levels go, then all shrink.

    They do not stretch into the `bundle_ms` that an update would like after them, but never shrink for it.
    """
    depth = max(len(shape), 1)
    room_ms -= min(300, room_ms // 10)  # for the gateway to close the round
    for max_neighbours, spare_levels in (
        (records.MAX_HEARD, _SPARE_LEVELS),
        (8, _SPARE_LEVELS),
        (4, _SPARE_LEVELS),
        (1, 2),
        (1, 1),
    ):
        windows = full_windows(shape, schedule_bytes, max_neighbours, spare_levels)
        if windows.length_ms(depth) <= room_ms and _report_bytes(shape, max_neighbours) <= _HEAP_BYTES:
            break
    # `phase_ms` is announced one sync ahead, so it must not depend on how many schedules this sync carries.
    leanest = full_windows(shape, 0, 1, 1)
    spare = room_ms / leanest.length_ms(depth)
    phase_ms = max(int(windows.phase_ms * min(spare, 1)), 24)
    if spare >= _EASED_PHASE_SPARE:
        phase_ms = max(phase_ms, _EASED_PHASE_MS)
    # Nodes sleep through most of the other windows, so those may stretch, for retries and for slow chips.
    phases = 2 * windows.levels
    left_ms, usual_ms = max(room_ms - phases * phase_ms, 0), windows.length_ms(depth) - phases * windows.phase_ms
    share = min(left_ms / usual_ms, max((left_ms - bundle_ms) / usual_ms, 1), _MOST_STRETCH)
    up_ms, serial_ms, down_ms = (
        min(max(int(span_ms * share), 30), 0xFFFF) for span_ms in (windows.up_ms, windows.serial_ms, windows.down_ms)
    )
    return replace(windows, phase_ms=min(phase_ms, 0xFFFF), up_ms=up_ms, serial_ms=serial_ms, down_ms=down_ms)


def wanted_bundle_window_ms(bundle_bytes: int) -> int:
    return _BUNDLE_START_MS + _BUNDLE_MS_PER_BLOCK * ceil(bundle_bytes / offers.BLOCK_BYTES)


def bundle_window_ms(bundle_bytes: int, room_ms: int) -> int:
    """`room_ms` runs from the end of the schedules to the next round."""
    return max(min(wanted_bundle_window_ms(bundle_bytes), room_ms - min(_UNPACKING_MS, room_ms // 4)), 0)


def shortest_round_ms(shape: Sequence[int]) -> int:
    """The round in whose second half the leanest sync fits unshrunk, with one plan for each node."""
    return 2 * (full_windows(shape, 50 * sum(shape), 1, 1).length_ms(len(shape)) + 300)
