"""What can go wrong in the field, each as a seeded run of the emulated network that returns its figures.

benchmarks/field.py prints them over many seeds, and the tests run quick ones.
"""

import random
from collections.abc import Callable, Sequence
from pathlib import Path

from node_firmware.frames import address_of
from sink_controller.planning.life import live
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import resolve
from sink_controller.service.timetable import Hop
from wsn3d import Network

HARSH = ("emulator.loss=0.1", "emulator.drift_ppm=5000")
ESP32 = ("energy.profile=esp32", "emulator.drift_ppm=5000")
STEADY_ROUNDS = 10  # K counts as back once it holds for this long
NEVER = 10**6


class Watched(Network):
    """A network that notes for each round whether K was met."""

    def __init__(self, scenario: Path, seed: int, *overrides: str, **options: object) -> None:
        super().__init__(scenario, (f"seed={seed}", *overrides), history=0, **options)
        self.met: list[bool] = []
        self.on_round = lambda *_: self.met.append(not self.tally.rounds_without_k)
        self.period = self.field.site.scenario.plan.sync_rounds

    def busiest_hop(self) -> Hop:
        return max(self.controller.timeline.at(self.tally.rounds).hops, key=lambda hop: hop.packets)

    def rounds_until(self, holds: Callable[[], bool], most: int) -> int:
        """Until K is steady and the condition holds."""
        since, first = None, self.tally.rounds
        while self.tally.rounds - first < most + STEADY_ROUNDS and not self.is_over:
            self.run(1)
            since = (self.tally.rounds - 1 if since is None else since) if self.met[-1] and holds() else None
            if since is not None and self.tally.rounds - since >= STEADY_ROUNDS:
                return since - first
        return NEVER


def harsh_life(scenario: Path, seed: int, overrides: Sequence[str] = (), rounds: int | None = None) -> tuple[int, int]:
    """The rounds with K, and the rounds up to the last of those."""
    with Watched(scenario, seed, *HARSH, *overrides) as net:
        net.run(rounds)
        return sum(net.met), rounds or max(number + 1 for number, met in enumerate(net.met) if met)


def relay_failure(scenario: Path, seed: int, kind: str, overrides: Sequence[str] = ()) -> int:
    """Rounds until K is back, after the busiest relay dies or ("cut") loses its busiest link."""
    with Watched(scenario, seed, *HARSH, *overrides) as net:
        net.run(random.Random(seed).randrange(net.period // 2, 2 * net.period))
        hop = net.busiest_hop()
        if kind == "cut":
            net.fleet.cut_link(hop.sender, hop.receiver)
        else:
            net.fleet[hop.sender].kill()
        return net.rounds_until(lambda: True, 3 * net.period)


def power_loss(scenario: Path, seed: int, whose: str, overrides: Sequence[str] = ()) -> int:
    """Rounds from the return of the busiest relay, or the "gateway", until K holds and it has confirmed a schedule."""
    draw = random.Random(seed)
    with Watched(scenario, seed, *HARSH, *overrides) as net:
        net.run(draw.randrange(net.period // 2, 2 * net.period))
        name = net.field.site.sink_ids[0] if whose == "gateway" else net.busiest_hop().sender
        net.fleet[name].power_off()
        net.run(draw.randrange(1, 3 * net.period))
        net.fleet[name].power_on()
        if whose == "gateway":
            return net.rounds_until(lambda: True, 4 * net.period)
        node, back_ms = net.controller.fleet.nodes[name], net.field.now_ms()
        confirmed = []

        def has_confirmed() -> bool:
            if node.heard_ms >= back_ms and node.restarts == 2 and node.schedule is not None:
                confirmed.append(True)
            return bool(confirmed)

        return net.rounds_until(has_confirmed, 4 * net.period)


def staggered_start(
    scenario: Path, seed: int, controller: str, hours: float = 48, overrides: Sequence[str] = ()
) -> tuple[int, float]:
    """Nodes come on at random times, the controller "first" or "last".

    Returns how many reachable nodes never joined, and the largest share of a battery that any had used by its joining.
    """
    draw = random.Random(seed)
    # The quickest strategy, since every newcomer means planning anew; and it keeps the most nodes asleep.
    settings = (*ESP32, "emulator.loss=0.1", "nodes.battery_mah=3000", "plan.strategy=min-energy", *overrides)
    with Watched(scenario, seed, *settings, controller=controller == "first") as net:
        site = net.field.site
        waiting = {name for name, reachable in zip(site.node_ids, site.reachable, strict=True) if reachable}
        used = []
        names = {f"#{address_of(name).hex()}": name for name in waiting}  # a bridge alone knows no ids

        def note_joins(batch: object) -> None:
            for report in batch.reports:
                name = names.get(report.node, report.node)
                if name in waiting:
                    waiting.remove(name)
                    used.append(net.fleet[name].energy_used_j / site.battery_j[site.index[name]])

        for bridge in net.bridges.all:
            bridge.on_batch = lambda batch, settle=bridge.on_batch: (note_joins(batch), settle(batch))
        for name in site.node_ids:
            net.fleet[name].power_off()
            net.fleet.at(round(draw.uniform(0, hours) * 3600e6), net.fleet[name].power_on)
        if controller == "last":
            net.fleet.at(round(hours * 3600e6), lambda: net.set_down("controller-down", False))
        hour_us = 3600 * 10**6
        while net.fleet.now_us < (hours + 24) * hour_us and (waiting or net.fleet.now_us < (hours + 1) * hour_us):
            net.fleet.run(600)
        known = {name for name, node in net.controller.fleet.nodes.items() if node.health != "absent"}
        return int(site.reachable.sum()) - len(known), max(used)


def outage(scenario: Path, seed: int, kind: str, rounds: int = 100, overrides: Sequence[str] = ()) -> tuple[int, int]:
    """The rounds with K while the controller or the broker is down, and the readings that never reached the store."""
    with Watched(scenario, seed, *HARSH, *overrides) as net:
        net.run(random.Random(seed).randrange(net.period // 2, 2 * net.period))
        net.set_down(kind, True)
        net.run(rounds)
        met = sum(net.met[-rounds:])
        net.set_down(kind, False)
        net.run(5)
        (stored,) = net.store.database.execute("SELECT count(*) FROM readings").fetchone()
        return met, net.tally.readings_delivered - stored


def esp32_life(scenario: Path, seed: int, battery_j: float, overrides: Sequence[str] = ()) -> tuple[float, int, int]:
    """The share of time with the radio on while K is met, the life that the fleet lives, and the planner's."""
    with Watched(scenario, seed, *ESP32, f"nodes.battery_j={battery_j}", *overrides) as net:
        site = net.field.site
        planned = live(problem_for(site), resolve(site.scenario.plan.strategy)).rounds
        net.run(planned * 4 // 5)
        on_s = sum(net.fleet[name].radio_on_s for name in site.node_ids) / site.node_count
        share = on_s * 1e6 / net.fleet.now_us
        net.run()
        return share, net.tally.lifetime_rounds, planned


def fingerprint(scenario: Path, seed: int, rounds: int, overrides: Sequence[str] = ()) -> object:
    with Watched(scenario, seed, *HARSH, *overrides) as net:
        net.run(rounds)
        readings = net.store.database.execute("SELECT * FROM readings").fetchall()
        return net.met, net.fleet.frames_sent, net.field.remaining_j(), readings
