"""Read the log back, for the readings that the controller's store lacks."""

import struct

from micropython import const

from . import records
from .log import Log, path_of
from .state import State

_PIECE_BYTES = const(256)  # A whole segment would not find room in a relay's heap.
_ALL = const(0xFFFF)


class _Selection:
    """Up to `count` of a node's readings, in runs, which take a third of the heap that single ones do."""

    def __init__(self, address: bytes, count: int) -> None:
        self._address = address
        self.left = count
        self.runs: list[bytes] = []
        self.last_s = 0

    def take(self, data: bytes, after_s: int, until_s: int) -> bytes | None:
        """Returns what follows the last whole record, or None if there is no need to read on."""
        runs, at = self.runs, 0
        while self.left and at < len(data) and records.DATED_BYTES <= data[at] <= len(data) - at:
            reading = data[at : at + data[at]]
            at += len(reading)
            time_s = records.time_of(reading)
            # Those of another address were logged when the board was another node.
            if time_s > after_s and records.node_of(reading) == self._address:
                if time_s > until_s:
                    return None
                if runs and len(runs[-1]) + len(reading) <= records.MAX_BYTES:
                    runs[-1] += reading
                else:
                    runs.append(reading)
                self.left, self.last_s = self.left - 1, time_s
        return data[at:] if self.left else None

    def read(self, segment: int, after_s: int, until_s: int) -> bool:
        """Returns whether to read on, in the next segment."""
        rest: bytes | None = b""
        try:
            with open(path_of(segment), "rb") as file:
                while rest is not None and len(rest) < records.MAX_BYTES:  # More than a record is rubbish.
                    piece = file.read(_PIECE_BYTES)
                    if not piece:
                        break
                    rest = self.take(rest + piece, after_s, until_s)
        except OSError:
            pass
        return rest is not None


def _first_time_s(segment: int) -> int:
    """0 for an empty segment."""
    try:
        with open(path_of(segment), "rb") as file:
            return records.time_of(file.read(records.DATED_BYTES))
    except OSError:
        return 0


def newest_s(log: Log, address: bytes) -> int:
    """The time of the last reading in flash, or 0."""
    head, selection = log.head(), _Selection(address, _ALL)
    selection.read(head if head == log.first() or _first_time_s(head) else head - 1, 0, 0xFFFFFFFF)
    return selection.last_s


def oldest_s(log: Log) -> int:
    """0 while nothing has been overwritten."""
    first = log.first()
    return (_first_time_s(first) or records.time_of(log.unwritten)) if first else 0


def _select(selection: _Selection, log: Log, after_s: int, until_s: int) -> None:
    low, high = log.first(), log.head()
    head = high
    while low < high:
        middle = (low + high + 1) // 2
        if 0 < _first_time_s(middle) <= after_s:
            low = middle
        else:
            high = middle - 1
    for segment in range(low, head + 1):
        if not selection.read(segment, after_s, until_s):
            return
    selection.take(log.unwritten, after_s, until_s)


def next_readings(state: State) -> tuple[list[bytes], bytes]:
    """This round's share of what was asked for, in runs, and the ranges that are left once it has been sent."""
    selection, ranges = _Selection(state.radio.address, state.requested_per_round), state.requested
    while ranges and selection.left:
        after_s, until_s = struct.unpack_from(">II", ranges)
        _select(selection, state.log, after_s, until_s)
        ranges = ranges[8:]
        if not selection.left and selection.last_s < until_s:
            ranges = struct.pack(">II", selection.last_s, until_s) + ranges
    return selection.runs, ranges
