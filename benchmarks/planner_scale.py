"""How time and memory grow from 100 nodes to 10,000. Each size runs in a process of its own; give sizes to choose.

Targets. 1,000 nodes: a whole life of 98% of the bound, in the time of 40 cold solves of the bound, under 1 GB.
10,000 nodes: links and a first plan in 5 minutes, under 4 GB.
"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from planner_sites import peak_mb, timed, wide_site

from sink_controller.planning.bound import bound
from sink_controller.planning.life import live
from sink_controller.planning.strategies import resolve

SIZES = (100, 300, 1000, 3000, 10_000)
WHOLE_LIFE_UP_TO = 3000


def measure(nodes: int) -> tuple[str, bool]:
    problem, links_s = timed(lambda: wide_site(nodes))
    first, first_s = timed(lambda: resolve("lifetime")(replace(problem, horizon=1)))
    row = f"| {nodes:,} | {problem.sink_count} | {problem.link_count:,} | {links_s:.1f} | {first_s:.2f} "
    met = first.rounds > 0 and (nodes != 10_000 or (links_s + first_s <= 300 and peak_mb() < 4096))
    if nodes > WHOLE_LIFE_UP_TO:
        return f"{row}| | | | | {peak_mb():.0f} |", met
    most, bound_s = timed(lambda: bound(problem, least_energy=False).rounds)
    life, life_s = timed(lambda: live(problem, resolve("lifetime")))
    if nodes == 1000:
        met &= life.rounds >= 0.98 * most and life_s <= 40 * bound_s and peak_mb() < 1024
    row += f"| {bound_s:.2f} | {life_s:.1f} | {life_s / bound_s:.1f} | {life.rounds} of {most:.1f} | {peak_mb():.0f} |"
    return row, met


def main() -> int:
    print(
        "| nodes | sinks | directed links | site s | first plan s | bound s | life s | in bounds | rounds | peak MB |"
    )
    print("| --- " * 10 + "|")
    missed = False
    for nodes in map(int, sys.argv[1:] or SIZES):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            row, met = pool.submit(measure, nodes).result()
        print(row if met else f"{row} MISSED", flush=True)
        missed |= not met
    return missed


if __name__ == "__main__":
    sys.exit(main())
