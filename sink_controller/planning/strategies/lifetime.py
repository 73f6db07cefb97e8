"""`lifetime`: the longest life.

The plans of one round are the whole points of a flow polytope. So the bound's mean rates, taken over T rounds and
rounded to whole packets, split into T plans with nothing lost. Fixed costs break that; see `rota`.
"""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..bound import Rates, bound
from ..checker import advance, affordable_rounds
from ..flows import Circulation
from ..network import Network
from ..plan import Outcome, Status, Stretch
from ..problem import Problem
from ..program import BRIEF, Program, Rows
from ..routes import next_call
from ..tuned import RoundSolver
from . import rota
from .rolling import one_round

if TYPE_CHECKING:
    from ..pyomo_solver import PyomoSolver

# Up to this many links the program is solved again for each plan, which makes for fewer, longer stretches.
SMALL_LINKS = 3000
# Rounding to whole packets matters most in the last rounds, so those are planned as one integer program.
LAST_ROUNDS = 8
LAST_ROUNDS_NODES = 5
MOST_REPORTS = 300
LONG_LIFE = 3000


def steps(problem: Problem, pyomo: "PyomoSolver | None", work_limit: int | None) -> Iterator[Outcome]:
    if problem.has_fixed_costs or _many_reports(problem):
        yield from rota.steps(problem, work_limit)
        return
    now, circulation, solver = problem, Circulation(problem), RoundSolver(problem, work_limit)
    while True:
        rates = pyomo.rates(now) if pyomo else bound(now)
        started, prices = now.first_round, np.ones(now.node_count) if rates is None else rates.rounds_per_j
        if rates is not None and (rounds := int(rates.rounds + 1e-6)):
            for plan, hold in _stretches(now, circulation, rates, rounds):
                held = min(hold, affordable_rounds(now, plan), next_call(now, plan.sensing)[0])
                if held:
                    yield Outcome(Status.FEASIBLE, (Stretch(plan, held),))
                    now = advance(now, [Stretch(plan, held)])
                if held < hold:
                    break
        if now.first_round == started:
            outcome = one_round(now, lambda state: solver.cheapest(state, prices))  # noqa: B023
            yield outcome
            if not outcome.stretches:
                return
            now = advance(now, outcome.stretches)


def _many_reports(problem: Problem) -> bool:
    """Each round of calls costs a solve here, whereas a rota repeats its cycles."""
    if problem.report_every is None or problem.horizon is not None:
        return False
    return bound(problem, thrifty=False).rounds > max(MOST_REPORTS * problem.report_every, LONG_LIFE)


def _stretches(now: Problem, circulation: Circulation, rates: Rates, rounds: int) -> Iterator[Stretch]:
    """The plans to follow until the program is solved again."""
    small = now.link_count <= SMALL_LINKS
    if small and rounds <= LAST_ROUNDS and now.report_every is None and (last := _last_rounds(now, rounds)):
        yield from last
    elif (totals := circulation.totals(rates.sensing, rates.packets, rounds)) is not None:
        left = rounds
        for stretch in islice(circulation.split(totals, rounds), 1 if small else None):
            yield stretch._replace(rounds=max(1, min(stretch.rounds, left - LAST_ROUNDS // 2 * small)))
            if (left := left - stretch.rounds) <= rounds // 20:
                return


def _last_rounds(now: Problem, most: int) -> list[Stretch]:
    """The most rounds for which a short search finds whole totals within the batteries."""
    network = Network(now, fixed_costs=False)
    lower, upper = network.bounds(now)
    for rounds in range(most, max(most - 3, 0), -1):
        rows = [network.flow_rows(rounds), Rows(network.work, upper=network.budget(now))]
        program = Program(network.work.sum(axis=0), rounds * lower, rounds * upper, rows)
        if (values := program.solve_integer(network.width, LAST_ROUNDS_NODES, mip_rel_gap=1, **BRIEF).values) is not None:
            circulation, values = Circulation(now), np.rint(values) / rounds
            totals = circulation.totals(values[network.sensing], values[network.packets], rounds)
            return [] if totals is None else list(circulation.split(totals, rounds))
    return []
