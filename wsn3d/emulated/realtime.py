"""The emulated fleet by the wall clock."""

import time
from collections.abc import Callable
from typing import Any

from sink_controller.messaging.transport import Transport
from sink_controller.site.site import Site

from ..wall_clock import host_ms
from .emulation import Emulation
from .field import Field

STEP_S = 0.005  # well inside what a gateway allows for its bridge's answer
_CATCH_UP_S = 0.05  # of virtual time, between two looks at the clock


class Pace:
    """Keeps a field's virtual time at the wall clock."""

    def __init__(self, field: Field) -> None:
        self._fleet = field.fleet
        self._began = time.monotonic() - (host_ms() - field.start_ms) / 1000

    def catch_up(self) -> bool:
        """One step. Returns whether it had been on time."""
        behind_s = time.monotonic() - self._began - self._fleet.now_us / 1e6
        self._fleet.run(min(max(behind_s, 0), _CATCH_UP_S))
        return behind_s < _CATCH_UP_S


class PacedEmulation(Emulation):
    """It never waits for the controller: batches are answered when they are."""

    def __init__(self, site: Site, connect: Callable[[], Transport], **options: Any) -> None:
        super().__init__(site, connect, start_ms=host_ms(), **options)
        self.waits = False

    def run(self, rounds: int | None = None) -> None:
        pace = Pace(self.field)
        self._stop_at = None if rounds is None else self.tally.rounds + rounds
        while not self._is_done():
            self.bridges.pump(STEP_S if pace.catch_up() else 0)
