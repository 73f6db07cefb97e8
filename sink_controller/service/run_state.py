"""Everything that the controller holds in memory about one run. Its parts share one such object."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from ..messaging.calendar import Calendar
from ..messaging.payloads import ControllerStatus
from ..messaging.schedules import Schedule
from .fleet_state import FleetState
from .state import Progress
from .timeline import Timeline


@dataclass
class RunState:
    progress: Progress
    status: ControllerStatus
    fleet: FleetState
    timeline: Timeline
    schedules: dict[str, Schedule]  # the latest for each node
    dropped: Counter[str]  # by kind, such as frames or messages

    @property
    def calendar(self) -> Calendar:
        assert self.status.calendar
        return self.status.calendar

    @property
    def last_round(self) -> int:
        return self.progress.last_round(self.calendar)

    @property
    def schedule_number(self) -> int:
        """The number of the newest schedules, or 0 if there are none. Schedules made together share a number."""
        return max((schedule.number for schedule in self.schedules.values()), default=0)

    def revise_status(self, **fields: Any) -> None:
        self.status = self.status.model_copy(update=fields | {"revision": self.status.revision + 1})
