"""The direct HiGHS solver against Pyomo with CBC, on the whole life of one 50-node site.

The batteries are half the paper's, so that CBC's lives take minutes. Fuller ones would only raise lifetime's ratio.
"""

import sys
from functools import partial

from planner_sites import paper_site, timed

from sink_controller.planning.life import live
from sink_controller.planning.strategies import resolve

# The strategy on HiGHS, the strategy on CBC, and the least ratio of their CPU times.
TARGETS = (("min-energy", "min-energy", 30), ("combined", "combined", 5), ("lifetime", "combined", 100))


def main() -> int:
    problem = paper_site(nodes={"battery_j": 0.5})
    on_cbc = {name: timed(partial(live, problem, resolve(name, "cbc"))) for name in ("min-energy", "combined")}
    print("| on `highs` | rounds | CPU s | on CBC | rounds | CPU s | ratio | target |\n" + "| --- " * 8 + "|")
    missed = False
    for name, on_cbc_name, target in TARGETS:
        life, seconds = timed(partial(live, problem, resolve(name)))
        slow_life, slow_seconds = on_cbc[on_cbc_name]
        missed |= slow_seconds < target * seconds
        print(
            f"| {name} | {life.rounds} | {seconds:.2f} | {on_cbc_name} | {slow_life.rounds} | {slow_seconds:.1f} "
            f"| {slow_seconds / seconds:.0f}x | {target}x |"
        )
    return missed


if __name__ == "__main__":
    sys.exit(main())
