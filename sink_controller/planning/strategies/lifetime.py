"""`lifetime`: the longest life.

The plans of one round are the whole points of a flow polytope. So the bound's mean rates, taken over T rounds and
rounded to whole packets, split into T plans with nothing lost. Fixed costs break that; see `rota`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..bound import Rates, bound
from ..checker import advance, affordable_rounds
from ..plan import Outcome, Status, Stretch
from ..problem import Flags, Floats, Problem
from ..routes import call_places, cheapest_reading_j, next_call, reporters, silent_rounds
from ..solvers.flows import Circulation
from ..solvers.highs_round import RoundSolver
from . import column_generation
from .rolling import one_round

if TYPE_CHECKING:
    from ..solvers.pyomo_solver import PyomoSolver

# Up to this many links the program is solved again for each plan, which makes for fewer, longer stretches.
SMALL_LINKS = 3000
# A life is long when it has more rounds, and more cycles of reports, than these.
MOST_REPORTS = 300
LONG_LIFE = 3000
# Calls are spread over more rounds when they lose more than this share of the life against the bound.
CALL_LOSS = 0.002


def steps(problem: Problem, pyomo: "PyomoSolver | None", work_limit: int | None) -> Iterator[Outcome]:
    if problem.has_fixed_costs or _many_reports(problem):
        yield from column_generation.steps(problem, work_limit)
        return
    now, circulation, solver = problem, Circulation(problem), RoundSolver(problem, work_limit)
    places, before_call = call_places(problem), None
    while True:
        rates = pyomo.rates(now) if pyomo else bound(now)
        if rates is not None and before_call is not None:
            places = _places(now, places, before_call, rates)
        before_call = None
        started, prices = now.first_round, np.ones(now.node_count) if rates is None else rates.rounds_per_j
        rounds = 0 if rates is None else int(rates.rounds + 1e-6)
        if rates is not None and rounds:
            end = started + rounds
            for plan, hold in _stretches(now, circulation, rates, rounds):
                held = min(hold, next_call(now, plan.sensing, places)[0])
                held = min(held, affordable_rounds(_saving(now, plan.sensing, held, end - now.first_round), plan))
                if held:
                    yield Outcome(Status.FEASIBLE, (Stretch(plan, held),))
                    now = advance(now, [Stretch(plan, held)])
                if held < hold:
                    break
        if now.first_round == started:
            outcome = one_round(now, partial(_cheapest, solver, prices, rounds), places)
            yield outcome
            if not outcome.stretches:
                return
            now, before_call = advance(now, outcome.stretches), rates


def _saving(now: Problem, sensing: Flags, held: int, rounds: int) -> Problem:
    """Without the energy for the reports that fall due after `held` rounds of `sensing`, in a life of `rounds` more.

    The bound sets aside only a fraction of a last reading, and a node that cannot pay for all of it ends the life.
    """
    if now.report_every is None:
        return now
    due = np.where(sensing, held + now.report_every - 1, silent_rounds(now))
    reports = np.maximum(np.ceil((rounds - due) / now.report_every), 0)
    saved_j = reports * np.where(reporters(now) & (reports > 0), cheapest_reading_j(now), 0)
    return replace(now, energy_j=np.maximum(now.energy_j - saved_j, 0), must_report=reporters(now))


def _cheapest(solver: RoundSolver, prices: Floats, rounds: int, now: Problem) -> Outcome:
    saving = _saving(now, now.must_sense, 1, rounds)
    outcome = solver.cheapest(saving, prices)
    return outcome if outcome.stretches or saving is now else solver.cheapest(now, prices)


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
