"""A change as the user would make it: `--set` options, and a new list of nodes where those cannot say it."""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sink_controller.site.build import place_points
from sink_controller.site.crs import Projection
from sink_controller.site.scenario import load_scenario
from sink_controller.site.site import Site

from .changes import Change, k_after, with_point

_SAME_PLACE_M = 0.05


@dataclass(frozen=True)
class Edit:
    overrides: list[str]  # each for one --set
    place: dict[str, float]  # x and y, or lat and lon, as the scenario takes them
    nodes_file: Path | None


class Editor:
    def __init__(self, site: Site, projection: Projection, overrides: Sequence[str], folder: Path) -> None:
        self._site, self._projection, self._overrides, self._folder = site, projection, overrides, folder
        # With no terrain to give x and y a meaning, degrees are typed as lat and lon, and feet as metres.
        self._in_degrees = site.terrain is None and projection.native.kind == "degrees"
        self._rewrites_units = (
            site.terrain is None and projection.native.kind == "local" and projection.native.unit_m != 1
        )

    def edit(self, change: Change) -> Edit:
        site, wanted = self._site, with_point(self._site, change)
        point, k = wanted.index[change.id], k_after(site, change)
        overrides = [] if k == site.scenario.plan.k else [f"plan.k={k}"]
        if point >= wanted.node_count:
            place = self._place(wanted, point)
            short = [*self._sink_overrides(wanted, change, place), *overrides]
            if self._gives(short, wanted):
                return Edit(short, place, None)
        file = self._folder / f"nodes-{change.kind}.csv"
        self._write_nodes(wanted, file)
        listed = [f"nodes.file={file.absolute()}", *self._undo_nodes_table()]
        place = self._place(wanted, point, self._rewrites_units)
        if not self._gives([*listed, *overrides], wanted):
            listed.append(
                self._sinks([self._sink(wanted, i, self._rewrites_units) for i in range(len(wanted.sink_ids))])
            )
        return Edit([*listed, *overrides], place, file)

    def _gives(self, overrides: list[str], wanted: Site) -> bool:
        """Whether these overrides give `wanted`. Moving one point can also move random nodes or a summit sink."""
        made, projection = place_points(load_scenario(self._site.scenario.path, [*self._overrides, *overrides]))
        if made.ids != wanted.ids or not np.allclose(made.antenna_m, wanted.antenna_m):
            return False
        x_m, y_m = made.x_m, made.y_m
        if not projection.is_native:
            x_m, y_m = self._projection.metres(*projection.coordinates(x_m, y_m, self._projection.native))
        return bool(np.hypot(x_m - wanted.x_m, y_m - wanted.y_m).max() < _SAME_PLACE_M)

    def _place(self, site: Site, point: int, in_metres: bool = False) -> dict[str, float]:
        projection, x_m, y_m = self._projection, site.x_m[point], site.y_m[point]
        x, y = (x_m, y_m) if in_metres else np.ravel(projection.coordinates(x_m, y_m, projection.native))
        x, y = (round(float(each), 9 if projection.native.kind == "degrees" else 4) for each in (x, y))
        return {"lat": y, "lon": x} if self._in_degrees else {"x": x, "y": y}

    def _sink(self, site: Site, number: int, in_metres: bool = False) -> dict[str, Any]:
        point = site.node_count + number
        return {"id": site.ids[point], **self._place(site, point, in_metres), "antenna_m": float(site.antenna_m[point])}

    def _sinks(self, sinks: list[dict[str, Any]]) -> str:
        pairs = ((f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in sink.items()) for sink in sinks)
        return "sinks=[" + ", ".join("{" + ", ".join(each) + "}" for each in pairs) + "]"

    def _sink_overrides(self, wanted: Site, change: Change, place: dict[str, float]) -> list[str]:
        sinks, number = self._site.scenario.sinks, wanted.sink_ids.index(change.id)
        # Summits keep clear of other sinks, so those that stay are pinned where they are.
        follows = change.kind != "mast" and any(sink.at for sink in sinks if sink.id != change.id)
        if change.kind == "add-sink" or follows or "=" in change.id or ".." in f".{change.id}.":
            return [self._sinks([self._sink(wanted, i) for i in range(len(wanted.sink_ids))])]
        values = {"antenna_m": change.antenna_m} if change.kind == "mast" else place
        return [f"sinks.{sinks[number].id}.{key}={value:.12g}" for key, value in values.items()]

    def _undo_nodes_table(self) -> list[str]:
        """Overrides that reset `nodes.columns` and `nodes.crs`, which describe the user's file and not ours."""
        table, native = self._site.scenario.nodes, self._projection.native
        undone = ["nodes.columns="] if table.columns.model_dump(exclude_none=True) else []
        if self._site.terrain is not None or self._in_degrees:
            return undone + (["nodes.crs="] if table.crs else [])
        return undone + ([] if table.crs == native.text else [f"nodes.crs={native.text}"])

    def _write_nodes(self, site: Site, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            table, has_mains = csv.writer(file), site.on_mains.any()
            table.writerow(
                ["id", *self._place(site, 0), "antenna_m", "battery_j", "role", *(["power"] if has_mains else [])]
            )
            for node, name in enumerate(site.node_ids):
                place = self._place(site, node, self._rewrites_units).values()
                figures = float(site.antenna_m[node]), float(site.battery_j[node])
                power = ["mains" if site.on_mains[node] else "battery"] if has_mains else []
                table.writerow([name, *place, *figures, "sensor" if site.can_sense[node] else "relay", *power])
