"""Rolling horizon: plan a whole life with a strategy that plans one round at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..checker import advance, affordable_rounds, awake, rounds_within, spend
from ..plan import Outcome, Plan, Status, Stretch
from ..polling import next_poll, reporters, silent_rounds
from ..problem import Problem
from ..routes import cheapest_reading_j

# Takes a state and the rounds for which the plan will be held. Returns one stretch, as long as that plan stays best.
Chooser = Callable[[Problem, int], Outcome]


def hold_rounds(problem: Problem, decisions: int) -> int:
    """For how many rounds to hold each plan: the readings that the median battery can pay for, over `decisions`."""
    lives = problem.energy_j / np.maximum(cheapest_reading_j(problem), 1e-300)
    return max(1, int(min(np.median(lives[lives >= 1]) / decisions, 2**40))) if (lives >= 1).any() else 1


def as_one_round(problem: Problem, rounds: int) -> Problem:
    """A stretch put as a single round, by sharing each battery among its rounds."""
    return problem if rounds == 1 else replace(problem, energy_j=problem.energy_j / rounds)


def roll(problem: Problem, choose: Chooser, hold: int) -> Iterator[Outcome]:
    """Outcomes that follow each other. The last has no plan, and says why."""
    now = problem
    while True:
        outcome = _repeated_periods(now, choose, hold) or _stretch(now, choose, hold)
        if not outcome.stretches and hold > 1 and outcome.status in (Status.INFEASIBLE, Status.LIMIT):
            hold = max(1, hold // 4)
            continue
        yield outcome
        if not outcome.stretches:
            return
        now = advance(now, outcome.stretches)


def one_round(now: Problem, choose: Callable[[Problem], Outcome], polls: int | None = None) -> Outcome:
    """Plan one round, polling the nodes that are due to report."""
    wait, polled = next_poll(now, np.zeros(now.node_count, bool), polls)
    if wait:
        return choose(now)
    outcome = choose(now.forcing(polled))
    return outcome if outcome.stretches else choose(now.forcing(silent_rounds(now) == 0))


def _stretch(now: Problem, choose: Chooser, hold: int) -> Outcome:
    is_polling = next_poll(now, np.zeros(now.node_count, bool))[0] == 0
    outcome = one_round(now, lambda state: choose(state, 1 if is_polling else hold))
    if not outcome.stretches:
        return outcome
    plan, best_for = outcome.stretches[0]
    rounds = (
        1 if is_polling else min(max(hold, best_for), affordable_rounds(now, plan), next_poll(now, plan.sensing)[0])
    )
    return replace(outcome, stretches=(Stretch(plan, max(1, rounds)),))


def _repeated_periods(now: Problem, choose: Chooser, hold: int) -> Outcome | None:
    """Where a plan is held for several report periods, solve for one period and repeat it."""
    if now.report_every is None or hold < 2 * now.report_every:
        return None
    if not (outcome := choose(now, hold)).stretches:
        return outcome
    usual, count = outcome.stretches[0].plan, hold // now.report_every
    poll_rounds = [choose(now.forcing(nodes), count) for nodes in (reporters(now), reporters(now) & ~usual.sensing)]
    if not all(each.stretches for each in poll_rounds):
        return None
    stretches = report_periods(now, usual, poll_rounds[0].stretches[0].plan, poll_rounds[1].stretches[0].plan, count)
    return replace(outcome, stretches=stretches) if stretches else None


def report_periods(now: Problem, usual: Plan, everyone: Plan, others: Plan, count: int) -> tuple[Stretch, ...]:
    """Up to `count` periods of `report_every` rounds, as the batteries allow: a polling round, then the usual plan.

    The first period polls `everyone`, which is valid whatever came before. Later ones poll only the `others`, which
    are the nodes that do not sense in the usual plan.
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
