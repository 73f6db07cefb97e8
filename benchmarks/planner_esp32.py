"""Every strategy under the esp32 profile with 3,000 mAh cells: `lifetime` must last longest, and each take seconds."""

import sys
from functools import partial

from planner_sites import paper_site, timed

from sink_controller.planning.bound import bound
from sink_controller.planning.life import live
from sink_controller.planning.strategies import NAMES, resolve

CASES = {
    "K = 30%": (1, {"k": "30%"}),
    "K = 50%": (1, {"k": "50%"}),
    "K = 70%": (1, {"k": "70%"}),
    "K = all": (1, {"k": "all"}),
    "K = 70%, three sinks": (3, {"k": "70%"}),
    "K = 70%, report_every = 100": (1, {"k": "70%", "report_every": 100}),
}


def main() -> int:
    print(f"| 50 nodes | bound | {' | '.join(NAMES)} |\n" + "| --- " * (2 + len(NAMES)) + "|")
    missed = False
    for label, (sinks, plan) in CASES.items():
        problem = paper_site(sinks=sinks, plan=plan, energy={"profile": "esp32"}, nodes={"battery_mah": 3000})
        most = bound(problem).rounds
        lives = {name: timed(partial(live, problem, resolve(name))) for name in NAMES}
        cells = [f"{life.rounds / most:.1%} ({seconds:.1f} s)" for life, seconds in lives.values()]
        print(f"| {label} | {most:,.0f} | {' | '.join(cells)} |", flush=True)
        longest = max(life.rounds for life, _ in lives.values())
        missed |= lives["lifetime"][0].rounds < longest or longest > most
    return missed


if __name__ == "__main__":
    sys.exit(main())
