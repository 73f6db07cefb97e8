"""Before a new network starts, prove that its strategy can plan for it."""

from dataclasses import replace

from sink_controller.errors import InputError
from sink_controller.planning.feasibility import require_feasible
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import Strategy, strategy_of
from sink_controller.service import preflight
from sink_controller.service.forecast import hops_of
from sink_controller.service.timetable import make_timetable
from sink_controller.site.site import Site


def checked_strategy(site: Site) -> Strategy:
    """The scenario's strategy, once it has shown that it gives a first plan, and that the plan fits a round."""
    scenario, plan = site.scenario, site.scenario.plan
    preflight.require_runnable(site)
    strategy = strategy_of(scenario)
    problem = problem_for(site)
    require_feasible(problem, str(scenario.path))
    outcome = next(strategy.steps(replace(problem, horizon=1)))
    if not outcome.stretches:
        raise InputError(f"{scenario.path}: {plan.strategy} found no first plan ({outcome.status}): {outcome.message}")
    limits = preflight.limits_of(site, preflight.neighbours_of(site), site.scenario.plan.round_ms)
    timetable = make_timetable((), hops_of(site, problem, outcome.stretches[0].plan), limits)
    if not timetable.fits(limits.round_ms):
        raise InputError(
            f"{scenario.path}: plan.round_s = {plan.round_s:g} is too short for the {len(timetable.hops)} links of a "
            f"plan. Raise it to at least {timetable.shortest_round_s}, lower plan.k, or add a sink."
        )
    return strategy
