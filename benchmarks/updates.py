"""Updates over the air at the settings that people deploy: settings, firmware, rollbacks, power cuts, and the heap.

    python benchmarks/updates.py FARM [--rows settings,firmware] [--seeds 3] [--workers 2] [--set plan.round_s=300]

Prints a line for each case, and exits 1 if a target is missed. docs/updates.md has the method.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import update_cases as cases
from deployed_cases import write_chain
from firmware_footprint import HEAP_CAP_BYTES
from harness import Lines, parser_for, print_table

from wsn3d.sites import site_of

PROFILES = ("esp32-c3", "esp32")


def _rollouts(args: argparse.Namespace, pool: ProcessPoolExecutor, profiles: tuple[str, ...], firmware: bool) -> list:
    runs = product(args.seeds, ([f"energy.profile={profile}", *args.set] for profile in profiles))
    return list(pool.map(partial(cases.rollout, args.farm, firmware=firmware), *zip(*runs, strict=True)))


def settings(args: argparse.Namespace, pool: ProcessPoolExecutor) -> Lines:
    runs = _rollouts(args, pool, PROFILES[:1], False)  # Its pins are a C3's.
    syncs, missing = max(run.syncs or sys.maxsize for run in runs), sum(run.missing for run in runs)
    yield "a change of settings", f"on every node after {syncs} syncs at most; {missing} readings missing", syncs <= 3


def firmware(args: argparse.Namespace, pool: ProcessPoolExecutor) -> Lines:
    runs = _rollouts(args, pool, PROFILES, True)
    hours, kept_hours, percent, mean_j = (
        max(getattr(run, name) for run in runs) for name in ("hours", "kept_hours", "most_percent", "mean_j")
    )
    missing = sum(run.missing for run in runs)
    text = (
        f"on every board after {hours:.1f} h at most, and kept after {kept_hours:.1f} h; {percent:.3f}% of a battery "
        f"at most, and {mean_j:.1f} J for the mean node; {missing} readings missing"
    )
    yield "a whole new firmware", text, all(run.syncs for run in runs) and hours <= 48 and percent < 1 and not missing


def rollbacks(args: argparse.Namespace, pool: ProcessPoolExecutor) -> Lines:
    for fault in cases.BROKEN:
        runs = list(pool.map(partial(cases.rollback, args.farm, overrides=args.set, fault=fault), args.seeds))
        nodes, tried, back = (sum(getattr(run, name) for run in runs) for name in ("nodes", "tried", "back"))
        missing, percent = max(run.most_missing for run in runs), max(run.most_percent for run in runs)
        text = (
            f"{tried} of {nodes} tried it, {back} are back; at most {missing} readings and {percent:.2f}% of a battery"
        )
        yield f"firmware that {fault}", text, tried == back == nodes and missing <= 2


def _cut_lines(case: str, runs: list[cases.Cuts]) -> Lines:
    cut, booted = sum(len(run.cut) for run in runs), sum(len(run.booted) for run in runs)
    updated = sum(len(run.cut & run.updated) for run in runs)
    yield (
        case,
        f"{booted} of {cut} cuts were followed by a boot, and {updated} by the update",
        0 < cut == booted == updated,
    )


def cuts(args: argparse.Namespace, pool: ProcessPoolExecutor) -> Lines:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(cases.power_cuts, write_chain(Path(folder), 2), 1, args.set)
        for board, role in (("n1", "relay"), ("sink", "gateway")):
            count = run({}).writes[board]
            runs = list(pool.map(run, [{board: write} for write in range(1, count + 1)]))
            yield from _cut_lines(f"a power cut at each of a {role}'s {count} writes, one to a run", runs)
    run, nodes = partial(cases.power_cuts, args.farm, 1, args.set), site_of(args.farm).node_ids
    count = min(run({}).writes[node] for node in nodes)
    shares = -(-count // len(nodes))
    plans = [dict(zip(nodes, range(first + 1, count + 1, shares), strict=False)) for first in range(shares)]
    yield from _cut_lines(f"the farm's nodes, each cut at another of {count} writes", list(pool.map(run, plans)))


def heap(args: argparse.Namespace, _: ProcessPoolExecutor) -> Lines:
    overrides = ["plan.sync_rounds=2", *args.set]
    run = cases.rollout(args.farm, 1, overrides, True, runtime="micropython", heap_bytes=HEAP_CAP_BYTES)
    node_bytes, gateway_bytes = run.peak_heap_bytes
    text = (
        f"{run.syncs} syncs; {node_bytes:,} bytes on a node and {gateway_bytes:,} on the gateway; "
        f"{len(run.restarts)} restarts; {run.missing} readings missing"
    )
    text += "".join(f"; {cause}" for cause in sorted(set(run.restarts)))
    yield "new firmware on MicroPython", text, bool(run.syncs) and not (run.restarts or run.missing)


def main() -> int:
    parser = parser_for(__doc__, (settings, firmware, rollbacks, cuts, heap))
    parser.add_argument("farm", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    return print_table(parser.parse_args())


if __name__ == "__main__":
    sys.exit(main())
