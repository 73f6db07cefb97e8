"""Several strategies on one site."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sink_controller.planning.feasibility import require_feasible
from sink_controller.planning.mains import require_end
from sink_controller.planning.problem import Problem
from sink_controller.planning.strategies import resolve
from sink_controller.site.site import Site
from sink_controller.site.strategy_names import STRATEGY_NAMES

from ..simulation import ProgressBar
from .cases import FIGURES, Job, Result, job_for, run_job
from .grid import split_values
from .study import write_table
from .tables import text_table

TABLE, PLOT, SUMMARY = OUTPUTS = "compare.csv", "compare.png", "compare.json"
_COLUMNS = {
    "strategy": ("strategy", ""),
    "lifetime_rounds": ("rounds", ",d"),
    "lifetime_days": ("days", ",.2f"),
    "share_of_bound": ("of the bound", ".1%"),
    "gain_over_leach": ("over leach", "+.1%"),
    "first_death_round": ("first death", ",d"),
    "energy_left_j": ("left, J", ",.2f"),
    "plan_changes": ("plan changes", ",d"),
    "cpu_s": ("CPU, s", ",.1f"),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    site: Site
    problem: Problem
    results: dict[str, Result]  # by strategy, the longest life first
    quick: bool

    @property
    def bound_rounds(self) -> float | None:
        return next(iter(self.results.values())).get("bound_rounds")

    def rows(self) -> list[dict[str, Any]]:
        leach, rows = self.results.get("leach", {}).get("lifetime_rounds"), []
        for name, result in self.results.items():
            gain = result["lifetime_rounds"] / leach - 1 if leach and result["status"] == "ok" else None
            figures = {key: result.get(key) for key in ("status", *FIGURES)}
            rows.append({"strategy": name} | figures | {"gain_over_leach": gain, "cause": result.get("cause")})
        return rows

    def summary(self) -> dict[str, Any]:
        about = {"v": 1, "name": self.site.scenario.name, "quick": self.quick}
        return about | {"bound_rounds": self.bound_rounds, "strategies": self.rows()}

    def describe(self) -> str:
        scenario, columns = self.site.scenario, dict(_COLUMNS)
        if "leach" not in self.results:
            del columns["gain_over_leach"]
        title = f"{scenario.name}: {self.site.node_count} nodes, k = {scenario.plan.k}"
        return f"{title}, bound {self.bound_rounds:,.1f} rounds\n\n{text_table(self.rows(), columns)}"

    def save(self, folder: Path) -> None:
        rows = self.rows()
        write_table(folder / TABLE, list(rows[0]), rows)
        (folder / SUMMARY).write_text(json.dumps(self.summary(), indent=1, allow_nan=False) + "\n", encoding="utf-8")


def jobs_for(site: Site, listed: Sequence[str], quick: bool) -> dict[str, Job]:
    """By strategy: by default, all that are built in and the scenario's own. Bad input is refused before any runs."""
    scenario, jobs = site.scenario, {}
    for name in list(filter(None, split_values(",".join(listed)))) or [*STRATEGY_NAMES, scenario.plan.strategy]:
        plan = scenario.plan.model_copy(update={"strategy": name})
        resolve(name, plan.solver, plan.work_limit, scenario.folder)
        jobs[name] = job_for(replace(site, scenario=scenario.model_copy(update={"plan": plan})), quick, keep_plans=True)
    require_feasible(jobs[name].problem, str(scenario.path))
    require_end(site, jobs[name].problem)
    return jobs


def compare(site: Site, jobs: dict[str, Job], progress: ProgressBar) -> Comparison:
    results = {}
    for number, (name, job) in enumerate(jobs.items()):
        with progress(f"Planning {name}", len(jobs)) as done:
            done(number)
            results[name] = run_job(job)
    ranked = sorted(results.items(), key=lambda item: -item[1].get("lifetime_rounds", -1))
    return Comparison(site, job.problem, dict(ranked), job.quick)
