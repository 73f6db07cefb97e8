"""How long a node's reading takes, how much of that it sleeps, and how long each power pin is high.

This follows `read` in node_firmware/sensors.py step by step, and a test holds the two together.
"""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from .chips import Chip
from .speeds import ESP32_C3_SPEED

_SHORTEST_PAUSE_MS = 10


class Steps(NamedTuple):
    """One sensor's part in a reading. The node is busy while the driver starts and collects, and else free."""

    warm_up_ms: int
    start_ms: int
    convert_ms: int  # 0 if `start` gives the values
    collect_ms: int
    power_pin: int | None
    needs_drivers: bool
    signal_pins: tuple[int, ...]  # those that it may read, other than a bus


class Timeline(NamedTuple):
    total_ms: int
    light_sleep_ms: int
    powered_ms: dict[int | None, int]  # by power pin


def _with_margin(wait_ms: int) -> int:
    return wait_ms and wait_ms + wait_ms // 32 + 2


def timeline(sensors: Sequence[Steps], chip: Chip | None) -> Timeline:
    loading_ms = (chip.speed if chip else ESP32_C3_SPEED).drivers_ms
    if not _take_turns(sensors):
        return _together(sensors, loading_ms)
    total_ms = light_sleep_ms = 0
    powered_ms: dict[int | None, int] = {}
    for steps in sensors:
        turn = _together([steps], loading_ms)
        total_ms += turn.total_ms
        light_sleep_ms += turn.light_sleep_ms
        powered_ms[steps.power_pin] = powered_ms.get(steps.power_pin, 0) + turn.total_ms
        if steps.needs_drivers:
            loading_ms = 0
    return Timeline(total_ms, light_sleep_ms, powered_ms)


def _take_turns(sensors: Sequence[Steps]) -> bool:
    """Whether some signal pin has sensors with different power pins, whose signals would mix."""
    pairs = {(pin, steps.power_pin) for steps in sensors for pin in steps.signal_pins}
    return len(pairs) > len({pin for pin, _ in pairs})


def _together(sensors: Sequence[Steps], loading_ms: int) -> Timeline:
    now_ms = light_sleep_ms = 0
    powered_ms = {}
    jobs = [(_with_margin(steps.warm_up_ms), index, False) for index, steps in enumerate(sensors)]
    heapify(jobs)
    while jobs:
        due_ms, index, has_started = heappop(jobs)
        steps = sensors[index]
        if due_ms - now_ms >= _SHORTEST_PAUSE_MS:
            light_sleep_ms += due_ms - now_ms
        now_ms = max(now_ms, due_ms)
        if steps.needs_drivers:
            now_ms, loading_ms = now_ms + loading_ms, 0
        if has_started:
            now_ms += steps.collect_ms
        elif steps.convert_ms:
            now_ms += steps.start_ms
            heappush(jobs, (now_ms + _with_margin(steps.convert_ms), index, True))
        else:
            now_ms += steps.start_ms + steps.collect_ms
        powered_ms[steps.power_pin] = now_ms
    return Timeline(now_ms, light_sleep_ms, powered_ms)
