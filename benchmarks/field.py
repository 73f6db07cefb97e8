"""The network under loss, drift, failures and real ESP32 energy, over many seeds.

    python benchmarks/field.py SCENARIO... [--seeds 20] [--rows 1,2] [--workers 2]
    python benchmarks/field.py SCENARIO... --strategies

Prints a row for each case and site, and exits 1 if a target is missed. docs/field-results.md has the method.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import field_cases as cases

from sink_controller.site.scenario import load_scenario

SMALL_CELL_J = 50  # some hundreds of rounds; a real cell would take days to emulate

Verdict = tuple[str, bool]


class Row(NamedTuple):
    case: str
    run: Callable[..., Any]  # takes a scenario and a seed
    judge: Callable[[list[Any], int], Verdict]  # takes the seeds' results and sync_rounds


def judge_share(results: list[tuple[int, int]], _: int) -> Verdict:
    shares = [met / rounds for met, rounds in results]
    life = mean(met for met, _ in results)
    text = f"K in {mean(shares):.2%} of rounds, worst seed {min(shares):.2%} (99%); {life:.0f} rounds"
    return text, min(shares) >= 0.99


def judge_delay(periods: int, results: list[int], period: int) -> Verdict:
    worst = "never" if max(results) == cases.NEVER else max(results)
    return f"median {median(results):.0f} rounds, worst {worst} ({periods * period})", max(results) <= periods * period


def judge_joining(results: list[tuple[int, float]], _: int) -> Verdict:
    never, share = sum(never for never, _ in results), max(share for _, share in results)
    return f"{never} never joined (0); worst {share:.2%} of a battery (2%)", not never and share < 0.02


def judge_outage(results: list[tuple[int, int]], _: int) -> Verdict:
    met, lost = [met for met, _ in results], sum(abs(lost) for _, lost in results)
    return f"K in {mean(met):.1f} of 100 rounds, worst {min(met)}; {lost} readings not stored (0)", min(met) > 0 == lost


def judge_energy(results: list[tuple[float, int, int]], _: int) -> Verdict:
    share = max(share for share, _, _ in results)
    error = max((planned / lived - 1 for _, lived, planned in results), key=abs)
    return f"radio on {share:.2%} (0.5%); worst prediction {error:+.1%} (5%)", share < 0.005 and abs(error) <= 0.05


def repeats(scenario: Path, seed: int) -> bool:
    return cases.fingerprint(scenario, seed, 25) == cases.fingerprint(scenario, seed, 25)


ROWS = (
    Row("10% loss, 5,000 ppm", cases.harsh_life, judge_share),
    Row("busiest relay dies", partial(cases.relay_failure, kind="kill"), partial(judge_delay, 2)),
    Row("its link is cut", partial(cases.relay_failure, kind="cut"), partial(judge_delay, 2)),
    Row("it loses power and returns", partial(cases.power_loss, whose="node"), partial(judge_delay, 3)),
    Row("the gateway does", partial(cases.power_loss, whose="gateway"), partial(judge_delay, 3)),
    Row("48-hour start, controller first", partial(cases.staggered_start, controller="first"), judge_joining),
    Row("48-hour start, controller last", partial(cases.staggered_start, controller="last"), judge_joining),
    Row("controller down 100 rounds", partial(cases.outage, kind="controller-down"), judge_outage),
    Row("broker down 100 rounds", partial(cases.outage, kind="broker-down"), judge_outage),
    Row("esp32, 5,000 ppm", partial(cases.esp32_life, battery_j=SMALL_CELL_J), judge_energy),
    Row("same seed twice", repeats, lambda results, _: (f"{sum(results)} of {len(results)} equal", all(results))),
)


def compare_strategies(pool: ProcessPoolExecutor, scenarios: list[Path]) -> None:
    print(f"| site | strategy | `run`, {SMALL_CELL_J} J | `simulate`, {SMALL_CELL_J} J |\n| --- | --- | --- | --- |")
    jobs = {
        (scenario, name): pool.submit(cases.esp32_life, scenario, 1, SMALL_CELL_J, [f"plan.strategy={name}"])
        for scenario in scenarios
        for name in ("lifetime", "combined", "leach")
    }
    for (scenario, name), job in jobs.items():
        _, lived, planned = job.result()
        print(f"| {scenario.parent.name} | {name} | {lived} | {planned} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--rows", help="row numbers from 1, with commas; default: all")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--strategies", action="store_true", help="compare strategies under the esp32 profile instead")
    args = parser.parse_args()
    rows = [ROWS[int(number) - 1] for number in args.rows.split(",")] if args.rows else ROWS
    all_met = True
    with ProcessPoolExecutor(args.workers) as pool:
        if args.strategies:
            compare_strategies(pool, args.scenarios)
            return 0
        seeds = range(1, args.seeds + 1)
        jobs = [
            (row, site, [pool.submit(row.run, site, seed) for seed in seeds]) for row in rows for site in args.scenarios
        ]
        print(f"| case, {args.seeds} seeds | site | result (target) | met |\n| --- | --- | --- | --- |")
        for row, site, futures in jobs:
            results = [future.result() for future in futures]
            text, is_met = row.judge(results, load_scenario(site).plan.sync_rounds)
            print(f"| {row.case} | {site.parent.name} | {text} | {'yes' if is_met else 'NO'} |", flush=True)
            if not is_met:
                print(f"by seed: {results}", file=sys.stderr)
            all_met &= is_met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
