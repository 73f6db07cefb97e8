"""A fixed piece of work with the firmware's mix: calls, attributes, small integers, lists, dicts, bytes and struct."""

import struct
import time

_TURNS = 200


class _Average:
    def __init__(self) -> None:
        self.mean = 0
        self.recent = [0] * 8

    def add(self, index: int, value: int) -> int:
        self.recent[index & 7] = value
        self.mean += (value - self.mean) >> 2
        return self.mean


def _checksum(data: bytes) -> int:
    low = high = 0
    for byte in data:
        low = (low + byte) % 255
        high = (high + low) % 255
    return high << 8 | low


def timed_work_us() -> int:
    began = time.ticks_us()
    average, value = _Average(), 1
    counts: dict[bytes, int] = {}
    for turn in range(_TURNS):
        value = (value * 75 + 74) % 65_537
        record = struct.pack(">BHi", turn & 15, value & 0xFFFF, average.add(turn, value))
        key = record[:1]
        counts[key] = counts.get(key, 0) + 1
        if _checksum(record) & 1:
            value += len([each for each in average.recent if each > average.mean])
        else:
            value += struct.unpack(">BHi", record)[0]
    return time.ticks_diff(time.ticks_us(), began)
