"""Why sensors of an emulated run failed or were late, in words for `run`."""

import re
from collections import defaultdict

from sink_controller.site.sensors import SensorTable
from sink_controller.text import listing

_FAILURE = re.compile(r"sensor \S+( \S+)? failed: .*")  # as node_firmware/sensors.py and its drivers print it
_LONGEST_LINE = 300
_MOST_FAILURES = 20  # A message that quotes a measurement is new each time.


class SensorTroubles:
    def __init__(self) -> None:
        self._unended: dict[str, bytes] = defaultdict(bytes)  # by node: the start of a line
        self._failures: dict[str, set[str]] = defaultdict(set)  # nodes, by line
        self._late: dict[str, set[str]] = defaultdict(set)  # nodes, by sensor
        self._hung: dict[str, set[str]] = defaultdict(set)
        self._needed_ms: dict[str, int] = defaultdict(int)

    def note_console(self, node: str, data: bytes) -> None:
        *lines, unended = (self._unended[node] + data).split(b"\n")
        self._unended[node] = unended[:_LONGEST_LINE]
        for line in lines:
            found = _FAILURE.search(line[:_LONGEST_LINE].decode(errors="replace").strip())
            if found and (found[0] in self._failures or len(self._failures) < _MOST_FAILURES):
                self._failures[found[0]].add(node)

    def note_overrun(self, node: str, sensor: SensorTable, needed_ms: int | None) -> None:
        (self._hung if needed_ms is None else self._late)[sensor.name].add(node)
        self._needed_ms[sensor.name] = max(self._needed_ms[sensor.name], needed_ms or 0)

    @property
    def warnings(self) -> list[str]:
        failures = [f"node {listing(sorted(nodes))} printed: {line}" for line, nodes in self._failures.items()]
        late = [
            f'the sensor "{name}" took longer than its read_ms on node {listing(sorted(nodes))}. A node that is late '
            f"misses its slots, and those of the nodes that it relays. Set read_ms = {self._needed_ms[name]}."
            for name, nodes in self._late.items()
        ]
        hung = [
            f'the watchdog ended a reading of the sensor "{name}" on node {listing(sorted(nodes))}. '
            "If its driver is slow and has not hung, set read_ms to the time that it takes."
            for name, nodes in self._hung.items()
        ]
        return failures + late + hung
