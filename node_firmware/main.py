"""Where a board starts. Ctrl-C passes through, so that a host can always reach the REPL."""

import sys

import machine

from .settings import Settings

_PAUSE_MS = 60_000


def run() -> None:
    try:
        settings = Settings()
    except (OSError, ValueError, KeyError) as error:
        # A board without an identity stays awake, ready to be flashed.
        print("wsn3d: no usable settings (%r); run wsn3d flash" % error)
        return
    try:
        if settings.is_gateway:
            from .gateway import Gateway

            Gateway(settings).run()
        else:
            from .node import Node

            Node(settings).run()
    except Exception as error:
        # A node handles its own errors; this catches one in that handling, or in its saved state.
        sys.print_exception(error)
        machine.RTC().memory(b"\0")
        machine.deepsleep(1000 if settings.is_gateway else _PAUSE_MS)
