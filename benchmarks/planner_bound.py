"""`lifetime` against its bound on 100 seeded sites of 50 to 100 nodes: within 3 rounds or 0.5% on every one."""

import statistics
import sys
from dataclasses import replace
from functools import partial

import numpy as np
from planner_sites import paper_site, timed

from sink_controller.planning.bound import bound
from sink_controller.planning.feasibility import largest_k
from sink_controller.planning.life import live
from sink_controller.planning.strategies import resolve

SITES = 100


def main() -> int:
    rows: dict[str, list[tuple[float, float, int, float]]] = {}
    missed = []
    for seed in range(1, SITES + 1):
        random = np.random.default_rng(seed)
        kind = ("one sink", "three sinks", "unequal batteries", "report_every = 50")[seed % 4]
        plan = {"k": f"{random.integers(5, 10)}0%"} | ({"report_every": 50} if "report" in kind else {})
        problem = paper_site(int(random.integers(50, 101)), seed, 3 if kind == "three sinks" else 1, plan=plan)
        if kind == "unequal batteries":
            problem = replace(problem, energy_j=random.uniform(0.3, 2, problem.node_count))
        problem = replace(problem, demand=np.minimum(problem.demand, largest_k(problem)))
        most = bound(problem).rounds
        life, seconds = timed(partial(live, problem, resolve("lifetime")))
        rows.setdefault(kind, []).append((most - life.rounds, life.rounds / most, len(life.stretches), seconds))
        if most - life.rounds > max(3, 0.005 * most):
            missed.append(f"seed {seed}, {kind}: {life.rounds} of {most:.1f}")
    print("| sites | count | most rounds short | mean short | least share | median plans | median CPU s |")
    print("| --- " * 7 + "|")
    for kind, results in rows.items():
        short, share, plans, times = zip(*results, strict=True)
        print(
            f"| {kind} | {len(results)} | {max(short):.2f} | {statistics.mean(short):.2f} | {min(share):.2%} "
            f"| {statistics.median(plans):.0f} | {statistics.median(times):.2f} |"
        )
    print("\n".join(f"MISSED {case}" for case in missed) or "Target met on every site.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
