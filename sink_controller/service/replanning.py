"""Extend the timeline for the next sync.

Schedules reach past the sync after next, and the plans for the first of those two periods stand unless they have
become wrong. So a node that misses one sync is still in step with the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..planning.checker import advance, affordable_rounds, check
from ..planning.plan import Outcome, Status, Stretch
from ..planning.problem import Floats, Problem
from ..planning.reach import largest_demand
from .outlook import Outlook, hops_of
from .timeline import Entry, Timeline, count_fitting
from .timetable import Limits, Timetable, make_timetable

_PAST_SYNC_ROUNDS = 4  # a strategy with a plan for every round is asked for no more than this past the next sync
_OUTAGE_PERIODS = 7  # otherwise it is asked for enough to ride out an absent controller,
_OUTAGE_PLANS = 10  # if that takes no more plans than this
_DRIFT_SHARE = 0.01  # of a battery: further than this from what was expected, a plan is no longer the best


class Replanned(NamedTuple):
    entries: list[Entry]  # the first may have started earlier
    trouble: str  # for the user; empty if there is none


class Replanner:
    def __init__(self, strategy: Callable[[Problem], Outcome], battery_j: Floats) -> None:
        self._strategy = strategy
        self._battery_j = battery_j
        self._footing = b""  # the links and demand that the timeline was planned on

    def extend(self, outlook: Outlook, timeline: Timeline, period: int, limits: Limits) -> Replanned:
        choices = outlook.choices()
        best, start = choices[0][0], outlook.now.first_round
        footing = b"".join(part.tobytes() for part in (best.sender, best.receiver, best.demand, best.must_sense))
        is_stale = footing != self._footing or self._has_drifted(outlook, timeline)
        self._footing = footing

        entries: list[Entry] = []
        now = outlook.now
        for entry, stretch in self._still_valid(outlook, timeline, choices[0], start + period if is_stale else None):
            expected_j = now.energy_j + self._spent_j(outlook, entry, now) if is_stale else entry.expected_j
            rounds = now.first_round + stretch.rounds - entry.first_round
            entries.append(replace(entry, rounds=rounds, expected_j=expected_j))
            now = _moved(now, advance(_as(best, now), [stretch]))

        trouble = ""
        needed = start + period + min(period, _PAST_SYNC_ROUNDS)
        wished = start + _OUTAGE_PERIODS * period
        while now.first_round < needed or (now.first_round < wished and len(entries) < _OUTAGE_PLANS):
            problem, outcome, is_cut = self._solve(choices, replace(now, horizon=max(needed - now.first_round, 1)))
            if not outcome.stretches:
                # Sleeping is the one plan that is never wrong. The next sync tries again.
                entries.append(Entry(now.first_round, max(needed - now.first_round, 1), Timetable(), is_short=True))
                trouble = outcome.message if outcome.status != Status.INFEASIBLE else trouble
                break
            for plan, rounds in outcome.stretches:
                sensing = [problem.ids[node] for node in np.flatnonzero(plan.sensing)]
                timetable = make_timetable(sensing, hops_of(outlook.site, problem, plan), limits)
                is_short = is_cut or outlook.falls_short(problem, plan)
                entries.append(Entry(now.first_round, rounds, timetable, is_short, now.energy_j))
                now = _moved(now, advance(_as(problem, now), [Stretch(plan, rounds)]))
                if now.first_round >= needed and (now.first_round >= wished or len(entries) >= _OUTAGE_PLANS):
                    break

        fitting = entries[: count_fitting(entries)]
        if fitting[-1].end_round < start + period and len(fitting) < len(entries):
            trouble = "the plans between two syncs do not fit a node's memory, so one is held. Lower plan.sync_rounds."
        if not all(entry.timetable.fits(limits.round_ms) for entry in fitting):
            needed_s = max(entry.timetable.shortest_round_s for entry in fitting)
            trouble = f"a timetable runs past the round's first half. Raise plan.round_s to at least {needed_s}."
        return Replanned(fitting, trouble)

    @staticmethod
    def _spent_j(outlook: Outlook, entry: Entry, now: Problem) -> Floats:
        return outlook.cost_j(entry.timetable) * (now.first_round - entry.first_round)

    def _has_drifted(self, outlook: Outlook, timeline: Timeline) -> bool:
        entries = timeline.since(outlook.now.first_round)
        if not entries or entries[0].expected_j is None:
            return True
        expected_j = np.maximum(entries[0].expected_j - self._spent_j(outlook, entries[0], outlook.now), 0)
        is_off = np.abs(expected_j - outlook.now.energy_j) > _DRIFT_SHARE * self._battery_j
        return bool((is_off & outlook.working).any())

    @staticmethod
    def _still_valid(
        outlook: Outlook, timeline: Timeline, choice: tuple[Problem, Floats], end: int | None
    ) -> Iterator[tuple[Entry, Stretch]]:
        """The plans that are out already, for as long as they pass the checker on what is known now."""
        problem = _as(choice[0], outlook.now, choice[1])
        for entry in timeline.since(problem.first_round):
            plan, is_whole = outlook.plan_of(problem, entry.timetable)
            planned = min(entry.end_round, end or entry.end_round) - problem.first_round
            rounds = min(planned, affordable_rounds(problem, plan))
            if not is_whole or rounds < 1 or check(problem, [Stretch(plan, rounds)]):
                return
            yield entry, Stretch(plan, rounds)
            if rounds < planned:
                return
            problem = advance(problem, [Stretch(plan, rounds)])

    def _solve(self, choices: list[tuple[Problem, Floats]], now: Problem) -> tuple[Problem, Outcome, bool]:
        """The first choice that can be met; else as much as can be delivered, which the flag then says."""
        for choice, held_j in choices:
            problem = _as(choice, now, held_j)
            outcome = self._strategy(problem)
            if outcome.stretches or outcome.status != Status.INFEASIBLE:
                return problem, outcome, False
        problem = largest_demand(problem)
        return problem, self._strategy(problem), True


def _as(choice: Problem, now: Problem, held_j: Floats | float = 0.0) -> Problem:
    """A choice's links and demand, at the energies and round of `now`."""
    return replace(_moved(choice, now), energy_j=np.maximum(now.energy_j - held_j, 0))


def _moved(problem: Problem, to: Problem) -> Problem:
    return replace(
        problem, energy_j=to.energy_j, last_sensed=to.last_sensed, first_round=to.first_round, horizon=to.horizon
    )
