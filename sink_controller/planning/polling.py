"""`plan.report_every`: which nodes must report, when each is due, and which to poll next.

To poll a node is to make it sense in a round in which the strategy might have let it sleep.
"""

from dataclasses import replace

import numpy as np

from .problem import Flags, Ints, Problem
from .routes import NEVER, able_sensors, usable_links


def reporters(problem: Problem) -> Flags:
    """By node: whether `report_every` applies to it."""
    if problem.report_every is None:
        return np.zeros(problem.node_count, bool)
    if problem.must_report is not None:
        return problem.must_report
    return able_sensors(problem, usable_links(problem))


def freeze_reporters(problem: Problem) -> Problem:
    """Record which nodes must report, so that a plan cannot free a node from reporting by draining its battery."""
    return problem if problem.report_every is None else replace(problem, must_report=reporters(problem))


def silent_rounds(problem: Problem) -> Ints:
    """By node: for how many more rounds it may go without sensing. Zero means that it is due now."""
    allowed = problem.last_sensed + (problem.report_every or 0) - problem.first_round
    return np.where(reporters(problem), np.maximum(allowed, 0), NEVER)


def polls_per_round(problem: Problem) -> int:
    """The most nodes that one round can poll without delivering more readings than the sinks need."""
    return max(1, int(problem.demand.sum() - problem.must_sense.sum()))


def next_poll(problem: Problem, sensing: Flags, polls: int | None = None) -> tuple[int, Flags]:
    """For how many rounds the nodes of `sensing` may go on alone, and which others must be polled after that.

    Polling starts early enough to hear every node in time with `polls` nodes a round, by default `polls_per_round`.
    """
    polled = np.zeros(problem.node_count, bool)
    if problem.report_every is None:
        return NEVER, polled
    allowed = np.where(sensing | problem.must_sense, NEVER, silent_rounds(problem))
    queue = np.argsort(allowed, kind="stable")[: np.count_nonzero(allowed < NEVER)]
    if not len(queue):
        return NEVER, polled
    polls = polls or polls_per_round(problem)
    wait = max(0, int((allowed[queue] - np.arange(len(queue)) // polls).min()))
    # Nodes that are due soon fill up the round, since they would otherwise need a polling round of their own.
    soon = queue[allowed[queue] <= wait + len(queue) // polls + problem.report_every // 20]
    polled[soon[:polls]] = True
    return wait, polled | (allowed <= wait)
