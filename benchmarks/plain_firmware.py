"""The emulator's speed on firmware that uses only ESP-NOW and sleep, against an earlier commit's.

    python benchmarks/plain_firmware.py COMMIT [--pairs 7]

Each run has a fresh process. Its CPU time counts from building its fleet to closing it, and includes MicroPython's.
The two trees take turns, so that a busy machine slows both alike. Exits 1 if a median is slower by more than the noise.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

from harness import ROOT, tree_of

NOISE = 0.03
TIMED = """
import resource, sys, wsn3d
def cpu_s():
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
Fleet, Network = wsn3d.Fleet, wsn3d.Network
began = cpu_s()
with eval(sys.argv[1]) as net:
    net.run(int(sys.argv[2]))
print(cpu_s() - began)
"""
GRID = "{str(n): (30 * (n % 3) + 30, 30 * (n // 3)) for n in range(9)}"
OURS = (
    f"Network({{'nodes': {{'positions': {GRID}, 'battery_j': 30_000}}, 'sinks': [{{'id': 'sink', 'x': 0, 'y': 0}}], "
    "'radio': {'range_m': 50}, 'energy': {'profile': 'esp32-c3'}, 'plan': {'k': 'all', 'round_s': 900}}, "
    "history=0, runtime=RUNTIME)"
)
PING_PONG = "Fleet('examples/ping_pong/firmware', {'a': (0, 0), 'b': (40, 0)}, runtime=RUNTIME)"
SLEEPY = (
    "Fleet(lambda name: 'examples/sleepy_sensor/' + ('receiver' if name == '0' else 'sensor'), "
    f"{GRID}, range_m=300, chip='esp32', runtime=RUNTIME)"
)
# How to build each, and how long to run it on each runtime: in rounds for a Network, and else in seconds.
CASES = {
    "wsn3d's own firmware, 9 nodes on a C3": (OURS, {"cpython": 48, "micropython": 2}),
    "examples/ping_pong": (PING_PONG, {"cpython": 6000, "micropython": 600}),
    "examples/sleepy_sensor, 9 boards on an ESP32": (SLEEPY, {"cpython": 40_000, "micropython": 2400}),
}


def cpu_s(tree: Path, build: str, length: int) -> float:
    command, variables = [sys.executable, "-c", TIMED, build, str(length)], os.environ | {"PYTHONPATH": str(tree)}
    return float(subprocess.run(command, cwd=tree, env=variables, stdout=subprocess.PIPE, check=True).stdout)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--pairs", type=int, default=7)
    args = parser.parse_args()
    # A message between two cores costs more, and by a varying amount, than one that stays on its own.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    medians = []
    print("| firmware | runtime | speed: median, and range | CPU s |\n| --- | --- | --- | --- |")
    with tree_of(args.commit) as before:
        for case, (build, lengths) in CASES.items():
            for runtime, length in lengths.items():
                run = build.replace("RUNTIME", repr(runtime)), length
                pairs = [(cpu_s(before, *run), cpu_s(ROOT, *run)) for _ in range(args.pairs)]
                speeds = [old_s / new_s for old_s, new_s in pairs]
                medians.append(median(speeds))
                cells = f"{medians[-1]:.2f} ({min(speeds):.2f} to {max(speeds):.2f}) | {pairs[-1][1]:.1f}"
                print(f"| {case} | {runtime} | {cells} |", flush=True)
    return 0 if min(medians) >= 1 - NOISE else 1


if __name__ == "__main__":
    sys.exit(main())
