"""The fleet as it should stand at some coming round, put as problems for a strategy."""

from dataclasses import replace
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from ..planning.checker import advance, spend
from ..planning.plan import Plan, Stretch
from ..planning.pricing import problem_for
from ..planning.problem import Flags, Floats, Ints, Problem
from ..planning.routes import reachable_over
from ..site.site import Site
from .fleet_state import FleetState
from .state import pair
from .timeline import Timeline
from .timetable import Hop, Timetable

_LINK_FIELDS = (
    *("sender", "receiver", "distance_m", "delivery"),
    *("send_j", "receive_j", "send_slot_j", "receive_slot_j"),
)
_RESERVE_SIGMAS = 2.5
_TIMED_SPREAD = 0.3  # of a round's cost, where costs go by time and so are only estimates


class Choice(NamedTuple):
    """Links and a demand to plan on, and the energy to hold back."""

    problem: Problem
    held_j: Floats

    def at(self, now: Problem) -> Problem:
        """At the energies and the round of `now`."""
        return replace(_moved(self.problem, now), energy_j=np.maximum(now.energy_j - self.held_j, 0))

    def after(self, now: Problem, stretch: Stretch) -> Problem:
        return _moved(now, advance(_moved(self.problem, now), [stretch]))


class Forecast:
    def __init__(self, site: Site, fleet: FleetState, timeline: Timeline, first_round: int, round_ms: int) -> None:
        self.site, self._fleet, self._timeline = site, fleet, timeline
        self._round_ms = round_ms
        self._nodes = list(fleet.nodes.values())
        self.working = np.array([node.health in ("well", "doubtful") for node in self._nodes])
        learned = fleet.links.links()
        self._priced = problem_for(replace(site, links=learned))
        # Plans that are already out may use links that are down by now, and their senders still pay.
        self._everything = problem_for(replace(site, links=replace(learned, pdr=np.where(learned.pdr, learned.pdr, 1))))
        self._numbers: dict[int, tuple[Ints, dict[tuple[str, str], int]]] = {}
        self._costs: dict[Timetable, Floats] = {}
        energy_j, last_sensed = self._forecast(first_round)
        self.now = replace(self._priced, energy_j=energy_j, last_sensed=last_sensed, first_round=first_round)

    def cost_j(self, timetable: Timetable) -> Floats:
        """By node: one round of it."""
        if timetable not in self._costs:
            self._costs[timetable] = spend(self._everything, self.plan_of(self._everything, timetable)[0])
        return self._costs[timetable]

    def _forecast(self, end: int) -> tuple[Floats, Ints]:
        """Each node's last reported energy, less what the plans since then cost it. A silent node does no work."""
        energy_j = np.array([node.energy_j for node in self._nodes])
        since = np.array([node.energy_round for node in self._nodes])
        last_sensed = np.array([node.last_sensed for node in self._nodes])
        working = self.working
        for entry, start, stop in self._timeline.spans(int(since[working].min(initial=end)), end):
            rounds = np.maximum(stop - np.maximum(since, start), 0) * working
            energy_j -= rounds * self.cost_j(entry.timetable)
            sensing = self.plan_of(self._everything, entry.timetable)[0].sensing
            last_sensed[sensing & (rounds > 0)] = stop - 1
        return np.maximum(energy_j, 0), last_sensed

    def plan_of(self, problem: Problem, timetable: Timetable) -> tuple[Plan, bool]:
        """The timetable on a problem's links, and whether the problem has all that it uses."""
        if id(problem.sender) not in self._numbers:
            ends = zip(problem.sender.tolist(), problem.receiver.tolist(), strict=True)
            found = {(problem.ids[a], problem.ids[b]): number for number, (a, b) in enumerate(ends)}
            self._numbers[id(problem.sender)] = problem.sender, found  # holding the array keeps its id taken
        numbers, index = self._numbers[id(problem.sender)][1], self.site.index
        plan = Plan(np.zeros(problem.node_count, bool), np.zeros(problem.link_count, np.int64))
        plan.sensing[[index[node] for node in timetable.sensing if node in self._fleet.nodes]] = True
        hops = [hop for hop in timetable.hops if (hop.sender, hop.receiver) in numbers]
        plan.packets[[numbers[hop.sender, hop.receiver] for hop in hops]] = [hop.packets for hop in hops]
        return plan, len(hops) == len(timetable.hops)

    def reserve_j(self) -> Floats:
        """What to hold back so that retries do not run a busy node flat before the next sync can relieve it."""
        spread = max(sqrt(1 - self._fleet.links.clearness), _TIMED_SPREAD * self._priced.has_fixed_costs)
        entries = self._timeline.since(self.now.first_round - 1)
        busiest_j = np.max([self.cost_j(entry.timetable) for entry in entries] or [0 * self.now.energy_j], axis=0)
        period = self.site.scenario.plan.sync_rounds
        # A sync is priced as a share of each round, but paid at once.
        return np.asarray(_RESERVE_SIGMAS * spread * sqrt(period) * busiest_j + period * self._priced.idle_j)

    def choices(self) -> list[Choice]:
        """From the most careful to the most hopeful."""
        priced, count = self.now, self.now.node_count
        health = np.array([node.health for node in self._nodes])
        live = np.array(self._fleet.live_sinks(self._round_ms))
        present = np.append(self.working, live)
        well = np.append(health == "well", live)
        suspects = self._fleet.links.doubtful()
        ends = zip(priced.sender.tolist(), priced.receiver.tolist(), strict=True)
        trusted = np.array([pair(priced.ids[a], priced.ids[b]) not in suspects for a, b in ends], bool)
        possible = present[priced.sender] & present[priced.receiver]
        is_all = self.site.scenario.plan.k_per_sink(count, len(live)) is None
        reached = reachable_over(priced, possible)
        must_sense = priced.can_sense & reached if is_all else priced.must_sense
        # When every sensor is wanted, a doubtful one is still asked for its own reading.
        careful = possible & trusted & well[priced.receiver] & (well[priced.sender] | is_all)
        demand = priced.demand * live
        spared = demand + (demand > 0) * np.array([self._fleet.spares(sink) for sink in self._fleet.sinks])
        reserve_j = self.reserve_j()
        steps = [
            (careful, spared, reserve_j),
            (careful, demand, reserve_j),
            (possible & trusted, demand, reserve_j),
            (possible & trusted, demand, 0 * reserve_j),
            (possible, demand, 0 * reserve_j),
        ]
        distinct = [step for n, step in enumerate(steps) if not n or not all(map(np.array_equal, step, steps[n - 1]))]
        return [
            Choice(_on_links(replace(priced, demand=asked, must_sense=must_sense), links), held_j)
            for links, asked, held_j in distinct
        ]

    def falls_short(self, problem: Problem, plan: Plan) -> bool:
        """Of what the scenario asks, whatever this problem did."""
        arriving = problem.received(plan.packets)[problem.node_count :]
        return bool((arriving < self.now.demand).any() or not plan.sensing.any())


def hops_of(site: Site, problem: Problem, plan: Plan) -> list[Hop]:
    """Prices are rounded up, so that a node never believes in energy that it lacks."""
    ids, send_j = problem.ids, site.scenario.energy.send_j
    return [
        Hop(
            ids[problem.sender[link]],
            ids[problem.receiver[link]],
            int(plan.packets[link]),
            min(ceil(send_j(problem.distance_m[link]) * 1e9), 2**32 - 1),
        )
        for link in np.flatnonzero(plan.packets)
    ]


def _moved(problem: Problem, to: Problem) -> Problem:
    return replace(
        problem, energy_j=to.energy_j, last_sensed=to.last_sensed, first_round=to.first_round, horizon=to.horizon
    )


def _on_links(problem: Problem, kept: Flags) -> Problem:
    return replace(problem, **{name: getattr(problem, name)[kept] for name in _LINK_FIELDS})
