"""The emulator's speed and memory with our own firmware, bridge and controller. Needs the `bench` extra.

Every case runs in a fresh process and is timed by its CPU time. Exits 1 if a target is missed.
"""

import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

SPACING_M, RANGE_M, ROUND_S = 30, 50, 60
ROUNDS = 40  # two syncs among them
REPEATS = 3


class Result(NamedTuple):
    readings: int
    frames: int
    cpu_s: float
    peak_mb: float


def grid(count: int) -> list[tuple[int, int]]:
    """The sink's corner first, then `count` nodes."""
    side = math.ceil(math.sqrt(count))
    return [(SPACING_M * (n % side), SPACING_M * (n // side)) for n in range(count + 1)]


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def ours(count: int, rounds: int, profile: str = "paper", round_s: int = ROUND_S) -> Result:
    """Timed from the end of round 0: joining and the first plan come before that."""
    from wsn3d import Network

    (x, y), *places = grid(count)
    scenario = {
        "nodes": {"positions": {str(n): place for n, place in enumerate(places)}, "battery_j": 30_000},
        "sinks": [{"id": "sink", "x": x, "y": y}],
        "radio": {"range_m": RANGE_M},
        "energy": {"profile": profile},
        "plan": {"k": "all", "round_s": round_s},
    }
    with Network(scenario, history=0) as network:
        network.run(1)
        readings, frames, start = network.tally.readings_delivered, network.fleet.frames_sent, time.process_time()
        network.run(rounds)
        cpu_s = time.process_time() - start
        return Result(network.tally.readings_delivered - readings, network.fleet.frames_sent - frames, cpu_s, peak_mb())


def theirs(count: int, rounds: int) -> Result:
    """Each node sends a 16-byte reading at a random time in each round, along a fixed fewest-hop tree."""
    from wsnsimpy import wsnsimpy

    places = grid(count)
    parents, order = {0: 0}, [0]
    for near in order:
        for far, place in enumerate(places):
            if far not in parents and math.dist(place, places[near]) <= RANGE_M:
                parents[far] = near
                order.append(far)
    delivered = set()

    class Sensor(wsnsimpy.LayeredNode):
        tx_range = RANGE_M

        def run(self) -> Any:
            for number in range(rounds if self.id else 0):
                yield self.timeout((number + 0.9 * self.sim.random.random()) * ROUND_S - self.now)
                self.send(parents[self.id], (self.id, number), nbits=128)

        def on_receive(self, sender: int, reading: tuple[int, int], nbits: int) -> Any:
            if self.id:
                yield self.timeout(0.001)  # or the frame collides with our own ack, and little arrives
                self.send(parents[self.id], reading, nbits=nbits)
            else:
                delivered.add(reading)

    simulator = wsnsimpy.Simulator(until=rounds * ROUND_S, timescale=0, seed=1)
    nodes = [simulator.add_node(Sensor, place) for place in places]
    start = time.process_time()
    simulator.run()
    cpu_s = time.process_time() - start
    return Result(len(delivered), sum(node.phy.stat.total_tx for node in nodes), cpu_s, peak_mb())


def fresh(case: Any, *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result: Result = pool.submit(case, *arguments).result()
    return result


def show(label: str, *results: Result) -> Result:
    middle = sorted(results, key=lambda result: result.cpu_s)[len(results) // 2]
    readings, frames, cpu_s, megabytes = middle
    rates = f"{readings / cpu_s:>11,.0f}{1e6 * cpu_s / frames:>9.0f}"
    print(f"{label:<44}{readings:>9,}{frames:>9,}{cpu_s:>7.1f}{rates}{megabytes:>6.0f}", flush=True)
    return middle


def main() -> int:
    print(f"{'':<44}{'readings':>9}{'frames':>9}{'CPU s':>7}{'readings/s':>11}{'us/frame':>9}{'MB':>6}")
    # In turns, so that a busy machine slows both alike. The median counts.
    pairs = [(fresh(theirs, 100, ROUNDS), fresh(ours, 100, ROUNDS)) for _ in range(REPEATS)]
    rival = show(f"wsnsimpy, 100 nodes, {ROUNDS} rounds", *(pair[0] for pair in pairs))
    small = show(f"wsn3d, 100 nodes, {ROUNDS} rounds", *(pair[1] for pair in pairs))
    sleepy = show("  under the esp32 profile, with deep sleep", fresh(ours, 100, ROUNDS, "esp32"))
    long = show(f"  {10 * ROUNDS} rounds", fresh(ours, 100, 10 * ROUNDS))
    large = show("  1,000 nodes, 20 rounds of 10 minutes", fresh(ours, 1000, 20, "paper", 600))

    def speed(result: Result) -> float:
        return result.readings / result.cpu_s / (rival.readings / rival.cpu_s)

    growth = large.cpu_s / large.frames / (small.cpu_s / small.frames)
    checks = [
        ("readings a second against wsnsimpy", speed(small), "at least 5", speed(small) >= 5),
        ("  under the esp32 profile", speed(sleepy), "none", True),
        ("cost of a frame, 1,000 nodes against 100", growth, "at most 2", growth <= 2),
        ("memory at 1,000 nodes, GB", large.peak_mb / 1000, "under 2", large.peak_mb < 2000),
        (
            "memory, in a run ten times as long",
            long.peak_mb / small.peak_mb,
            "at most 1.1",
            long.peak_mb <= 1.1 * small.peak_mb,
        ),
    ]
    print()
    for what, figure, target, met in checks:
        print(f"{what:<44}{figure:>7.2f}   target: {target}{'' if met else '   MISSED'}")
    return 0 if all(met for *_, met in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
