"""A network at the settings that people deploy, each case a seeded run that returns its figures.

benchmarks/deployed.py prints them, and the tests run quick ones. Readings are counted in the store.
"""

import json
import random
import resource
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from sink_controller.planning.life import live
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import resolve
from sink_controller.site.reachability import reachability
from wsn3d import Network
from wsn3d.check.findings import examine
from wsn3d.emulated.summary import projected_rounds
from wsn3d.report.folder import Folder
from wsn3d.report.status import status_of
from wsn3d.run_summary import bound_rounds_of
from wsn3d.sites import site_of

DEPLOYED = (
    *("energy.profile=esp32-c3", "nodes.battery_mah=3000", "plan.k=all", "plan.round_s=900"),
    *("emulator.loss=0.1", "emulator.drift_ppm=5000"),
)
DAY_ROUNDS = 96
FIRST_FAULT_ROUND = 20

Fault = dict[str, Any]

# A board is named here by its role, for which `faults_named` finds one.
_DIES, _FADES = {"kind": "kill", "node": "relay"}, {"kind": "fade", "node": "other", "pdr": 0.3, "rounds": 12}
_STEP = {"kind": "clock-step", "node": "sink"}
FAULTS: dict[str, list[Fault]] = {
    "a relay dies": [_DIES],
    "a link fades to 30% for 3 h": [_FADES | {"peer": "next hop"}],
    **{f"the clock steps by {seconds:+} s": [_STEP | {"seconds": seconds}] for seconds in (2, -2, 3600, -3600)},
    "30% loss": [],
    "several at once": [_DIES, _FADES, _STEP | {"seconds": -3600}],
}


def write_chain(folder: Path, hops: int) -> Path:
    """A scenario in which each node hears only its two neighbours."""
    places = ", ".join(f"n{hop} = [{80 * hop}, 0]" for hop in range(1, hops + 1))
    path = folder / "chain.toml"
    path.write_text(f'[nodes]\npositions = {{ {places} }}\n[[sinks]]\nid = "sink"\nx = 0\ny = 0\n')
    return path


def deploy(
    scenario: Path, seed: int, overrides: Sequence[str] = (), faults: Sequence[Fault] = (), out: str | None = None
) -> Network:
    tables = (", ".join(f"{key} = {json.dumps(value)}" for key, value in fault.items()) for fault in faults)
    listed = "faults=[" + ", ".join(f"{{{table}}}" for table in tables) + "]"
    return Network(scenario, (*DEPLOYED, f"seed={seed}", listed, *overrides), history=0, out=out)


class Delivery(NamedTuple):
    due: int
    missing: int
    wait_h: float  # the longest, from a reading's round or the end of the last fault, whichever is later


def delivery(network: Network, rounds: int, faults: Sequence[Fault]) -> Delivery:
    """Of the first rounds. A sensor owes a reading for each; one that lost power, for each that it took."""
    site, database = network.field.site, network.store.database
    killed = {fault["node"] for fault in faults if fault["kind"] == "kill"}
    restarted = {fault["node"] for fault in faults if fault["kind"] in ("reboot", "brown-out")}
    early = Counter(dict(database.execute("SELECT node, count(*) FROM readings WHERE round < ? GROUP BY 1", [rounds])))
    later = network.tally.rounds - rounds
    due = {
        node: network.field.readings_taken(node) - later if node in restarted else rounds
        for node, senses in zip(site.node_ids, site.can_sense & site.reachable, strict=True)
        if senses and node not in killed
    }
    spans = [(fault["round"], fault["round"] + fault.get("rounds", 0)) for fault in faults]
    waits = [
        arrival - max([number, *(end for start, end in spans if start <= arrival)])
        for number, node, arrival in database.execute("SELECT round, node, arrival_round FROM late_readings")
        if node in due
    ]
    missing = sum(abs(count - early[node]) for node, count in due.items())
    return Delivery(sum(due.values()), missing, max([0, *waits]) * site.scenario.plan.round_s / 3600)


def readings(scenario: Path, seed: int, overrides: Sequence[str], rounds: int) -> tuple[int, int, int]:
    """Those that were due, stored, and stored in their own round. Two more rounds let the last ones arrive late."""
    with deploy(scenario, seed, overrides) as network:
        network.run(rounds + 2)
        site = network.field.site
        return rounds * int((site.can_sense & site.reachable).sum()), *network.store.reading_counts(rounds)


def relays(scenario: Path, seed: int, count: int) -> list[tuple[str, str]]:
    """The busiest hops of the first plan whose senders can all die and leave the other nodes a path."""
    with deploy(scenario, seed) as network:
        network.run(1)
        site, hops = network.field.site, network.controller.timeline.at(1).hops
    links, chosen = site.links, []
    kept = links.is_usable
    for hop in sorted(hops, key=lambda hop: -hop.packets):
        without = kept & (links.a != site.index[hop.sender]) & (links.b != site.index[hop.sender])
        reached = reachability(site.node_count, len(site.sink_ids), links.a[without], links.b[without]).is_reachable
        if len(chosen) < count and reached.sum() == site.reachable.sum() - len(chosen) - 1:
            chosen.append((hop.sender, hop.receiver))
            kept = without
    return chosen


def faults_named(name: str, scenario: Path, seed: int) -> list[Fault]:
    """They start at a random round of a sync period."""
    (relay, _), (other, next_hop) = relays(scenario, seed, 2)
    sink = site_of(scenario).sink_ids[0]
    names = {"relay": relay, "other": other, "next hop": next_hop, "sink": sink}
    start = FIRST_FAULT_ROUND + random.Random(seed).randrange(16)
    return [{key: names.get(value, value) for key, value in each.items()} | {"round": start} for each in FAULTS[name]]


def recovery(scenario: Path, seed: int, name: str) -> Delivery:
    """Half a day of readings after the faults have ended, and then a day for them to arrive."""
    faults = faults_named(name, scenario, seed)
    rounds = max([DAY_ROUNDS // 2, *(fault["round"] + fault.get("rounds", 0) for fault in faults)]) + DAY_ROUNDS // 2
    overrides = ["emulator.loss=0.3"] if name in ("30% loss", "several at once") else []
    with deploy(scenario, seed, overrides, faults) as network:
        network.run(rounds + DAY_ROUNDS)
        return delivery(network, rounds, faults)


def season(scenario: Path, seed: int, days: int) -> tuple[Delivery, float]:
    """A fault every three days. Also returns the peak memory at the end over that after a third of the time."""
    draw, site = random.Random(seed), site_of(scenario)
    sink, victims = site.sink_ids[0], [sender for sender, _ in relays(scenario, seed, 3)]
    others = [node for node in site.node_ids if node not in victims]
    makers = (
        lambda: {"kind": "reboot", "node": draw.choice(others), "rounds": draw.randint(1, 24)},
        lambda: {"kind": "fade", "node": draw.choice(others), "pdr": 0.3, "rounds": draw.randint(4, 48)},
        lambda: {"kind": "reboot", "node": sink, "rounds": draw.randint(1, DAY_ROUNDS)},
        lambda: {"kind": "clock-step", "node": sink, "seconds": draw.choice((-3600, -2, 2, 3600))},
        lambda: {"kind": "controller-down", "rounds": draw.randint(1, DAY_ROUNDS)},
        lambda: {"kind": "fade", "node": draw.choice(others), "pdr": 0, "rounds": draw.randint(4, DAY_ROUNDS)},
        lambda: {"kind": "broker-down", "rounds": draw.randint(1, DAY_ROUNDS)},
        lambda: {"kind": "kill", "node": victims.pop()} if victims else makers[0](),
    )
    rounds = days * DAY_ROUNDS
    starts = range(FIRST_FAULT_ROUND, rounds - DAY_ROUNDS, 3 * DAY_ROUNDS)
    faults = [makers[n % len(makers)]() | {"round": start + draw.randrange(16)} for n, start in enumerate(starts)]
    with deploy(scenario, seed, faults=faults) as network:
        network.run(rounds // 3)
        before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        network.run(rounds - rounds // 3 + DAY_ROUNDS)
        return delivery(network, rounds, faults), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / before_kb


class Outage(NamedTuple):
    missing: int
    rejoin_h: float  # until the last node's first reading on time
    extra_share: float  # of a battery for each day off, at the worst node: beyond what it drains on a usual day


def gateway_outage(scenario: Path, seed: int, rounds_off: int) -> Outage:
    start = DAY_ROUNDS // 2 + random.Random(seed).randrange(16)
    end, sink = start + rounds_off, site_of(scenario).sink_ids[0]
    faults = [{"kind": "reboot", "node": sink, "round": start, "rounds": rounds_off}]
    with deploy(scenario, seed, faults=faults) as network:
        site = network.field.site
        network.run(start)
        before_j = network.tally.used_j()
        network.run(rounds_off + DAY_ROUNDS // 2 + rounds_off // 5 + DAY_ROUNDS // 2)
        scale = network.tally.rounds / start
        extra_j = max(used_j - scale * before_j[node] for node, used_j in network.tally.used_j().items())
        first = network.store.database.execute(
            "SELECT min(round) FROM readings LEFT JOIN late_readings USING (round, node) "
            "WHERE round >= ? AND arrival_round IS NULL GROUP BY node",
            [end],
        ).fetchall()
        is_whole = len(first) == site.reachable.sum()
        return Outage(
            delivery(network, end + DAY_ROUNDS // 4, faults).missing,
            (max(first)[0] - end) * 24 / DAY_ROUNDS if is_whole else float("inf"),
            extra_j / float(site.battery_j.min()) / (rounds_off / DAY_ROUNDS),
        )


class Lives(NamedTuple):
    emulated: int
    planned: int  # as `check` and `simulate` give it
    projected: int  # as `run --days` gives it, after a third of the life
    bound: float


def lives(scenario: Path, seed: int, overrides: Sequence[str], rounds: int) -> Lives:
    """A whole life, on batteries that the planner expects to last about that many rounds."""
    site = site_of(scenario, (*DEPLOYED, *overrides))
    battery_mah = 3000 * rounds / live(problem_for(site), resolve("lifetime")).rounds
    joining_mah = 10 / site.scenario.energy.joules(1)
    with deploy(scenario, seed, (*overrides, f"nodes.battery_mah={battery_mah + joining_mah:.3f}")) as network:
        site = network.field.site
        network.run(rounds // 3)
        projected = projected_rounds(network)
        network.run()
        planned = live(problem_for(site), resolve("lifetime")).rounds
        return Lives(network.tally.lifetime_rounds, planned, projected, bound_rounds_of(site))


class Drain(NamedTuple):
    mean_j_per_day: float
    planned_days: float  # as `check` gives it
    status_errors: list[float]  # by node: the days left in `status` over those at its emulated drain, less 1


def drain(scenario: Path, seed: int, days: int) -> Drain:
    """The drain for `status` is that of the second half, by when the plans have settled."""
    rounds = days * DAY_ROUNDS // 2
    with tempfile.TemporaryDirectory() as out, deploy(scenario, seed, out=out) as network:
        network.run(rounds)
        nodes, before_j = status_of(Folder(Path(out)))["nodes"], network.tally.used_j()
        left_j = network.field.remaining_j()
        network.run(rounds)
        used_j, findings = network.tally.used_j(), examine(network.field.site)
    emulated_days = {name: left_j[name] / (used_j[name] - before_j[name]) * days / 2 for name in used_j}
    errors = [node["days_left"] / emulated_days[node["id"]] - 1 for node in nodes if node["days_left"]]
    return Drain(fmean(used_j.values()) / days, findings.days(findings.planned_rounds), errors)
