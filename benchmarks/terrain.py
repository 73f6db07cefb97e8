"""Memory on a 20,000 x 20,000 cell terrain, and how the time for links grows with the nodes.

Run: python benchmarks/terrain.py (about a minute, and 100 MB in the temporary folder).
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SIDE = 20_000
MOST_MB = 500
MOST_GROWTH = 15  # of the time for links, at ten times the nodes and the same density
MOST_MB_FOR_10_000 = 2000
BUILD = """
import sys, time
from sink_controller.site.build import place_points, relink
from sink_controller.site.scenario import load_scenario
site = place_points(load_scenario(sys.argv[1], sys.argv[2:]))[0]
seconds = []
for _ in range(3):
    start = time.process_time()
    links = relink(site).links
    seconds.append(time.process_time() - start)
print(len(links.a), min(seconds))
"""
SCENARIO = """
[terrain]
file = "terrain.tif"
[nodes]
count = 200
[[sinks]]
id = "s"
x = 510000
y = 5190000
[plan]
k = "all"
"""


def write_terrain(path: str) -> None:
    """Rolling ground in cells of 1 m, with every cell stored."""
    import numpy as np
    import rasterio

    along = np.arange(SIDE)
    across, down = (np.rint(height * np.sin(along / wave)).astype(np.int16) for height, wave in ((50, 70), (40, 95)))
    place = rasterio.Affine(1, 0, 500_000, 0, -1, 5_200_000)
    options = {"tiled": True, "compress": "zstd", "zstd_level": 1, "predictor": 2}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, "EPSG:32611", place, "int16", **options) as dataset:
        dataset.scales = (0.1,)
        for top in range(0, SIDE, 512):
            strip = 8000 + down[top : top + 512, None] + across
            dataset.write(strip, 1, window=((top, top + len(strip)), (0, SIDE)))


def measured(*arguments: object) -> tuple[str, float, float]:
    """The output, CPU seconds and peak megabytes of a new interpreter."""
    # A child's peak starts from its parent's size, so this process imports nothing heavy.
    with tempfile.TemporaryFile("w+") as output:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit(f"failed: {arguments}")
        output.seek(0)
        return output.read(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    missed = []
    with tempfile.TemporaryDirectory() as folder:
        measured(__file__, Path(folder, "terrain.tif"))
        scenario = Path(folder, "scenario.toml")
        scenario.write_text(SCENARIO)
        print(f"wsn3d check, 200 nodes on {SIDE:,} x {SIDE:,} cells\n{'site':>10} {'CPU s':>7} {'peak MB':>8}")
        # The second site nearly fills the largest window.
        for spread_m, range_m, antenna_m in (600, 110, 1), (7900, 1200, 12):
            settings = (
                f"--set=nodes.spread_m={spread_m}",
                f"--set=radio.range_m={range_m}",
                f"--set=nodes.antenna_m={antenna_m}",
            )
            _, seconds, megabytes = measured("-m", "wsn3d", "check", scenario, *settings)
            print(f"{spread_m:>8,} m {seconds:>7.1f} {megabytes:>8.0f}")
            if megabytes >= MOST_MB:
                missed.append(f"a site of {spread_m} m took {megabytes:.0f} MB")
        print("\nLinks, with 30 nodes in each one's range")
        print(f"{'model':>14} {'nodes':>7} {'links':>8} {'CPU s':>7} {'peak MB':>8}")
        for model in "line-of-sight", "path-loss":
            times = []
            for count in 1000, 10_000:
                settings = (f"nodes.count={count}", f"nodes.spread_m={35.6 * count**0.5}", f"radio.model={model}")
                output, _, megabytes = measured("-c", BUILD, scenario, *settings)
                links, seconds = map(float, output.split())
                times.append(seconds)
                print(f"{model:>14} {count:>7,} {links:>8,.0f} {seconds:>7.2f} {megabytes:>8.0f}")
            print(f"{'':>14} ten times the nodes take {times[1] / times[0]:.1f} times as long")
            if times[1] > MOST_GROWTH * times[0] or megabytes >= MOST_MB_FOR_10_000:
                missed.append(f"{model} links grow too fast")
    for miss in missed:
        print(f"missed: {miss}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(write_terrain(sys.argv[1]) if sys.argv[1:] else main())
