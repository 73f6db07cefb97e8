"""`lifetime`: the longest life.

The plans of one round are the integer points of a flow polytope. So the bound's mean rates, taken over T rounds and
rounded to whole packets, split into T plans with nothing lost. Fixed costs break that, and need `column_generation`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..bound import bound
from ..checker import advance, affordable_rounds
from ..plan import Outcome, Status, Stretch
from ..polling import next_poll, polls_per_round, reporters, silent_rounds
from ..problem import Flags, Floats, Problem
from ..routes import cheapest_reading_j
from ..solvers.flows import Circulation
from ..solvers.highs_solver import HighsSolver
from ..solvers.results import Rates
from . import column_generation
from .rolling import one_round

if TYPE_CHECKING:
    from ..solvers.pyomo_solver import PyomoSolver

# Up to this many links the program is solved again for each plan, which makes for fewer, longer stretches.
SMALL_LINKS = 3000
# A life is long when it has more rounds, and more report periods, than these.
MOST_REPORTS = 300
LONG_LIFE = 3000
# Polls are spread over more rounds when they lose more than this share of the life against the bound.
POLL_LOSS = 0.002


def steps(problem: Problem, pyomo: "PyomoSolver | None", work_limit: int | None) -> Iterator[Outcome]:
    if problem.has_fixed_costs or _many_reports(problem):
        yield from column_generation.steps(problem, work_limit)
        return
    now, circulation, solver = problem, Circulation(problem), HighsSolver(problem, work_limit)
    polls, before_poll = polls_per_round(problem), None
    while True:
        rates = pyomo.rates(now) if pyomo else bound(now)
        if rates is not None and before_poll is not None:
            polls = _polls_at_once(now, polls, before_poll, rates)
        before_poll = None
        started, prices = now.first_round, np.ones(now.node_count) if rates is None else rates.rounds_per_j
        rounds = 0 if rates is None else int(rates.rounds + 1e-6)
        if rates is not None and rounds:
            end = started + rounds
            for plan, hold in _stretches(now, circulation, rates, rounds):
                held = min(hold, next_poll(now, plan.sensing, polls)[0])
                held = min(
                    held,
                    affordable_rounds(_without_report_reserve(now, plan.sensing, held, end - now.first_round), plan),
                )
                if held:
                    yield Outcome(Status.FEASIBLE, (Stretch(plan, held),))
                    now = advance(now, [Stretch(plan, held)])
                if held < hold:
                    break
        if now.first_round == started:
            outcome = one_round(now, partial(_cheapest, solver, prices, rounds), polls)
            yield outcome
            if not outcome.stretches:
                return
            now, before_poll = advance(now, outcome.stretches), rates


def _without_report_reserve(now: Problem, sensing: Flags, held: int, rounds: int) -> Problem:
    """The problem less the energy for the reports due after `held` rounds of `sensing`, in a life of `rounds` more.

    The bound sets aside only a fraction of a last reading, and a node that cannot pay for all of it ends the life.
    """
    if now.report_every is None:
        return now
    due = np.where(sensing, held + now.report_every - 1, silent_rounds(now))
    reports = np.maximum(np.ceil((rounds - due) / now.report_every), 0)
    reserve_j = reports * np.where(reporters(now) & (reports > 0), cheapest_reading_j(now), 0)
    return replace(now, energy_j=np.maximum(now.energy_j - reserve_j, 0), must_report=reporters(now))


def _cheapest(solver: HighsSolver, prices: Floats, rounds: int, now: Problem) -> Outcome:
    reserved = _without_report_reserve(now, now.must_sense, 1, rounds)
    outcome = solver.cheapest(reserved, prices)
    return outcome if outcome.stretches or reserved is now else solver.cheapest(now, prices)


def _polls_at_once(now: Problem, polls: int, before: Rates, after: Rates) -> int:
    """How many nodes to poll in one round, given the bounds before and after the last polling round.

    Polling many at once takes few plans. But the polled nodes then displace nodes that sense in every round of the
    bound's solution, and those can never make up for the reading that they skipped.
    """
    if now.report_every is None:
        return polls
    lost, allowed = before.rounds - 1 - after.rounds, POLL_LOSS * now.report_every * polls / polls_per_round(now)
    if lost <= allowed:
        return polls
    spare = now.readings - int(np.count_nonzero(before.sensing > 1 - 1e-6))
    return min(polls, max(int(polls * allowed / lost), spare, 1))


def _many_reports(problem: Problem) -> bool:
    """Whether to use column generation, which repeats one report period, in place of a solve for each polling round."""
    if problem.report_every is None or problem.horizon is not None:
        return False
    return bound(problem, least_energy=False).rounds > max(MOST_REPORTS * problem.report_every, LONG_LIFE)


def _stretches(now: Problem, circulation: Circulation, rates: Rates, rounds: int) -> Iterator[Stretch]:
    """The plans to follow until the program is solved again, which corrects the error of rounding."""
    if (totals := circulation.totals(rates.sensing, rates.packets, rounds)) is None:
        return
    left = rounds
    for stretch in circulation.split(totals, rounds):
        yield stretch
        left -= stretch.rounds
        if now.link_count <= SMALL_LINKS or left <= rounds // 20:
            return
