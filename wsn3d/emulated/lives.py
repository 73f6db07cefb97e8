"""The jobs behind `run` and `fleet`: check the input, carry a life through, and write what came of it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError
from sink_controller.planning.bound import bound
from sink_controller.planning.feasibility import require_feasible
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import Strategy, resolve
from sink_controller.service import preflight
from sink_controller.service.forecast import hops_of
from sink_controller.service.timetable import make_timetable
from sink_controller.site.site import Site

from ..results import write_summary
from . import summary
from .emulation import Emulation


def bound_rounds(site: Site) -> float:
    return bound(problem_for(site), thrifty=False).rounds


def checked_strategy(site: Site) -> Strategy:
    """The scenario's strategy, once it has shown that it gives a first plan, and that the plan fits a round."""
    scenario, plan = site.scenario, site.scenario.plan
    preflight.require_runnable(site)
    strategy = resolve(plan.strategy, plan.solver, plan.work_limit, scenario.folder)
    problem = problem_for(site)
    require_feasible(problem, str(scenario.path))
    outcome = next(strategy.steps(replace(problem, horizon=1)))
    if not outcome.stretches:
        raise InputError(f"{scenario.path}: {plan.strategy} found no first plan ({outcome.status}): {outcome.message}")
    limits = preflight.limits_of(site, preflight.neighbours_of(site), preflight.round_ms_of(site))
    timetable = make_timetable((), hops_of(site, problem, outcome.stretches[0].plan), limits)
    if not timetable.fits(limits.round_ms):
        raise InputError(
            f"{scenario.path}: plan.round_s = {plan.round_s:g} is too short for the {len(timetable.hops)} links of a "
            f"plan. Raise it to at least {timetable.shortest_round_s}, lower plan.k, or add a sink."
        )
    return strategy


def carry(
    emulation: Emulation, rounds: int | None, bound_rounds: float, out: Path, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Run the fleet, and write `rounds.csv` and the fleet's part of the summary; also when Ctrl-C ends it."""
    with summary.rounds_file(out) as write_round:

        def on_round(number: int, counts: dict[str, int]) -> None:
            write_round(number, counts)
            progress(number + 1)

        emulation.on_round = on_round
        try:
            emulation.run(rounds)
        except KeyboardInterrupt:
            write_summary(out, summary.fleet_summary(emulation, bound_rounds) | {"interrupted": True})
            raise
    result = summary.fleet_summary(emulation, bound_rounds)
    if rounds is not None:
        result["projected_rounds"] = summary.projected_rounds(emulation)
    write_summary(out, result)
    return result
