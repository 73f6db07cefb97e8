"""Extend the timeline for the next sync.

Schedules reach past the sync after next, and the plans for the first of those two periods stand unless they have
become wrong. So a node that misses one sync is still in step with the rest.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..planning.checker import advance, affordable_rounds, check
from ..planning.feasibility import largest_demand
from ..planning.plan import Outcome, Status, Stretch
from ..planning.problem import Floats, Problem
from ..planning.strategies import Strategy
from .forecast import Choice, Forecast, hops_of
from .timeline import Entry, Timeline, count_fitting
from .timetable import Limits, Timetable, make_timetable

_PAST_SYNC_ROUNDS = 4  # a strategy with a plan for every round is asked for no more than this past the next sync
_OUTAGE_PERIODS = 7  # otherwise it is asked for enough to ride out an absent controller,
_OUTAGE_PLANS = 10  # if that takes no more plans than this,
_OUTAGE_DUTIES = 500  # nor more duties for one gateway's heap
_DRIFT_SHARE = 0.01  # of a battery: further than this from what was expected, a plan is no longer the best


class Replanned(NamedTuple):
    entries: list[Entry]  # the first may have started earlier
    trouble: str  # for the user; empty if there is none


class _Course:
    """A strategy at work on one problem, paused between stretches: starting afresh can take seconds."""

    def __init__(self, strategy: Strategy, choice: Choice, now: Problem, is_cut: bool = False) -> None:
        self.choice, self.is_cut = choice, is_cut
        self.expected = now  # where its stretches so far should leave the fleet
        self.ending = Outcome(Status.INFEASIBLE)
        self._steps = strategy.steps(choice.at(now))
        self._ready: deque[Stretch] = deque()

    def has_more(self) -> bool:
        if not self._ready and (outcome := next(self._steps, None)):
            self.ending = outcome
            self._ready.extend(outcome.stretches)
        return bool(self._ready)

    def take(self, now: Problem) -> Stretch | None:
        """The next stretch, or as much of it as the batteries can now pay for."""
        if now.first_round != self.expected.first_round or not self.has_more():
            return None
        stretch = self._ready.popleft()
        self.expected = self.choice.after(self.expected, stretch)
        rounds = min(stretch.rounds, affordable_rounds(self.choice.at(now), stretch.plan))
        return Stretch(stretch.plan, rounds) if rounds else None


class Replanner:
    def __init__(self, strategy: Strategy, battery_j: Floats) -> None:
        self._strategy = strategy
        self._battery_j = battery_j
        self._footing = b""  # the links and demand that the timeline was planned on
        self._course: _Course | None = None

    def extend(self, forecast: Forecast, timeline: Timeline, period: int, limits: Limits) -> Replanned:
        choices = forecast.choices()
        best, start = choices[0].problem, forecast.now.first_round
        footing = b"".join(part.tobytes() for part in (best.sender, best.receiver, best.demand, best.must_sense))
        is_stale = footing != self._footing or self._has_drifted(forecast, timeline)
        self._footing = footing

        entries: list[Entry] = []
        now = forecast.now
        for entry, stretch in _still_valid(forecast, timeline, choices[0], start + period if is_stale else None):
            if not entry.timetable.fits(limits.round_ms):  # rounds have been made shorter
                break
            expected_j = now.energy_j + _spent_j(forecast, entry, now) if is_stale else entry.expected_j
            rounds = now.first_round + stretch.rounds - entry.first_round
            entries.append(replace(entry, rounds=rounds, expected_j=expected_j))
            now = choices[0].after(now, stretch)
        if is_stale or (self._course and self._is_off(self._course.expected.energy_j, now.energy_j, forecast)):
            self._course = None
        elif self._course:
            self._course.choice = choices[0]
        trouble = self._add(entries, forecast, choices, replace(now, horizon=_OUTAGE_PERIODS * period), period, limits)

        fitting = entries[: count_fitting(entries)]
        if fitting[-1].end_round < start + period and len(fitting) < len(entries):
            trouble = "the plans between two syncs do not fit a node's memory, so one is held. Lower plan.sync_rounds."
        if not all(entry.timetable.fits(limits.round_ms) for entry in fitting):
            needed_s = max(entry.timetable.shortest_round_s for entry in fitting)
            trouble = f"a timetable runs past the round's first half. Raise plan.round_s to at least {needed_s}."
        return Replanned(fitting, trouble)

    def _add(
        self, entries: list[Entry], forecast: Forecast, choices: list[Choice], now: Problem, period: int, limits: Limits
    ) -> str:
        """Append new plans from `now` on. Returns what went wrong with the solver, if anything did."""
        needed = forecast.now.first_round + period + min(period, _PAST_SYNC_ROUNDS)
        wished = forecast.now.first_round + _OUTAGE_PERIODS * period
        most = min(_OUTAGE_PLANS, _OUTAGE_DUTIES * now.sink_count // now.node_count)
        course, self._course = self._course, None
        last: Stretch | None = None
        while now.first_round < needed or (now.first_round < wished and len(entries) < most):
            stretch = course.take(now) if course else None
            if course is None or stretch is None:
                if course and course.is_cut and now.first_round >= needed:
                    break
                course = self._start(choices, replace(now, horizon=_OUTAGE_PERIODS * period))
                stretch, last = course.take(now), None
            if stretch is None:
                # Sleeping is the one plan that is never wrong. The next sync tries again.
                entries.append(Entry(now.first_round, max(needed - now.first_round, 1), Timetable(), is_short=True))
                return course.ending.message if course.ending.status != Status.INFEASIBLE else ""
            (plan, rounds), problem = stretch, course.choice.problem
            if last and np.array_equal(last.plan.packets, plan.packets):
                entries[-1] = replace(entries[-1], rounds=entries[-1].rounds + rounds)
            else:
                sensing = [problem.ids[node] for node in np.flatnonzero(plan.sensing)]
                timetable = make_timetable(sensing, hops_of(forecast.site, problem, plan), limits)
                is_short = course.is_cut or forecast.falls_short(problem, plan)
                entries.append(Entry(now.first_round, rounds, timetable, is_short, now.energy_j))
            now, last = course.choice.after(now, stretch), stretch
        self._course = course if course and course.choice is choices[0] else None
        return ""

    def _start(self, choices: list[Choice], now: Problem) -> _Course:
        """On the first choice that can be met; else on as much as can be delivered."""
        for choice in choices:
            course = _Course(self._strategy, choice, now)
            if course.has_more() or course.ending.status != Status.INFEASIBLE:
                return course
        return _Course(self._strategy, choice._replace(problem=largest_demand(choice.at(now))), now, is_cut=True)

    def _is_off(self, expected_j: Floats, energy_j: Floats, forecast: Forecast) -> bool:
        return bool(((np.abs(expected_j - energy_j) > _DRIFT_SHARE * self._battery_j) & forecast.working).any())

    def _has_drifted(self, forecast: Forecast, timeline: Timeline) -> bool:
        entries = timeline.since(forecast.now.first_round)
        if not entries or entries[0].expected_j is None:
            return True
        expected_j = np.maximum(entries[0].expected_j - _spent_j(forecast, entries[0], forecast.now), 0)
        return self._is_off(expected_j, forecast.now.energy_j, forecast)


def _spent_j(forecast: Forecast, entry: Entry, now: Problem) -> Floats:
    return forecast.cost_j(entry.timetable) * (now.first_round - entry.first_round)


def _still_valid(
    forecast: Forecast, timeline: Timeline, choice: Choice, end: int | None
) -> Iterator[tuple[Entry, Stretch]]:
    """The plans that are out already, for as long as they pass the checker on what is known now."""
    problem = choice.at(forecast.now)
    for entry in timeline.since(problem.first_round):
        plan, is_whole = forecast.plan_of(problem, entry.timetable)
        planned = min(entry.end_round, end or entry.end_round) - problem.first_round
        rounds = min(planned, affordable_rounds(problem, plan))
        if not is_whole or rounds < 1 or check(problem, [Stretch(plan, rounds)]):
            return
        yield entry, Stretch(plan, rounds)
        if rounds < planned:
            return
        problem = advance(problem, [Stretch(plan, rounds)])
