"""The named chips' model: its speed against the published one, what it costs the emulator, and the firmware on it.

    python benchmarks/board_model.py SCENARIO [--pystone FILE] [--seeds 3]

FILE is tests/perf_bench/misc_pystone.py of MicroPython's repository. Exits 1 if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from sink_controller.service.preflight import shortest_round_s
from sink_controller.site.chips import CHIPS
from wsn3d import Fleet, Network
from wsn3d.sites import site_of

ROUNDS = 60
SCALES = (0.5, 1, 2, 3)
PYSTONE_MAIN = """
import time
Setup()
began = time.ticks_us()
Proc0(2000)
print(2000e6 / time.ticks_diff(time.ticks_us(), began))
"""

Check = tuple[str, str, bool]  # what, the figure with its target, and whether that is met


def pystones(source: str) -> Iterator[Check]:
    rates = []
    for runtime in ("cpython", "micropython"):
        with Fleet({"main.py": source + PYSTONE_MAIN}, {"a": (0, 0)}, chip="esp32", runtime=runtime) as fleet:
            fleet.run(10)
            rates.append(rate := float(fleet["a"].console))
        published = CHIPS["ESP32"].speed.pystones_per_s
        yield f"pystones a second, {runtime}", f"{rate:,.0f} ({published:,} +-25%)", abs(rate / published - 1) <= 0.25
    yield "the runtimes differ by", f"{rates[1] / rates[0] - 1:.1%} (5%)", abs(rates[1] / rates[0] - 1) <= 0.05


def speed_share(scenario: Path) -> float:
    """The two networks take turns every five rounds, so that a machine whose speed wanders slows both alike."""
    # An ESP32 boots for each round with the model and without. A C3 with a slow boot would stay in light sleep.
    start = partial(Network, scenario, ["plan.round_s=60", "energy.profile=esp32"], history=0)
    with start(chip=None) as plain, start() as modelled:
        cpu_s = {plain: 0.0, modelled: 0.0}
        for network in cpu_s:
            network.run(1)
        for _, network in product(range(ROUNDS // 5), cpu_s):
            began = time.process_time()
            network.run(5)
            cpu_s[network] += time.process_time() - began
        return cpu_s[plain] / cpu_s[modelled]


def cost(scenario: Path) -> Iterator[Check]:
    share = median(speed_share(scenario) for _ in range(5))
    yield "speed with the model, against without", f"{share:.2f} (0.75)", share >= 0.75


def delivered(scenario: Path, settings: list[str], round_s: int | None) -> tuple[int, float]:
    """The round, by default the shortest that is not refused, and the share of the readings that arrived."""
    round_s = round_s or shortest_round_s(site_of(scenario, settings))
    with Network(scenario, [*settings, f"plan.round_s={round_s}", "plan.k=all"], history=0) as network:
        network.run(ROUNDS)
        return round_s, network.tally.readings_delivered / ROUNDS / int(network.field.site.reachable.sum())


def delivery(scenario: Path, seeds: int) -> Iterator[Check]:
    with ProcessPoolExecutor() as pool:
        for round_s, chip, scale in product((60, None), ("esp32", "esp32-c3"), SCALES):
            settings = [f"energy.profile={chip}", f"emulator.cpu_scale={scale}"]
            jobs = [pool.submit(delivered, scenario, [*settings, f"seed={n + 1}"], round_s) for n in range(seeds)]
            used_s, share = min((job.result() for job in jobs), key=lambda result: result[1])
            what = f"{chip}, cpu_scale {scale:g}, rounds of {used_s} s"
            yield what, f"{share:.2%} of readings, worst seed (99%)", share >= 0.99


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--pystone", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    parts = [cost(args.scenario), delivery(args.scenario, args.seeds)] if args.seeds else [cost(args.scenario)]
    all_met = True
    for part in [pystones(args.pystone.read_text()), *parts] if args.pystone else parts:
        for what, figure, is_met in part:
            print(f"{what:<44}{figure}{'' if is_met else '   MISSED'}", flush=True)
            all_met &= is_met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
