"""The one adapter that rolls a strategy for a single round forward through a life."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..checker import advance, affordable_rounds, awake, rounds_within, spend
from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Problem
from ..routes import cheapest_reading_j, next_call, reporters, silent_rounds

# Given a state and the rounds for which its plan is to be held, one stretch. It says for how long the plan stays best.
Chooser = Callable[[Problem, int], Outcome]


def hold_rounds(problem: Problem, decisions: int) -> int:
    """One round, unless a typical battery outlasts `decisions` of its cheapest readings; then in proportion."""
    lives = problem.energy_j / np.maximum(cheapest_reading_j(problem), 1e-300)
    return max(1, int(min(np.median(lives[lives >= 1]) / decisions, 2**40))) if (lives >= 1).any() else 1


def as_one_round(problem: Problem, rounds: int) -> Problem:
    """A stretch put as a single round, by sharing each battery among its rounds."""
    return problem if rounds == 1 else replace(problem, energy_j=problem.energy_j / rounds)


def roll(problem: Problem, choose: Chooser, hold: int) -> Iterator[Outcome]:
    """Outcomes that follow each other. The last has no plan, and says why."""
    now = problem
    while True:
        outcome = _cycles(now, choose, hold) or _stretch(now, choose, hold)
        if not outcome.stretches and hold > 1 and outcome.status in (Status.INFEASIBLE, Status.LIMIT):
            hold = max(1, hold // 4)
            continue
        yield outcome
        if not outcome.stretches:
            return
        now = advance(now, outcome.stretches)


def one_round(now: Problem, choose: Callable[[Problem], Outcome], places: int | None = None) -> Outcome:
    """A round in which the nodes whose turn it is to report do so."""
    wait, called = next_call(now, np.zeros(now.node_count, bool), places)
    if wait:
        return choose(now)
    outcome = choose(now.forcing(called))
    return outcome if outcome.stretches else choose(now.forcing(silent_rounds(now) == 0))


def _stretch(now: Problem, choose: Chooser, hold: int) -> Outcome:
    calling = next_call(now, np.zeros(now.node_count, bool))[0] == 0
    outcome = one_round(now, lambda state: choose(state, 1 if calling else hold))
    if not outcome.stretches:
        return outcome
    plan, best_for = outcome.stretches[0]
    rounds = 1 if calling else min(max(hold, best_for), affordable_rounds(now, plan), next_call(now, plan.sensing)[0])
    return replace(outcome, stretches=(Stretch(plan, max(1, rounds)),))


def _cycles(now: Problem, choose: Chooser, hold: int) -> Outcome | None:
    """Where a hold spans many reports, solve once for a cycle and repeat it."""
    if now.report_every is None or hold < 2 * now.report_every:
        return None
    if not (outcome := choose(now, hold)).stretches:
        return outcome
    usual, count = outcome.stretches[0].plan, hold // now.report_every
    calls = [choose(now.forcing(nodes), count) for nodes in (reporters(now), reporters(now) & ~usual.sensing)]
    if not all(call.stretches for call in calls):
        return None
    stretches = weave(now, usual, calls[0].stretches[0].plan, calls[1].stretches[0].plan, count)
    return replace(outcome, stretches=stretches) if stretches else None


def weave(now: Problem, usual: Plan, everyone: Plan, others: Plan, count: int) -> tuple[Stretch, ...]:
    """Up to `count` cycles of `report_every` rounds, as the batteries allow: a round of calls, then the usual plan.

    The first cycle calls on `everyone`, which is valid whatever came before. Later ones call on the `others` only.
    """
    rest = (Stretch(usual, (now.report_every or 1) - 1),) if now.report_every != 1 else ()
    if now.report_every == 1:
        others = everyone
    rest_j = spend(now, usual) * sum(stretch.rounds for stretch in rest)
    working = awake(now, everyone) | awake(now, others) | awake(now, usual)
    first_j = spend(now, everyone) + rest_j
    if not count or not rounds_within(now.energy_j, first_j, working):
        return ()
    more = min(count - 1, rounds_within(np.maximum(now.energy_j - first_j, 0), spend(now, others) + rest_j, working))
    return (Stretch(everyone, 1), *rest) + (Stretch(others, 1), *rest) * more
