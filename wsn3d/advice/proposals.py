"""The best change of each kind, proven by planning the very scenario that the user is told to run."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sink_controller.errors import InputError
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import strategy_of
from sink_controller.site.build import build_site, place_points, relink
from sink_controller.site.scenario import Scenario, load_scenario
from sink_controller.site.site import Site
from sink_controller.text import listing, quoted, suggestion

from ..days import days_of
from ..simulation import ProgressBar, simulate
from .changes import KINDS, Change, Kind
from .edits import Edit, Editor
from .search import Search

SUMMARY = "advice.json"
OUTPUTS = (SUMMARY, *(f"nodes-{kind}.csv" for kind in KINDS))
# How often the bound is solved for each kind of change. With fixed costs, each solve takes a dozen programs.
_SOLVES, _SOLVES_WITH_FIXED_COSTS = 24, 6
_MOST_LIMITING = 5
_NOTHING = {
    "move-sink": "moving a sink",
    "add-sink": "one more sink",
    "relay": "one more relay",
    "mast": "a taller mast",
}


def chosen_kinds(texts: Sequence[str]) -> list[Kind]:
    words = [word for word in ",".join(texts).replace(" ", "").split(",") if word]
    for word in words:
        if word not in KINDS:
            raise InputError(f"--only {quoted(word)}: choose from {', '.join(KINDS)}.{suggestion(word, KINDS)}")
    return [kind for kind in KINDS if kind in words or not words]


@dataclass(frozen=True, eq=False)
class _Planned:
    site: Site
    rounds: int
    bound_rounds: float


class Adviser:
    def __init__(self, scenario: Scenario, overrides: Sequence[str], raise_m: float, solves: int | None) -> None:
        scenario.require_sinks()
        if scenario.radio.links is not None:
            raise InputError(
                f"{scenario.path}: radio.links holds a survey, which says nothing of new places or heights. "
                "Add --set radio.links= to get advice from the terrain instead."
            )
        if not 0 < raise_m <= 50:
            raise InputError(f"--raise-m {raise_m:g}: give the metres that a mast may grow by, above 0 and up to 50.")
        strategy_of(scenario)
        placed, self._projection = place_points(scenario)
        self.site, self._overrides = relink(placed), overrides
        usual = _SOLVES_WITH_FIXED_COSTS if problem_for(self.site).has_fixed_costs else _SOLVES
        self._search = Search(self.site, raise_m, solves or usual)

    def advise(self, kinds: Sequence[Kind], folder: Path, progress: ProgressBar) -> dict[str, Any]:
        site, proposals, searched = self.site, [], {}
        editor = Editor(site, self._projection, self._overrides, folder)
        with progress("Searching and planning", len(kinds) + 1) as done:
            now = self._plan(site) if self._search.bound.rounds else _Planned(site, 0, 0.0)
            for number, kind in enumerate(kinds, 1):
                done(number)
                found = self._search.best(kind)
                searched[kind] = {"weighed": found.weighed, "solved": found.solved}
                if found.change is None:
                    continue
                edit = editor.edit(found.change)
                after = self._plan(build_site(load_scenario(site.scenario.path, [*self._overrides, *edit.overrides])))
                if after.rounds > now.rounds:
                    proposals.append(self._proposal(found.change, edit, now, after))
                elif edit.nodes_file:
                    edit.nodes_file.unlink()
        prices = self._search.bound.rounds_per_j
        limiting = np.argsort(-prices, kind="stable")[: min(np.count_nonzero(prices), _MOST_LIMITING)]
        return {
            "v": 1,
            "name": site.scenario.name,
            "strategy": site.scenario.plan.strategy,
            **_figures(now),
            "limiting": [{"id": site.ids[node], "rounds_per_j": float(prices[node])} for node in limiting],
            "proposals": sorted(proposals, key=lambda proposal: -proposal["lifetime_rounds"]),
            "searched": searched,
        }

    def _plan(self, site: Site) -> _Planned:
        result = simulate(site)
        return _Planned(site, result.life.rounds, result.bound_rounds)

    def _proposal(self, change: Change, edit: Edit, now: _Planned, after: _Planned) -> dict[str, Any]:
        site, point = after.site, after.site.index[change.id]
        on_earth = {} if site.lat is None or site.lon is None else {"lat": site.lat[point], "lon": site.lon[point]}
        newly = np.flatnonzero(site.reachable[: self.site.node_count] & ~self.site.reachable)
        words = [word for override in (*self._overrides, *edit.overrides) for word in ("--set", override)]
        proposal = {"kind": change.kind, "id": change.id} | {key: round(float(at), 7) for key, at in on_earth.items()}
        proposal |= edit.place | {"antenna_m": change.antenna_m}
        return proposal | {
            "text": self._sentence(change, proposal),
            **_figures(after),
            "gain_rounds": after.rounds - now.rounds,
            "gain": after.rounds / now.rounds - 1 if now.rounds else None,
            "newly_reachable": [site.ids[node] for node in newly],
            "set": edit.overrides,
            "nodes_file": str(edit.nodes_file) if edit.nodes_file else None,
            "command": shlex.join(["wsn3d", "simulate", str(site.scenario.path), *words]),
        }

    def _sentence(self, change: Change, proposal: dict[str, Any]) -> str:
        site = self.site
        place = ", ".join(f"{key} {proposal[key]:.10g}" for key in ("x", "y", "lat", "lon") if key in proposal)
        if change.kind in ("add-sink", "relay"):
            what = "a relay" if change.kind == "relay" else "a sink"
            return f"Add {what} at {place}, with its antenna at {change.antenna_m:g} m"
        point = site.index[change.id]
        if change.kind == "mast":
            what = "node" if point < site.node_count else "sink"
            return f"Raise the antenna of {what} {change.id} from {site.antenna_m[point]:g} m to {change.antenna_m:g} m"
        moved_m = math.hypot(change.x_m - site.x_m[point], change.y_m - site.y_m[point])
        return f"Move sink {change.id} by {moved_m:,.0f} m, to {place}"


def _figures(planned: _Planned) -> dict[str, Any]:
    site, plan = planned.site, planned.site.scenario.plan
    return {
        "k": plan.k_per_sink(site.node_count, len(site.sink_ids)),
        "lifetime_rounds": planned.rounds,
        "lifetime_days": days_of(plan, planned.rounds),
        "bound_rounds": planned.bound_rounds,
    }


def describe(advice: dict[str, Any]) -> Iterator[str]:
    def life(figures: dict[str, Any]) -> str:
        days = figures["lifetime_days"]
        return (
            f"{figures['lifetime_rounds']:,} rounds ({f'{days:,.1f} days' if days >= 2 else f'{24 * days:.1f} hours'})"
        )

    if advice["lifetime_rounds"]:
        most = f"the bound is {advice['bound_rounds']:,.1f}"
        yield f"{advice['name']} lasts {life(advice)} under {advice['strategy']}; {most}."
        yield f"The batteries that limit it most: {listing(node['id'] for node in advice['limiting'])}"
    else:
        yield f"{advice['name']} cannot meet its K even once. `wsn3d check` says why."
    for number, proposal in enumerate(advice["proposals"], 1):
        gain = "" if proposal["gain"] is None else f", {proposal['gain']:+.1%}"
        yield f"\n{number}. {proposal['text']}"
        yield f"   Planned: {life(proposal)}{gain}"
        if proposal["k"] != advice["k"]:
            yield f"   The sinks share the readings: K = {proposal['k']} for each, in place of {advice['k']}"
        if proposal["newly_reachable"]:
            yield f"   It also gives a path to {listing(proposal['newly_reachable'])}"
        yield f"   {proposal['command']}"
    made = {proposal["kind"] for proposal in advice["proposals"]}
    if idle := [_NOTHING[kind] for kind in advice["searched"] if kind not in made]:
        yield f"\nNo gain was found in: {', '.join(idle)}."
    if len(made) > 1:
        yield "\nEach is planned on its own, and the gains do not add up. Make one change, then ask again."
