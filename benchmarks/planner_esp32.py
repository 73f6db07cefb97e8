"""The esp32 profile with 3,000 mAh cells: every strategy at 50 nodes, then `lifetime` on larger sites.

Targets. `lifetime` lasts longest. On the larger sites it reaches 80% of the bound, and its time for each link is no
more than at 50 nodes.
"""

import sys
from functools import partial

from planner_sites import paper_site, timed, wide_site

from sink_controller.planning.bound import bound
from sink_controller.planning.life import live
from sink_controller.planning.strategies import resolve
from sink_controller.site.strategy_names import STRATEGY_NAMES

CASES = {
    "K = 30%": (1, {"k": "30%"}),
    "K = 50%": (1, {"k": "50%"}),
    "K = 70%": (1, {"k": "70%"}),
    "K = all": (1, {"k": "all"}),
    "K = 70%, three sinks": (3, {"k": "70%"}),
    "K = 70%, report_every = 100": (1, {"k": "70%", "report_every": 100}),
}
BOARD = {"energy": {"profile": "esp32"}, "nodes": {"battery_mah": 3000}}
LARGER = {
    "50": partial(paper_site, 50),
    "100": partial(paper_site, 100),
    "200": partial(paper_site, 200),
    "369, K = 30": partial(paper_site, 369, plan={"k": 30}),
    "369, K = all": partial(paper_site, 369, plan={"k": "all"}),
    "1,000, ten sinks": partial(wide_site, 1000),
}


def sizes() -> bool:
    print("| nodes | directed links | bound | bound s | lifetime | life s | plans |\n" + "| --- " * 7 + "|")
    missed, link_s = False, []
    for label, make in LARGER.items():
        problem = make(**BOARD)
        best, bound_s = timed(partial(bound, problem))
        life, life_s = timed(partial(live, problem, resolve("lifetime")))
        link_s.append(life_s / problem.link_count)
        met = 0.8 * best.rounds <= life.rounds <= best.rounds and link_s[-1] <= link_s[0]
        print(
            f"| {label} | {problem.link_count:,} | {best.rounds:,.0f} | {bound_s:.1f} "
            f"| {life.rounds / best.rounds:.1%} | {life_s:.1f} | {len(life.stretches)} |{'' if met else ' MISSED'}",
            flush=True,
        )
        missed |= not met
    return missed


def strategies() -> bool:
    print(f"| 50 nodes | bound | {' | '.join(STRATEGY_NAMES)} |\n" + "| --- " * (2 + len(STRATEGY_NAMES)) + "|")
    missed = False
    for label, (sinks, plan) in CASES.items():
        problem = paper_site(sinks=sinks, plan=plan, **BOARD)
        most = bound(problem).rounds
        lives = {name: timed(partial(live, problem, resolve(name))) for name in STRATEGY_NAMES}
        cells = [f"{life.rounds / most:.1%} ({seconds:.1f} s)" for life, seconds in lives.values()]
        print(f"| {label} | {most:,.0f} | {' | '.join(cells)} |", flush=True)
        longest = max(life.rounds for life, _ in lives.values())
        missed |= lives["lifetime"][0].rounds < longest or longest > most
    return missed


def main() -> int:
    missed = strategies()
    print()
    return sizes() or missed


if __name__ == "__main__":
    sys.exit(main())
