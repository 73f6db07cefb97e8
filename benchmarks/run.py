"""A whole life over each broker: its result, its time and its peak memory.

Run: python benchmarks/run.py [SCENARIO]    (by default cook-farm, from the reference sites beside the checkout)
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COOK_FARM = Path(__file__).resolve().parents[2] / "shared/sites/cook-farm/scenario.toml"
MOST_S = 60
MOST_MB = 500
LEAST_SHARE = 0.98


def measure(scenario, broker, out):
    """The CPU time includes the broker's. The memory is that of the largest process."""
    command = [sys.executable, "-m", "wsn3d", "run", scenario, "--json", "--out", out]
    command += ["--broker", "none"] if broker == "none" else []
    variables = os.environ | ({} if broker == "none" else {"WSN3D_BROKER": broker})
    began = time.monotonic()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=variables)
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(errors.read())
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return json.loads(printed), time.monotonic() - began, usage.ru_utime + usage.ru_stime, peak_mb


def main():
    scenario = sys.argv[1] if len(sys.argv) > 1 else COOK_FARM
    print("| broker | life | of the bound | same result | wall time | CPU time | against none | peak memory |")
    print("| --- " * 8 + "|")
    missed, first = [], None
    for broker in ("none", "mosquitto", "embedded"):
        with tempfile.TemporaryDirectory() as out:
            result, wall_s, cpu_s, peak_mb = measure(scenario, broker, out)
        first = first or (result, cpu_s)
        share, is_same = result["lifetime_rounds"] / result["bound_rounds"], result == first[0]
        cells = [broker, f"{result['lifetime_rounds']} rounds", f"{share:.1%}", "yes" if is_same else "NO"]
        cells += [f"{wall_s:.1f} s", f"{cpu_s:.1f} s", f"{cpu_s / first[1]:.2f}", f"{peak_mb:.0f} MB"]
        print("| " + " | ".join(cells) + " |", flush=True)
        if share < LEAST_SHARE or not is_same or wall_s > MOST_S or peak_mb > MOST_MB:
            missed.append(broker)
    if missed:
        sys.exit(
            f"missed with {', '.join(missed)}: {LEAST_SHARE:.0%} of the bound, one result, {MOST_S} s, {MOST_MB} MB"
        )


if __name__ == "__main__":
    main()
