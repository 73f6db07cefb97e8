"""Where a board starts. Ctrl-C passes through, so that a host can always reach the REPL."""

import sys

import machine

from . import heap, trial
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_PAUSE_MS = 60_000


def run(role: "Callable[[Settings], Any]") -> None:
    """`role` is Node or Gateway. A board is given the code of only one."""
    heap.tidy()
    try:
        settings = Settings()
    except (OSError, ValueError, KeyError) as error:
        # A board without an identity stays awake, ready to be flashed.
        print("wsn3d: no usable settings (%r); run wsn3d flash" % error)
        return
    heap.tidy()
    try:
        role(settings).run()
    except Exception as error:
        if trial.current():
            raise  # to the loader
        # A node handles its own errors; this catches one in that handling, or in its saved state.
        sys.print_exception(error)
        machine.RTC().memory(b"\0")
        machine.deepsleep(1000 if settings.is_gateway else _PAUSE_MS)
