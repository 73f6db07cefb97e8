"""The lives that each figure needs. The paper publishes neither terrains nor layouts, so these are ours."""

import copy
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sink_controller.errors import InputError
from sink_controller.site.build import build_site
from sink_controller.site.scenario import Scenario, apply_override, scenario_from
from sink_controller.site.site import Site

from ..cases import Job, Sites, job_for

FIGURES = tuple(range(3, 12))
SHARES = (50, 60, 70, 80, 90)  # K, in percent of the nodes
NODE_COUNTS = (50, 60, 70, 80, 90, 100)
SINK_COUNTS = (1, 2, 3, 4, 5)
TERRAINS = (1, 2, 3)
LAYOUTS = 10  # on each terrain
OBJECTIVES = ("min-energy", "balance", "combined", "lifetime")
RIVALS = ("leach", "combined", "lifetime")

_SOURCE = Path("reproduce")
_MOST_DRAWS = 200
_SET_BY_FIGURES = ("plan.k", "plan.strategy", "nodes.count", "nodes.file", "nodes.positions", "terrain.file")
# The first three sinks stand where the paper's do. It does not give the other two.
_SINKS = {"A": (192, 130), "B": (50, 100), "C": (150, 50), "D": (70, 200), "E": (200, 210)}
# Of seeds 1 to 1,000, the one whose ground under those three is nearest the paper's 16.7, 6.2 and 2.0 m.
_SEED = 969

Layout = dict[str, list[float]]  # x and y, by node


class Case(NamedTuple):
    strategy: str
    share: int = 70
    nodes: int = 50
    sinks: int = 1
    terrain: int = 0  # 0 is the one site of Figs. 3 to 9
    layout: int = 0

    @property
    def name(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self._asdict().items())


THREE_SINKS = Case("combined", sinks=3)


def cases_for(figure: int, layouts: int) -> list[Case]:
    match figure:
        case 3 | 4:
            return [THREE_SINKS, THREE_SINKS._replace(strategy="lifetime")]
        case 5:
            return [Case(name, nodes=nodes) for nodes in NODE_COUNTS for name in ("combined", "lifetime")]
        case 6:
            return [Case(name, share) for share in SHARES for name in OBJECTIVES]
        case 7:
            return [Case(name, sinks=sinks) for sinks in SINK_COUNTS for name in OBJECTIVES]
        case 8:
            return [Case(name, share) for share in SHARES for name in RIVALS]
        case 9:
            return [Case(name) for name in RIVALS]
        case 11:
            sites = [(terrain, layout) for layout in range(1, layouts + 1) for terrain in TERRAINS]
            return [Case(name, share, 50, 1, *site) for site in sites for share in SHARES for name in RIVALS]
    return []


# The figures that are drawn from plans, not only from lifetimes.
_WITH_PLANS = {case for figure in (3, 5, 9) for case in cases_for(figure, 0)}


class Design:
    def __init__(self, overrides: Sequence[str], quick: bool) -> None:
        self.quick, self.sites = quick, Sites()
        self._table: dict[str, Any] = {
            "name": "paper",
            "seed": _SEED,
            "terrain": {},
            "nodes": {"count": 50},
            "sinks": [{"id": name, "x": x, "y": y} for name, (x, y) in _SINKS.items()],
        }
        for override in overrides:
            if (key := override.partition("=")[0].strip()) in (*_SET_BY_FIGURES, "terrain", "nodes", "sinks"):
                raise InputError(f"--set {key}: the figures set that themselves. Use `wsn3d sweep` to vary it.")
            apply_override(self._table, override, _SOURCE)
        self.base = scenario_from(self._table, _SOURCE)
        self.site(Case("lifetime", sinks=len(_SINKS)))
        self._drawn: dict[int, list[Layout]] = {terrain: [] for terrain in TERRAINS}
        self._draws = {terrain: self._draw_layouts(terrain) for terrain in TERRAINS}
        self.passed_over = 0  # layouts drawn, and not used

    def site(self, case: Case) -> Site:
        positions = None
        if case.terrain:
            drawn = self._drawn[case.terrain]
            while len(drawn) < case.layout:
                drawn.append(next(self._draws[case.terrain]))
            positions = drawn[case.layout - 1]
        return self.sites.build(self._scenario(case, positions))

    def job(self, case: Case) -> Job:
        return job_for(self.site(case), self.quick, keep_plans=case in _WITH_PLANS)

    def _scenario(self, case: Case, positions: Layout | None) -> Scenario:
        table = copy.deepcopy(self._table)
        table["plan"] = table.get("plan", {}) | {"k": f"{case.share}%", "strategy": case.strategy}
        table["nodes"]["count"], table["sinks"] = case.nodes, table["sinks"][: case.sinks]
        if positions:
            table["seed"] = self.base.seed + case.terrain
            table["terrain"] = {"max_height_m": 20} | table["terrain"]
            table["nodes"] |= {"count": None, "spread_m": None, "positions": positions}
            table["sinks"] = [{"id": "A", "at": "summit", "antenna_m": self.base.sinks[0].antenna_m}]
        return scenario_from(table, _SOURCE)

    def _draw_layouts(self, terrain: int) -> Iterator[Layout]:
        """Random layouts, but for those on which no strategy could meet the largest K even once."""
        assert self.base.terrain is not None
        case, misses = Case("lifetime", terrain=terrain), 0
        for draw in count():
            places = np.random.default_rng([self.base.seed, terrain, draw]).random((case.nodes, 2))
            places = np.round(places * self.base.terrain.size_m, 2)
            positions = {str(number): place for number, place in enumerate(places.tolist(), 1)}
            if 100 * build_site(self._scenario(case, positions)).reachable.mean() >= max(SHARES):
                misses = 0
                yield positions
                continue
            self.passed_over, misses = self.passed_over + 1, misses + 1
            if misses >= _MOST_DRAWS:
                # Such a site is as good as any, and its cases will say why they cannot run.
                yield positions
