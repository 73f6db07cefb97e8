"""`lifetime`: the longest life.

The plans of one round are the whole points of a flow polytope. So the bound's mean rates, taken over T rounds and
rounded to whole packets, split into T plans with nothing lost. Fixed costs break that; see `rota`.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..bound import Rates, bound
from ..checker import advance, affordable_rounds
from ..flows import Circulation
from ..plan import Outcome, Status, Stretch
from ..problem import Problem
from ..routes import call_places, next_call
from ..tuned import RoundSolver
from . import rota
from .rolling import one_round

if TYPE_CHECKING:
    from ..pyomo_solver import PyomoSolver

# Up to this many links the program is solved again for each plan, which makes for fewer, longer stretches.
SMALL_LINKS = 3000
# A life is long when it has more rounds, and more cycles of reports, than these.
MOST_REPORTS = 300
LONG_LIFE = 3000
# Calls are spread over more rounds when they lose more than this share of the life against the bound.
CALL_LOSS = 0.002


def steps(problem: Problem, pyomo: "PyomoSolver | None", work_limit: int | None) -> Iterator[Outcome]:
    if problem.has_fixed_costs or _many_reports(problem):
        yield from rota.steps(problem, work_limit)
        return
    now, circulation, solver = problem, Circulation(problem), RoundSolver(problem, work_limit)
    places, before_call = call_places(problem), None
    while True:
        rates = pyomo.rates(now) if pyomo else bound(now)
        if rates is not None and before_call is not None:
            places = _places(now, places, before_call, rates)
        before_call = None
        started, prices = now.first_round, np.ones(now.node_count) if rates is None else rates.rounds_per_j
        if rates is not None and (rounds := int(rates.rounds + 1e-6)):
            for plan, hold in _stretches(now, circulation, rates, rounds):
                held = min(hold, affordable_rounds(now, plan), next_call(now, plan.sensing, places)[0])
                if held:
                    yield Outcome(Status.FEASIBLE, (Stretch(plan, held),))
                    now = advance(now, [Stretch(plan, held)])
                if held < hold:
                    break
        if now.first_round == started:
            outcome = one_round(now, lambda state: solver.cheapest(state, prices), places)  # noqa: B023
            yield outcome
            if not outcome.stretches:
                return
            now, before_call = advance(now, outcome.stretches), rates


def _places(now: Problem, places: int, before: Rates, after: Rates) -> int:
    """How many nodes to call on at a time, given the bounds before and after a round of calls.

    Few rounds of calls make for few plans. But a full one displaces nodes that the bound has sensing in every round,
    and they can never make that reading up.
    """
    if now.report_every is None:
        return places
    lost, allowed = before.rounds - 1 - after.rounds, CALL_LOSS * now.report_every * places / call_places(now)
    if lost <= allowed:
        return places
    spare = now.readings - int(np.count_nonzero(before.sensing > 1 - 1e-6))
    return min(places, max(int(places * allowed / lost), spare, 1))


def _many_reports(problem: Problem) -> bool:
    """Each round of calls costs a solve here, whereas a rota repeats its cycles."""
    if problem.report_every is None or problem.horizon is not None:
        return False
    return bound(problem, thrifty=False).rounds > max(MOST_REPORTS * problem.report_every, LONG_LIFE)


def _stretches(now: Problem, circulation: Circulation, rates: Rates, rounds: int) -> Iterator[Stretch]:
    """The plans to follow until the program is solved again, which mends what rounding has lost."""
    if (totals := circulation.totals(rates.sensing, rates.packets, rounds)) is None:
        return
    left = rounds
    for stretch in circulation.split(totals, rounds):
        yield stretch
        left -= stretch.rounds
        if now.link_count <= SMALL_LINKS or left <= rounds // 20:
            return
