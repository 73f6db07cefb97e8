"""Readings as CSV, a row for each, streamed from the store."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import TextIO

from sink_controller.errors import InputError
from sink_controller.messaging.calendar import iso_time
from sink_controller.service.store_reader import ReadingFilter, SensorValues
from sink_controller.site import sensors
from sink_controller.text import csv_cell, quoted

from .folder import StoredRun, require_nodes

LEADING = ("time", "round", "node", "sink")
_PLACE = ("x_m", "y_m", "ground_m", "lon", "lat")
_CACHED_PARTS = 16_384


def time_ms_of(option: str, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} {quoted(text)}: give a time such as 2026-05-01 or 2026-05-01T06:00Z.") from None
    return round((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() * 1000)


def _places(run: StoredRun) -> dict[str, list[object]]:
    """The cells of each node's position. For one that has left the scenario, the store has only x and y."""
    site = run.site
    columns = [(site.x_m, 3), (site.y_m, 3), (site.ground_m, 3)]
    if site.lon is not None and site.lat is not None:
        columns += [(site.lon, 7), (site.lat, 7)]
    blanks = [""] * (len(columns) - 2)
    places: dict[str, list[object]] = {name: [*node.place[:2], *blanks] for name, node in run.store.nodes().items()}
    for number, name in enumerate(site.node_ids):
        places[name] = [str(round(float(values[number]), digits)) for values, digits in columns]
    return places


def write_readings(
    run: StoredRun, file: TextIO, since_ms: int | None = None, until_ms: int | None = None, nodes: Sequence[str] = ()
) -> int:
    """Those from `since_ms` on and before `until_ms`, in the order of time. Returns how many."""
    places = _places(run)
    require_nodes(nodes, list(places))
    chosen = ReadingFilter(since_ms, until_ms, nodes)

    # The header must also name sensors that have left the scenario, and that takes a pass of its own.
    listed = [name for name, _ in sensors.quantities(run.site.scenario.sensors)]
    names = listed + sorted(run.store.sensor_names(chosen) - set(listed))
    place_names = _PLACE if run.site.lon is not None else _PLACE[:3]
    headings = [f"{name} (sensor)" if name in LEADING + _PLACE else csv_cell(name) for name in names]

    # Times, places and even values repeat, so each part of a row is formatted once.
    @lru_cache(_CACHED_PARTS)
    def where(node: str, sink: str) -> str:
        return _cells([csv_cell(node), csv_cell(sink), *places.get(node, [""] * len(place_names))])

    def measured(values: SensorValues) -> str:
        return ",".join(["" if value is None else repr(value) for value in map(values.get, names)])

    file.write(_cells([*LEADING, *place_names, *headings]) + "\n")
    when, count = lru_cache(16)(iso_time), 0
    for time_ms, number, node, sink, cells in run.store.readings(chosen, measured):
        file.write(f"{when(time_ms)},{number},{where(node, sink)},{cells}\n")
        count += 1
    return count


def _cells(cells: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n")
