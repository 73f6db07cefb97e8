"""Polling of streams that the firmware defines, with an `ioctl` method."""

from ._link import as_int, board, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_STREAM_POLL = 3
_TICK_US = 10_000  # A board asks each stream again at every tick of its scheduler.

_select, _now_us = board.system.select, board.clock.uptime_us


def _own_events(stream: Any, mask: int) -> int:
    events = as_int(stream.ioctl(_STREAM_POLL, mask))
    if events < 0:
        raise OSError(-events)
    return events


def select(streams: list[Any], watched: list[tuple[Any, int]], timeout_us: int) -> list[tuple[int, int]]:
    """As the board's `select`, where the firmware's own streams have None for a name."""
    own = [index for index, entry in enumerate(watched) if entry[0] is None]
    others = [index for index, entry in enumerate(watched) if entry[0] is not None]
    boards = [watched[index] for index in others]
    # A flag changes only when some code runs, so there is no need to ask it at each tick.
    are_flags = all(type(streams[index]).__name__ == "ThreadSafeFlag" for index in own)
    deadline_us = _now_us() + timeout_us

    def own_ready() -> list[tuple[int, int]]:
        asked = [(index, _own_events(streams[index], watched[index][1])) for index in own]
        return [entry for entry in asked if entry[1]]

    while True:
        ready = own_ready()
        wait_us = 0 if ready else -1 if timeout_us < 0 else max(0, deadline_us - _now_us())
        if not are_flags or "threads" in state:
            step_us = _TICK_US - _now_us() % _TICK_US
            wait_us = step_us if wait_us < 0 else min(wait_us, step_us)
        found = [(others[place], events) for place, events in _select(boards, wait_us, True)]
        if found or not wait_us:
            return sorted(found + (own_ready() if wait_us else ready))
