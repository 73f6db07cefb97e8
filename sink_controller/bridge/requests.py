"""The controller's requests for logged readings, each kept until a sync has carried it to its node. No I/O."""

from collections.abc import Mapping

from node_firmware import records

from ..messaging.payloads import Log
from ..messaging.schedules import Request


class Requests:
    """A request travels once. If that was in vain, the controller makes another."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}  # by address: of the last schedule that was offered
        self._pending: dict[bytes, Request] = {}
        self._sent: set[bytes] = set()  # in the sync that is under way
        self.due: set[bytes] = set()  # those for whose sake the next sync has a pass for schedules

    def offer(self, address: bytes, schedule_number: int, request: Request | None) -> None:
        if request and self._numbers.get(address) == schedule_number and self._pending.get(address, request) == request:
            return  # the same message again
        self._numbers[address] = schedule_number
        self._pending.pop(address, None)
        self._sent.discard(address)
        self.due.discard(address)
        if request:
            self._pending[address] = request
            if request.ranges and not request.waits:
                self.due.add(address)

    def records_for(self, logs: Mapping[bytes, Log]) -> list[bytes]:
        """For the nodes that have reported in this sync, cut to what their logs hold."""
        found = []
        for address, log in logs.items():
            if request := self._pending.get(address):
                self._sent.add(address)
                ranges = [(after_s, min(last_s, log.newest_s)) for after_s, last_s in request.ranges]
                ranges = [(after_s, last_s) for after_s, last_s in ranges if after_s < last_s]
                if ranges or not request.ranges:
                    found.append(records.request(address, request.per_round, ranges))
        return found

    def end_sync(self) -> None:
        """The request of a node that did not report stays, but no longer keeps the others awake."""
        for address in self._sent:
            del self._pending[address]
        self._sent.clear()
        self.due.clear()
