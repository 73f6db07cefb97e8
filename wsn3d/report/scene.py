"""What the page's scripts are given: the site, which stands still, and the life, which grows."""

import base64
from typing import Any

import numpy as np

from sink_controller.planning.bound import KINDS
from sink_controller.planning.problem import Floats
from sink_controller.service.timetable import Timetable
from sink_controller.site import quantities
from sink_controller.site.site import Site

from .folder import Folder
from .history import Prices
from .planned import planned_history
from .recorded import HistoryReader
from .status import status_in
from .verdict import VerdictWriter

_GROUND_PIXELS = 640  # a side, at most
_UNKNOWN = 65_535  # a height
_MARGIN_SHARE = 0.3  # of ground round the nodes, so that it fills a window of any shape
_MOST_LINKS = 40_000
_SENSING, _RELAYING, _SLEEPING, _DEAD, _SILENT = b"srzdq"


class Scene:
    """Keeps what it has read, so a dashboard may ask again and again."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self.site = folder, folder.site()
        self._prices = Prices(self.site)
        self._history_reader, self._verdicts = HistoryReader(self._prices), VerdictWriter(self._prices)

    def life(self) -> dict[str, Any]:
        summary, status = self._folder.summary(), None
        if self._folder.has_store:
            with self._folder.stored_run() as run:
                history, status = self._history_reader.history(run, summary), status_in(self._folder, run)
        else:
            history = planned_history(self._folder.path, self._prices, summary)
        site, dead = self.site, self._prices.dead(history)
        plans: dict[tuple[object, ...], int] = {}
        plan_of = [plans.setdefault((each.sensing, each.hops, each.slot_ms), len(plans)) for each in history.tables]
        tables = dict(zip(plan_of, history.tables, strict=True))
        duties = np.array([_duties(site, table) for table in tables.values()])[plan_of]
        states = np.where(dead, _DEAD, np.where(history.silent, _SILENT, duties)).astype(np.uint8)
        deaths = history.numbers[dead.any(axis=1)].tolist()
        return {
            "verdict": self._verdicts.verdict(history, summary),
            "status": status,
            "rounds": history.rounds,
            "met_end": history.met_end,
            "first_death_round": summary.get("first_death_round", deaths[0] if deaths else None),
            "readings": summary.get("readings_delivered", history.readings),
            "radio_on_share": summary.get("radio_on_share"),
            "start_ms": history.start_ms,
            "spent_j": dict(zip(KINDS, history.spent_j.tolist(), strict=True)),
            "state_j": summary.get("energy_by_state_j", {}),
            "plans": [_plan(site, table) for table in tables.values()],
            "frames": {
                "round": history.numbers.tolist(),
                "elapsed_s": history.elapsed_s.tolist(),
                "plan": plan_of,
                "states": [row.tobytes().decode() for row in states],
                "battery": _packed(100 * history.energy_j / site.battery_j, "<f4"),
                "wanted": history.wanted.tolist(),
                "fewest": history.fewest.T.tolist(),
                "mean": history.mean.T.round(2).tolist(),
                "values": {name: _packed(values, "<f4") for name, values in history.values.items()},
            },
        }


def site_record(site: Site) -> dict[str, Any]:
    scenario, links = site.scenario, site.links
    shortest = np.sort(np.argsort(links.distance_m, kind="stable")[:_MOST_LINKS])
    return {
        "name": scenario.name,
        "strategy": scenario.plan.strategy,
        "profile": scenario.energy.profile,
        "round_s": scenario.plan.round_s,
        "k": scenario.plan.k_per_sink(site.node_count, len(site.sink_ids)),
        "sensors": quantities.names_and_units(scenario.sensors),
        "ids": site.ids,
        "battery_j": site.battery_j.tolist(),
        "on_mains": site.on_mains.tolist(),
        **{key: getattr(site, key).round(2).tolist() for key in ("x_m", "y_m", "ground_m", "antenna_m")},
        "link_count": len(links.a),
        "links": {key: _packed(getattr(links, key)[shortest], "<f4") for key in ("a", "b", "pdr", "rssi_dbm")},
        "ground": _ground(site),
    }


def _packed(array: Floats, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(array, kind).tobytes()).decode()


def _ground(site: Site) -> dict[str, Any] | None:
    """Heights round the nodes, the first row north. The box joins the outer samples."""
    if (terrain := site.terrain) is None:
        return None
    margin_m = max(_MARGIN_SHARE * max(np.ptp(site.x_m), np.ptp(site.y_m)), 10 * terrain.cell_m)
    west, south = np.maximum(terrain.box_m[:2], [site.x_m.min() - margin_m, site.y_m.min() - margin_m])
    east, north = np.minimum(terrain.box_m[2:], [site.x_m.max() + margin_m, site.y_m.max() + margin_m])
    step_m = max(max(east - west, north - south) / _GROUND_PIXELS, terrain.cell_m / 4)
    columns, rows = (max(round(side_m / step_m), 2) for side_m in (east - west, north - south))
    x_m, y_m = np.linspace(west, east, columns), np.linspace(north, south, rows)
    heights_m = np.array([terrain.ground_m(x_m, np.full(columns, y)) for y in y_m])
    if np.isnan(heights_m).all():
        return None
    low_m, high_m = float(np.nanmin(heights_m)), float(np.nanmax(heights_m))
    levels = np.nan_to_num((heights_m - low_m) / (high_m - low_m or 1) * (_UNKNOWN - 1), nan=_UNKNOWN).round()
    return {
        "box_m": [west, south, east, north],
        "columns": columns,
        "rows": rows,
        "cell_m": terrain.cell_m,
        "low_m": low_m,
        "high_m": high_m,
        "levels": _packed(levels, "<u2"),
    }


def _duties(site: Site, table: Timetable) -> list[int]:
    sensing, sending = set(table.sensing), {hop.sender for hop in table.hops}
    return [_SENSING if name in sensing else _RELAYING if name in sending else _SLEEPING for name in site.node_ids]


def _plan(site: Site, table: Timetable) -> dict[str, Any]:
    """Five numbers a hop: sender, receiver, packets, first slot and slots."""
    index = site.index
    hops = [hop for hop in table.hops if hop.sender in index and hop.receiver in index]
    rows = [(index[hop.sender], index[hop.receiver], hop.packets, hop.slot, hop.slots) for hop in hops]
    return {"slot_ms": table.slot_ms, "hops": _packed(np.minimum(rows, 65_535), "<u2")}
