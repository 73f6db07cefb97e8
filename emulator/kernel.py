"""Virtual time: a queue of events, in whole microseconds. Events of one instant run in the order of their making."""

import gc
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from types import CodeType
from typing import Any

from greenlet import getcurrent

FOREVER = 1 << 62
# Each boot makes thousands of short-lived objects. At the usual 700, the collector takes a sixth of the time.
_YOUNG_OBJECTS = 20_000


class Kernel:
    __slots__ = ("blocks", "hub", "linked_code", "now", "order", "queue", "shared", "skip_until", "until")

    def __init__(self) -> None:
        self.now = 0
        self.order = count()
        # The last entry never comes due, so the queue is never empty.
        self.queue: list[tuple[int, int, Callable[[Any], object], Any]] = [(FOREVER, -1, id, None)]
        self.hub = getcurrent()  # where a board goes when it blocks
        # The steps of each run of statements that is not yet in the running board's debt. One board runs at a time,
        # and it empties this before it blocks. So all boards can share it, and the code that is linked to it.
        self.blocks: deque[int] = deque()  # unlike a list, it keeps its memory when emptied
        self.linked_code: dict[int, tuple[CodeType, CodeType]] = {}  # by id of the first, which this keeps alive
        self.shared: dict[object, Any] = {}  # other things that a runtime makes once for all boards
        self.until = -1
        self.skip_until = -1  # how far a board may move the time by itself, if no event comes first

    def at(self, time_us: int, action: Callable[[Any], object], argument: Any = None) -> None:
        heappush(self.queue, (time_us, next(self.order), action, argument))

    def run(self, until_us: int, condition: Callable[[], object] | None = None) -> None:
        """Run to `until_us` inclusive, or until `stop` is called or `condition` holds after an event."""
        queue = self.queue
        self.hub = getcurrent()
        self.until = min(until_us, FOREVER - 1)
        self.skip_until = self.until if condition is None else -1  # A condition is tried only after events.
        thresholds = gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], _YOUNG_OBJECTS), *thresholds[1:])
        try:
            while queue[0][0] <= self.until:
                self.now, _, action, argument = heappop(queue)
                action(argument)
                if condition is not None and condition():
                    return
            if self.now < self.until < FOREVER - 1:
                self.now = self.until
        finally:
            gc.set_threshold(*thresholds)
            self.stop()

    def stop(self) -> None:
        self.until = self.skip_until = -1
