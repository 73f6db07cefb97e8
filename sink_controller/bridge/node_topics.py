"""A batch as messages on the nodes' own topics. Those are for users, and flow whether the controller is up or not."""

import json
from collections import OrderedDict
from collections.abc import Callable, Iterator

from ..messaging.calendar import iso_time
from ..messaging.payloads import Batch, Reading
from ..messaging.topics import Topics
from ..messaging.transport import Message

_REMEMBERED_READINGS = 8192  # A repeat comes within a few rounds, or with the next request.


class NodeTopics:
    def __init__(self, topics: Topics, knows: Callable[[str], bool]) -> None:
        self._topics, self._knows = topics, knows
        self._reading_times: dict[str, str] = {}  # by node: of its last reading that was not late
        self._published: OrderedDict[tuple[str, int], None] = OrderedDict()

    def messages(self, batch: Batch) -> Iterator[Message]:
        energies = {}
        for reading in sorted(batch.readings, key=lambda reading: reading.time_s or 0):
            if self._is_repeat(reading):
                continue
            number, time_ms = (
                (batch.round, batch.time_ms) if reading.time_ms is None else (reading.round, reading.time_ms)
            )
            time = iso_time(time_ms)
            fields = {"v": 1, "node": reading.node, "round": number, "time": time, "values": reading.values}
            if batch.is_late(reading):
                fields["late"] = True
            else:
                self._reading_times[reading.node], energies[reading.node] = time, reading.remaining_j
            yield Message(self._topics.node(reading.node, "reading"), _json(fields))
        energies |= {report.node: report.remaining_j for report in batch.reports}
        time = iso_time(batch.time_ms)
        for node, remaining_j in energies.items():
            if self._knows(node):
                fields = {"v": 1, "node": node, "round": batch.round or 0, "time": time, "remaining_j": remaining_j}
                fields["last_reading_time"] = self._reading_times.get(node)
                yield Message(self._topics.node(node, "energy"), _json(fields), retain=True, qos=0)

    def _is_repeat(self, reading: Reading) -> bool:
        if reading.time_s is None:
            return False
        key = reading.node, reading.time_s
        if key in self._published:
            return True
        self._published[key] = None
        if len(self._published) > _REMEMBERED_READINGS:
            self._published.popitem(last=False)
        return False


def _json(fields: object) -> bytes:
    return json.dumps(fields).encode()
