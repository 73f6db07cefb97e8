"""Readings as CSV, a row for each, streamed from the store."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple, TextIO

from sink_controller.errors import InputError
from sink_controller.messaging.calendar import iso_time
from sink_controller.service.store_reader import ReadingFilter
from sink_controller.site import quantities
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import sensors_of
from sink_controller.text import csv_cell, quoted

from .folder import StoredRun, require_nodes
from .value_columns import ValueColumns

LEADING = ("time", "round", "node", "sink")
CURVE_HEADINGS = ("curve", "raw", "value")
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


class Written(NamedTuple):
    readings: int
    without_raw: int  # those of them whose raw values were needed, and that the first release stored


def write_readings(
    run: StoredRun,
    file: TextIO,
    since_ms: int | None = None,
    until_ms: int | None = None,
    nodes: Sequence[str] = (),
    raw: bool = False,
    recalibrate: Scenario | None = None,
) -> Written:
    """Those from `since_ms` on and before `until_ms`, in the order of time."""
    places = _places(run)
    require_nodes(nodes, list(places))
    chosen = ReadingFilter(since_ms, until_ms, nodes)
    sensors = (recalibrate or run.site.scenario).sensors
    left = values_of_other_drivers(run, recalibrate) if recalibrate else {}
    values = ValueColumns(run.store, chosen, sensors, recalibrate is not None, raw, left)
    place_names = _PLACE if run.site.lon is not None else _PLACE[:3]

    # Times, places and even values repeat, so each part of a row is formatted once.
    @lru_cache(_CACHED_PARTS)
    def where(node: str, sink: str) -> str:
        return _cells([csv_cell(node), csv_cell(sink), *places.get(node, [""] * len(place_names))])

    file.write(_cells([*LEADING, *place_names, *values.headings(taken=LEADING + _PLACE)]) + "\n")
    when, count = lru_cache(16)(iso_time), 0
    for time_ms, number, node, sink, packed in run.store.readings(chosen):
        file.write(f"{when(time_ms)},{number},{where(node, sink)},{values.cells(node, packed)}\n")
        count += 1
    return Written(count, values.without_raw)


def write_curves(run: StoredRun, file: TextIO, recalibrate: Scenario | None = None) -> int:
    """A row for each point of each curve that an export may name. Returns how many curves."""
    curves = run.store.curves()
    for scenario in filter(None, (run.site.scenario, recalibrate)):
        curves |= quantities.curves_of(quantities.quantities_by_node(scenario.sensors))
    file.write(_cells(CURVE_HEADINGS) + "\n")
    for curve_id, points in sorted(curves.items()):
        file.writelines(_cells([curve_id, *point]) + "\n" for point in points)
    return len(curves)


def nodes_without_curve(run: StoredRun, recalibrate: Scenario) -> list[str]:
    """Those for which this scenario has lost a curve that the run's has. A misspelt id looks like that."""

    def curved(scenario: Scenario, node: str) -> set[str]:
        return {each.name for each in quantities.quantities_of(scenario.sensors, node) if each.curve}

    return [node for node in run.site.node_ids if curved(run.site.scenario, node) - curved(recalibrate, node)]


def values_of_other_drivers(run: StoredRun, recalibrate: Scenario) -> dict[str, list[str]]:
    """By node: the names whose curves in this scenario are for another kind of driver or raw unit than the run's."""

    def sources(scenario: Scenario, node: str) -> dict[str, tuple[str, str]]:
        entries = sensors_of(scenario.sensors, node)
        return {each.name_of(value): (each.kind, value.unit) for each in entries for value in each.raw_values}

    found = {}
    for node in dict.fromkeys([*run.site.node_ids, *run.store.nodes()]):
        old, new = sources(run.site.scenario, node), sources(recalibrate, node)
        curved = [each.name for each in quantities.quantities_of(recalibrate.sensors, node) if each.curve]
        if names := [name for name in curved if old.get(name, new[name]) != new[name]]:
            found[node] = names
    return found


def _cells(cells: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n")
