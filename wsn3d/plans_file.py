"""`plans.jsonl`: a line for each stretch of rounds under one plan, from the planner or from a controller's store."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sink_controller.planning.plan import Plan, Stretch
from sink_controller.planning.problem import Problem
from sink_controller.service.timeline import Entry, Timeline

from .results import PLANS_FILE


class PlanLine(NamedTuple):
    first_round: int
    rounds: int
    sensing: Sequence[str]
    flows: Sequence[tuple[str, str, int]]  # sender, receiver, packets


def write_plans(out: Path, lines: Iterable[PlanLine]) -> None:
    with (out / PLANS_FILE).open("w", encoding="utf-8") as file:
        file.writelines(json.dumps({"v": 1} | line._asdict()) + "\n" for line in lines)


def planned_lines(problem: Problem, stretches: Iterable[Stretch]) -> Iterator[PlanLine]:
    """From the problem's `first_round`."""
    ids, first_round = np.array(problem.ids, object), problem.first_round

    @cache  # With `report_every`, a long life repeats a few plans thousands of times.
    def by_ids(plan: Plan) -> tuple[list[str], list[tuple[str, str, int]]]:
        used = np.flatnonzero(plan.packets)
        flows = zip(ids[problem.sender[used]], ids[problem.receiver[used]], plan.packets[used].tolist(), strict=True)
        return list(ids[np.flatnonzero(plan.sensing)]), list(flows)

    for plan, rounds in stretches:
        yield PlanLine(first_round, int(rounds), *by_ids(plan))
        first_round += int(rounds)


def recorded_lines(entries: Iterable[Entry], rounds: int) -> Iterator[PlanLine]:
    """The plans that were in force in these rounds, up to the last that met K. The store has those after it too."""
    spans = list(Timeline(list(entries)).spans(0, rounds))
    while spans and spans[-1].entry.is_short:
        spans.pop()
    for entry, start, stop in spans:
        flows = [(hop.sender, hop.receiver, hop.packets) for hop in entry.timetable.hops]
        yield PlanLine(start, stop - start, entry.timetable.sensing, flows)
