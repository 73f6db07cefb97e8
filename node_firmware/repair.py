"""Read the log back, for the readings that the controller's store lacks."""

import struct

from . import records
from .log import Log, path_of
from .state import State


def _content(segment: int, size: int = -1) -> bytes:
    try:
        with open(path_of(segment), "rb") as file:
            return file.read(size)
    except OSError:
        return b""


def _first_time_s(segment: int) -> int:
    """0 for an empty segment."""
    return records.time_of(_content(segment, records.DATED_BYTES))


def _readings_in(data: bytes, address: bytes, after_s: int, until_s: int, count: int) -> list[bytes]:
    """Those of another address were logged when the board was another node."""
    found: list[bytes] = []
    at = 0
    while len(found) < count and at < len(data) and records.DATED_BYTES <= data[at] <= len(data) - at:
        reading = data[at : at + data[at]]
        at += len(reading)
        if after_s < records.time_of(reading) <= until_s and records.node_of(reading) == address:
            found.append(reading)
    return found


def newest_s(log: Log, address: bytes) -> int:
    """The time of the last reading in flash, or 0."""
    head = log.head()
    data = _content(head) or (_content(head - 1) if head > log.first() else b"")
    found = _readings_in(data, address, 0, 0xFFFFFFFF, len(data))
    return records.time_of(found[-1]) if found else 0


def oldest_s(log: Log) -> int:
    """0 while nothing has been overwritten."""
    first = log.first()
    return (_first_time_s(first) or records.time_of(log.unwritten)) if first else 0


def _between(log: Log, address: bytes, after_s: int, until_s: int, count: int) -> list[bytes]:
    low, high = log.first(), log.head()
    head = high
    while low < high:
        middle = (low + high + 1) // 2
        if 0 < _first_time_s(middle) <= after_s:
            low = middle
        else:
            high = middle - 1
    found: list[bytes] = []
    for segment in range(low, head + 1):
        data = _content(segment)
        if records.time_of(data) > until_s:
            break
        found += _readings_in(data, address, after_s, until_s, count - len(found))
        if len(found) == count:
            break
    return found + _readings_in(log.unwritten, address, after_s, until_s, count - len(found))


def next_readings(state: State) -> tuple[list[bytes], bytes]:
    """This round's share of what was asked for, and the ranges that are left once it has been sent."""
    found: list[bytes] = []
    ranges = state.requested
    while ranges and len(found) < state.requested_per_round:
        after_s, until_s = struct.unpack_from(">II", ranges)
        found += _between(state.log, state.radio.address, after_s, until_s, state.requested_per_round - len(found))
        ranges = ranges[8:]
        if len(found) == state.requested_per_round and records.time_of(found[-1]) < until_s:
            ranges = struct.pack(">II", records.time_of(found[-1]), until_s) + ranges
    return found, ranges
