"""The status and the schedules that a bridge follows.

A broker replays what it has retained, from runs long gone too. So a new status, and a schedule that seems older than
the one in hand, stay pending until a controller's answer names them.
"""

from ..messaging.payloads import Answer, ControllerStatus
from ..messaging.schedules import Schedule
from .gateway_protocol import GatewayProtocol


class RetainedState:
    def __init__(self, protocol: GatewayProtocol, takes_any_run: bool) -> None:
        self._protocol = protocol
        self._takes_any_run = takes_any_run
        self.pending_status: ControllerStatus | None = None
        self._pending: dict[str, Schedule] = {}
        self._schedules: dict[str, Schedule] = {}
        self._overridden: dict[str, Schedule] = {}  # the controller's latest, for nodes that follow one written by hand

    def take_status(self, status: ControllerStatus) -> bool:
        """Returns whether it has become pending. Raises ValueError for a stale one."""
        held, pending = self._protocol.status, self.pending_status
        if status.calendar is None or status.state == "stopped" or (held and _version(held) == _version(status)):
            self.pending_status = None
            return False
        self.pending_status = status
        if held and held.run == status.run and held.revision > status.revision:
            raise ValueError("it is older than the status before it")
        return pending is None or _version(pending) != _version(status)

    def take_schedule(self, name: str, schedule: Schedule) -> None:
        """Raises ValueError for a stale one. One that names no run was written by hand, and is always taken."""
        status, held = self._protocol.status, self._schedules.get(name)
        if self._takes_any_run or schedule.run is None:
            self._offer(name, schedule)
        elif status is None or status.run != schedule.run:
            self._pending[name] = schedule
            if status and self.pending_status is None:
                raise ValueError("it belongs to another run")
        elif held and held.run == schedule.run and held.number > schedule.number:
            self._pending[name] = schedule
            raise ValueError("it is older than the schedule before it")
        else:
            self._offer(name, schedule)

    def confirm(self, answer: Answer) -> bool:
        """Accept what is pending and named in this answer. Returns whether that includes the status."""
        held, pending = self._protocol.status, self.pending_status
        is_named = pending is not None and _version(pending) == (answer.run, answer.status)
        if pending and is_named:
            self.pending_status = None
            self._protocol.follow(pending)
        is_new_run = is_named and (held is None or held.run != answer.run)
        for name, schedule in list(self._pending.items()):
            if schedule.run == answer.run and (is_new_run or answer.schedules.get(name) == schedule.number):
                self._offer(name, schedule)
        return is_named

    def holds(self, answer: Answer) -> bool:
        """Whether the status and the schedules that an answer names are in hand."""
        status = self._protocol.status
        if status is None or status.run != answer.run or status.revision < answer.status:
            return False
        return all(
            (held := self._schedules.get(name)) and held.run == answer.run and held.number >= number
            for name, number in answer.schedules.items()
        )

    def _offer(self, name: str, schedule: Schedule) -> None:
        self._pending.pop(name, None)
        held, self._schedules[name] = self._schedules.get(name), schedule
        overridden = self._overridden.pop(name, held if schedule.run is None else None)
        if overridden and overridden.run is not None:
            if schedule.run is None:
                self._overridden[name] = overridden
            elif schedule.number > overridden.number and schedule.wire_number == overridden.number_on_wire:
                self._overridden[name] = (
                    schedule  # Only its request is new, which is no reason to undo a person's work.
                )
                return
        self._protocol.offer(name, schedule)


def _version(status: ControllerStatus) -> tuple[str, int]:
    return status.run, status.revision
