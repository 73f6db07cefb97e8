"""A bridge on a real serial port, by the wall clock."""

import time
from collections.abc import Callable

from .bridge import Bridge
from .serial_port import SerialPort

_READ_S = 0.02
_FIRST_WORD_S = 75  # a gateway speaks within five seconds of a reset, and otherwise once a round


def carry(bridge: Bridge, line: SerialPort, say: Callable[[str], None]) -> None:
    """For ever. The serial line comes first: a gateway waits only 100 ms for the time."""
    began = time.monotonic()
    has_greeted = has_warned = False
    while True:
        if (data := line.read(_READ_S)) and (reply := bridge.feed(data)):
            line.write(reply)
        bridge.pump()
        if bridge.talk.has_met_gateway and not has_greeted:
            has_greeted = True
            say(f"The gateway {bridge.sink_id} is talking.")
        elif not (has_greeted or has_warned) and time.monotonic() - began > _FIRST_WORD_S:
            has_warned = True
            say(
                "warning: no wsn3d gateway has spoken on this port yet. If a round has passed and the port is right, "
                f"flash the board with: wsn3d flash SCENARIO --node {bridge.sink_id}"
            )
