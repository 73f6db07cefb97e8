"""Readings as CSV, a row for each, streamed from the store."""

import csv
import io
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import TextIO

from sink_controller.errors import InputError
from sink_controller.messaging.calendar import iso_time
from sink_controller.site import sensors
from sink_controller.text import csv_cell, quoted

from .folder import Ledger, require_nodes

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


def _places(ledger: Ledger) -> dict[str, list[object]]:
    """Of a retired node, the store knows only x and y."""
    site = ledger.site
    columns = [(site.x_m, 3), (site.y_m, 3), (site.ground_m, 3)]
    if site.lon is not None and site.lat is not None:
        columns += [(site.lon, 7), (site.lat, 7)]
    places = {name: [*state["place"][:2], *[""] * (len(columns) - 2)] for name, state in ledger.nodes().items()}
    for number, name in enumerate(site.node_ids):
        places[name] = [str(round(float(values[number]), digits)) for values, digits in columns]
    return places


def write_readings(
    ledger: Ledger, file: TextIO, since_ms: int | None = None, until_ms: int | None = None, nodes: Sequence[str] = ()
) -> int:
    """Those from `since_ms` on and before `until_ms`, in the order of time. Returns how many."""
    places = _places(ledger)
    require_nodes(nodes, list(places))
    terms: list[str] = ["1"]
    values: list[object] = []
    # The terms on rounds are for the table's key.
    for time_ms, term in (since_ms, "round >= ? AND time_ms >= ?"), (until_ms, "round <= ? AND time_ms < ?"):
        if time_ms is not None:
            terms.append(term)
            values += [ledger.calendar.round_at(time_ms).number, time_ms]
    if nodes:
        terms.append(f"node IN ({', '.join('?' * len(nodes))})")
        values += nodes
    chosen = " AND ".join(terms)

    # The header must also name sensors that have left the scenario, and that takes a pass of its own.
    listed = [name for name, _ in sensors.quantities(ledger.site.scenario.sensors)]
    query = f'SELECT DISTINCT key FROM readings, json_each(readings."values") WHERE {chosen}'
    names = listed + sorted({name for (name,) in ledger.execute(query, values)} - set(listed))
    place_names = _PLACE if ledger.site.lon is not None else _PLACE[:3]
    headings = [f"{name} (sensor)" if name in LEADING + _PLACE else csv_cell(name) for name in names]

    # Times, places and even values repeat, so each part of a row is formatted once.
    @lru_cache(_CACHED_PARTS)
    def where(node: str, sink: str) -> str:
        return _cells([csv_cell(node), csv_cell(sink), *places.get(node, [""] * len(place_names))])

    @lru_cache(_CACHED_PARTS)
    def measured(text: str) -> str:
        return ",".join(["" if value is None else repr(value) for value in map(json.loads(text).get, names)])

    file.write(_cells([*LEADING, *place_names, *headings]) + "\n")
    when, count = lru_cache(16)(iso_time), 0
    query = f'SELECT time_ms, round, node, sink, "values" FROM readings WHERE {chosen} ORDER BY round, node'
    for time_ms, number, node, sink, text in ledger.execute(query, values):
        file.write(f"{when(time_ms)},{number},{where(node, sink)},{measured(text)}\n")
        count += 1
    return count


def _cells(cells: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n")
