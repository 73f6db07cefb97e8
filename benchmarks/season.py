"""A `wsn3d controller` process through months of rounds: its CPU time for a round, and its memory. Linux only.

Run: python benchmarks/season.py [MONTHS]
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.paho_transport import connect
from wsn3d.brokers.private import private_broker
from wsn3d.emulated.emulation import Emulation
from wsn3d.sites import site_of

ROUNDS_A_MONTH = 30 * 96
SCENARIO = """
[nodes]
positions = { a = [80, 0], b = [80, 50], c = [160, 0], d = [160, 50], e = [-60, 0] }
battery_mah = 3000
[[sinks]]
id = "east"
x = 0
y = 0
[energy]
profile = "esp32"
[plan]
k = 3
round_s = 900
sync_rounds = 8
"""
# The last month against the second: the first loads libraries and fills caches.
MOST_TIME_RATIO = 1.3
MOST_MEMORY_RATIO = 1.05


def usage(pid):
    """CPU seconds so far, and resident MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main():
    months, rows = max(int(sys.argv[1]) if len(sys.argv) > 1 else 6, 3), []
    print("| month | rounds | CPU time for a round | memory | store |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder, private_broker() as broker:
        (scenario := Path(folder, "season.toml")).write_text(SCENARIO)
        arguments = [scenario, "--broker", broker.url, "--out", folder, "--until-closed", "--json"]
        controller = subprocess.Popen([sys.executable, "-m", "wsn3d", "controller", *arguments], stdout=subprocess.PIPE)
        try:
            with Emulation(site_of(scenario), partial(connect, BrokerSettings(broker.url)), history=10) as fleet:
                for month in range(1, months + 1):
                    before_s = usage(controller.pid)[0]
                    fleet.run(ROUNDS_A_MONTH)
                    cpu_s, memory_mb = usage(controller.pid)
                    rows.append((1000 * (cpu_s - before_s) / ROUNDS_A_MONTH, memory_mb))
                    store_mb = Path(folder, "store.sqlite").stat().st_size / 1e6
                    cells = f"{rows[-1][0]:.2f} ms | {memory_mb:.1f} MB | {store_mb:.1f} MB"
                    print(f"| {month} | {fleet.tally.rounds:,} | {cells} |", flush=True)
                fleet.finish()
            result = json.loads(controller.communicate()[0])
        finally:
            controller.kill()
    time_ratio, memory_ratio = (last / second for last, second in zip(rows[-1], rows[1], strict=True))
    print(f"K was met in {result['lifetime_rounds']:,} of {result['rounds']:,} rounds.")
    print(f"Last month against the second: time x {time_ratio:.2f}, memory x {memory_ratio:.3f}.")
    if time_ratio > MOST_TIME_RATIO or memory_ratio > MOST_MEMORY_RATIO:
        sys.exit(f"missed: at most x {MOST_TIME_RATIO} and x {MOST_MEMORY_RATIO}")


if __name__ == "__main__":
    main()
