"""What a bridge takes for the controller's word.

A broker replays what it has retained, from runs long gone too. So a new status, and a schedule that seems older than
the one in hand, are only claims until a controller's answer names them.
"""

from ..messaging.payloads import Answer, ControllerStatus
from ..messaging.schedules import Schedule
from .gateway_protocol import GatewayProtocol


class RetainedState:
    def __init__(self, talk: GatewayProtocol, takes_any_run: bool) -> None:
        self._talk = talk
        self._takes_any_run = takes_any_run
        self.claimed_status: ControllerStatus | None = None
        self._claimed: dict[str, Schedule] = {}
        self._schedules: dict[str, Schedule] = {}

    def take_status(self, status: ControllerStatus) -> bool:
        """Returns whether it is a new claim. Raises ValueError for a stale one."""
        held, claimed = self._talk.status, self.claimed_status
        if status.calendar is None or status.state == "stopped" or (held and _edition(held) == _edition(status)):
            self.claimed_status = None
            return False
        self.claimed_status = status
        if held and held.run == status.run and held.revision > status.revision:
            raise ValueError("it is older than the status before it")
        return claimed is None or _edition(claimed) != _edition(status)

    def take_schedule(self, name: str, schedule: Schedule) -> None:
        """Raises ValueError for a stale one. One that names no run is a person's, and is always taken."""
        status, held = self._talk.status, self._schedules.get(name)
        if self._takes_any_run or schedule.run is None:
            self._offer(name, schedule)
        elif status is None or status.run != schedule.run:
            self._claimed[name] = schedule
            if status and self.claimed_status is None:
                raise ValueError("it belongs to another run")
        elif held and held.run == schedule.run and held.number > schedule.number:
            self._claimed[name] = schedule
            raise ValueError("it is older than the schedule before it")
        else:
            self._offer(name, schedule)

    def confirm(self, answer: Answer) -> bool:
        """Take the claims that this answer names. Returns whether the status was one."""
        held, claimed = self._talk.status, self.claimed_status
        is_named = claimed is not None and _edition(claimed) == (answer.run, answer.status)
        if claimed and is_named:
            self.claimed_status = None
            self._talk.follow(claimed)
        is_new_run = is_named and (held is None or held.run != answer.run)
        for name, schedule in list(self._claimed.items()):
            if schedule.run == answer.run and (is_new_run or answer.schedules.get(name) == schedule.number):
                self._offer(name, schedule)
        return is_named

    def holds(self, answer: Answer) -> bool:
        """Whether the status and the schedules that an answer names are in hand."""
        status = self._talk.status
        if status is None or status.run != answer.run or status.revision < answer.status:
            return False
        return all(
            (held := self._schedules.get(name)) and held.run == answer.run and held.number >= number
            for name, number in answer.schedules.items()
        )

    def _offer(self, name: str, schedule: Schedule) -> None:
        self._claimed.pop(name, None)
        self._schedules[name] = schedule
        self._talk.offer(name, schedule)


def _edition(status: ControllerStatus) -> tuple[str, int]:
    return status.run, status.revision
