"""A bridge on a real serial port, by the wall clock."""

import time
from collections.abc import Callable

from ..messaging.calendar import INSTALL_ROUND_MS
from ..serial_port import SerialPort
from .bridge import Bridge

_READ_S = 0.02
_MEETING_S = 15
_BOOT_S = 10  # a gateway speaks within five seconds of a reset, and otherwise once a round


def run_bridge(bridge: Bridge, line: SerialPort, round_s: float, say: Callable[[str], None]) -> None:
    """For ever. The serial line comes first: a gateway waits only 100 ms for the time."""
    _await_controller(bridge, line, say)
    heard = time.monotonic()
    is_talking = has_warned = is_busy = False
    while True:
        if (data := line.read(0 if is_busy else _READ_S)) and (reply := bridge.feed(data)):
            line.write(reply)
            heard, has_warned = time.monotonic(), False
            if not is_talking:
                is_talking = True
                say(f"The gateway {bridge.sink_id} is talking.")
        # Judge silence only just after a read: `pump` may wait for a locked spool while the gateway talks.
        if not has_warned and (warning := _on_silence(bridge, round_s, time.monotonic() - heard)):
            is_talking, has_warned = False, True
            say(f"warning: no wsn3d gateway has spoken on {line.name} {warning}")
        is_busy = bridge.pump()


def _on_silence(bridge: Bridge, round_s: float, silent_s: float) -> str | None:
    """The end of a warning, if the gateway is overdue."""
    status = bridge.protocol.status
    # The controller's calendar outranks the scenario, which may have been edited since either started.
    if status and (calendar := status.calendar):
        # A change of timing adds up to two eras, and the one before them may still be running.
        lengths_ms = [calendar.last_join_round_ms or 0, *(era.round_ms for era in calendar.eras[-3:])]
        round_s = max(round_s, max(lengths_ms) / 1000)
    if bridge.protocol.has_met_gateway:
        return f"for {silent_s:.0f} s. Check its cable and its power." if silent_s > round_s + _BOOT_S else None
    if silent_s > min(round_s, INSTALL_ROUND_MS / 1000) + _BOOT_S:
        return (
            "yet. One speaks once a round, and within five seconds of a reset. "
            f"Check --port, or flash the board: wsn3d flash SCENARIO --node {bridge.sink_id}"
        )
    return None


def _await_controller(bridge: Bridge, line: SerialPort, say: Callable[[str], None]) -> None:
    """On a first start, wait briefly for the controller: without its calendar, syncs are twenty rounds apart.

    The gateway gets no response meanwhile, but its address and key are checked at once.
    """
    deadline = time.monotonic() + _MEETING_S
    while bridge.protocol.status is None:
        if time.monotonic() > deadline:
            say("No controller has answered. Until one does, nodes can join but take no readings.")
            return
        data = line.read(_READ_S)
        if not bridge.protocol.has_met_gateway:
            bridge.feed(data)
        bridge.pump()
