"""Generated sites and a CPU clock, shared by the planner's benchmarks."""

import math
import resource
import time
from collections.abc import Callable
from typing import Any, TypeVar

from sink_controller.planning.pricing import problem_for
from sink_controller.planning.problem import Problem
from sink_controller.site.build import build_site
from sink_controller.site.scenario import scenario_from

T = TypeVar("T")


def paper_site(count: int = 50, seed: int = 1, sinks: int = 1, **tables: Any) -> Problem:
    """The paper's 256 m of hills. One sink stands on the summit; more stand at the paper's places."""
    places: list[dict[str, Any]] = [{"at": "summit"}, {"x": 50, "y": 100}, {"x": 150, "y": 50}]
    values = {
        "seed": seed,
        "terrain": {"size_m": 256},
        "sinks": [{"id": f"s{number}", **place} for number, place in enumerate(places[:sinks])],
    }
    values |= tables | {"nodes": {"count": count} | tables.get("nodes", {})}
    return problem_for(build_site(scenario_from(values)))


def wide_site(count: int, seed: int = 1, **tables: Any) -> Problem:
    """The paper's density of nodes on a larger square, with a sink on a 6 m mast for each 100 nodes."""
    size_m, masts = 256 * math.sqrt(count / 50), max(1, count // 100)
    rows = round(math.sqrt(masts))
    sinks: list[dict[str, Any]] = []
    for row in range(rows):
        in_row = (row + 1) * masts // rows - row * masts // rows
        for place in range(in_row):
            x, y = size_m * (place + 0.5) / in_row, size_m * (row + 0.5) / rows
            sinks.append({"id": f"s{len(sinks)}", "x": x, "y": y, "antenna_m": 6})
    values = {"seed": seed, "terrain": {"size_m": size_m}, "sinks": sinks}
    values |= tables | {"nodes": {"count": count} | tables.get("nodes", {})}
    return problem_for(build_site(scenario_from(values)))


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result and its CPU seconds, those of solver processes included."""

    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start = clock()
    return work(), clock() - start


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
