"""Predict each node's energy at a coming round, and pose the problems that a strategy is to solve from there."""

from dataclasses import replace
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from ..planning.checker import advance, spend
from ..planning.plan import Plan, Stretch
from ..planning.pricing import IN_THE_FIELD, problem_for, unusable_j
from ..planning.problem import Flags, Floats, Ints, Problem
from ..planning.routes import reachable_over
from ..site.site import Site
from .dispatch import logs_unplanned
from .fleet_state import FleetState
from .state import pair
from .timeline import Timeline
from .timetable import Hop, Timetable

_LINK_FIELDS = (
    *("sender", "receiver", "distance_m", "delivery"),
    *("send_j", "receive_j", "send_slot_j", "receive_slot_j"),
)
_RESERVE_SIGMAS = 2.5  # The reserve covers this many standard deviations of the cost between two syncs.
# Where a profile charges for time, its prices are only estimates. A round's cost then has at least this relative
# standard deviation, even with no loss.
_TIMED_SPREAD = 0.3


class ProblemVariant(NamedTuple):
    """One way to pose the planning problem: which links to use, what demand to meet, and what energy to hold back."""

    problem: Problem
    reserve_j: Floats

    def at(self, now: Problem) -> Problem:
        """This variant at the round and the energies of `now`, less the reserve."""
        return replace(_at_state(self.problem, now), energy_j=np.maximum(now.energy_j - self.reserve_j, 0))

    def after(self, now: Problem, stretch: Stretch) -> Problem:
        """`now` after a stretch on this variant's links. The reserve is not taken off."""
        return _at_state(now, advance(_at_state(self.problem, now), [stretch]))


class Forecast:
    """`now` is the problem at the start of `first_round`, on the estimated links and with the predicted energies."""

    def __init__(self, site: Site, fleet: FleetState, timeline: Timeline, first_round: int, round_ms: int) -> None:
        self.site, self._fleet, self._timeline = site, fleet, timeline
        self._round_ms = round_ms
        self._nodes = list(fleet.nodes.values())
        self.working = np.array([node.health in ("well", "doubtful") for node in self._nodes])
        estimated = fleet.links.links(np.append(self.working, fleet.live_sinks(round_ms)))
        self._priced = problem_for(replace(site, links=estimated), IN_THE_FIELD)
        # Published plans may use links that have since gone down. Their senders still pay, so those need a price too.
        all_up = replace(estimated, pdr=np.where(estimated.pdr, estimated.pdr, 1))
        self._all_links = problem_for(replace(site, links=all_up), IN_THE_FIELD)
        self._link_indices: dict[int, tuple[Ints, dict[tuple[str, str], int]]] = {}
        self._costs: dict[Timetable, Floats] = {}
        energy_j, last_sensed = self._predict(first_round)
        self.now = replace(self._priced, energy_j=energy_j, last_sensed=last_sensed, first_round=first_round)

    def cost_j(self, timetable: Timetable) -> Floats:
        """By node: the cost of one round of this timetable."""
        if timetable not in self._costs:
            self._costs[timetable] = spend(self._all_links, self.plan_of(self._all_links, timetable)[0])
        return self._costs[timetable]

    def _predict(self, end: int) -> tuple[Floats, Ints]:
        """By node: its energy at the start of round `end`, and the last round before that in which it senses.

        The energy is the last reported, less what the plans since then cost. A lost or absent node is charged nothing.
        """
        energy_j = np.array([node.energy_j for node in self._nodes])
        since = np.array([node.energy_round for node in self._nodes])
        last_sensed = np.array([node.last_sensed for node in self._nodes])
        working = self.working
        for entry, start, stop in self._timeline.spans(int(since[working].min(initial=end)), end):
            rounds = np.maximum(stop - np.maximum(since, start), 0) * working
            sensing = self.plan_of(self._all_links, entry.timetable)[0].sensing
            logs = [logs_unplanned(self.site, name, node, entry) for name, node in self._fleet.nodes.items()]
            logging_j = (self._priced.wake_j + self._priced.sense_j) * (logs & ~sensing)
            energy_j -= rounds * (self.cost_j(entry.timetable) + logging_j)
            last_sensed[sensing & (rounds > 0)] = stop - 1
        return np.maximum(energy_j, 0), last_sensed

    def plan_of(self, problem: Problem, timetable: Timetable) -> tuple[Plan, bool]:
        """The timetable as a plan on a problem's links, and whether the problem has every link that it uses."""
        if id(problem.sender) not in self._link_indices:
            ends = zip(problem.sender.tolist(), problem.receiver.tolist(), strict=True)
            found = {(problem.ids[a], problem.ids[b]): link for link, (a, b) in enumerate(ends)}
            # The cache holds the array too, so that Python cannot give its id to another.
            self._link_indices[id(problem.sender)] = problem.sender, found
        links, index = self._link_indices[id(problem.sender)][1], self.site.index
        plan = Plan(np.zeros(problem.node_count, bool), np.zeros(problem.link_count, np.int64))
        plan.sensing[[index[node] for node in timetable.sensing if node in self._fleet.nodes]] = True
        hops = [hop for hop in timetable.hops if (hop.sender, hop.receiver) in links]
        plan.packets[[links[hop.sender, hop.receiver] for hop in hops]] = [hop.packets for hop in hops]
        return plan, len(hops) == len(timetable.hops)

    def reserve_j(self) -> Floats:
        """By node: what to hold back, so that retries do not run a busy node flat before the next sync."""
        spread = max(sqrt(1 - self._fleet.links.pdr_scale), _TIMED_SPREAD * self._priced.has_fixed_costs)
        entries = self._timeline.since(self.now.first_round - 1)
        busiest_j = np.max([self.cost_j(entry.timetable) for entry in entries] or [0 * self.now.energy_j], axis=0)
        sync_rounds = self.site.scenario.plan.sync_rounds
        # The idle cost spreads a sync over its period, but a node pays for it at once. So a whole period's is kept.
        return np.asarray(_RESERVE_SIGMAS * spread * sqrt(sync_rounds) * busiest_j + sync_rounds * self._priced.idle_j)

    def variants(self) -> list[ProblemVariant]:
        """The problems to try in turn, the most cautious first.

        The first asks for spare readings, avoids doubtful nodes, suspect links and failed sensors, and holds back a
        reserve. The others give up the spares, then admit the doubtful nodes, then spend the reserve, then admit the
        suspect links, and last the failed sensors. A step that changes nothing is left out.
        """
        priced, count = self.now, self.now.node_count
        health = np.array([node.health for node in self._nodes])
        live = np.array(self._fleet.live_sinks(self._round_ms))
        present = np.append(self.working, live)
        well = np.append(health == "well", live)
        suspects = self._fleet.links.suspects()
        ends = zip(priced.sender.tolist(), priced.receiver.tolist(), strict=True)
        trusted = np.array([pair(priced.ids[a], priced.ids[b]) not in suspects for a, b in ends], bool)
        possible = present[priced.sender] & present[priced.receiver]
        wants_all = self.site.scenario.plan.k_per_sink(count, len(live)) is None
        reached = reachable_over(priced, possible)
        must_sense = priced.can_sense & reached if wants_all else priced.must_sense
        # When every sensor is wanted, a doubtful one is still asked for its own reading.
        cautious = possible & trusted & well[priced.receiver] & (well[priced.sender] | wants_all)
        demand = priced.demand * live
        with_spares = demand + (demand > 0) * np.array([self._fleet.spares(sink) for sink in self._fleet.sinks])
        least_j = unusable_j(self.site)
        reserve_j = least_j + self.reserve_j()
        failed = self._fleet.failed_sensors()
        sound = priced.can_sense & (must_sense | np.array([name not in failed for name in self._fleet.nodes]))
        steps = [
            (cautious, with_spares, reserve_j, sound),
            (cautious, demand, reserve_j, sound),
            (possible & trusted, demand, reserve_j, sound),
            (possible & trusted, demand, least_j, sound),
            (possible, demand, least_j, sound),
            (possible, demand, least_j, priced.can_sense),
        ]
        distinct = [step for n, step in enumerate(steps) if not n or not all(map(np.array_equal, step, steps[n - 1]))]
        return [
            ProblemVariant(
                _on_links(replace(priced, demand=asked, must_sense=must_sense, can_sense=able), links), held_j
            )
            for links, asked, held_j, able in distinct
        ]

    def falls_short(self, problem: Problem, plan: Plan) -> bool:
        """Whether the plan delivers less than the scenario asks, even if `problem` asked for less."""
        arriving = problem.received(plan.packets)[problem.node_count :]
        return bool((arriving < self.now.demand).any() or not plan.sensing.any())


def hops_of(site: Site, problem: Problem, plan: Plan) -> list[Hop]:
    """The plan's links in use, without slots. Prices are rounded up, so that no node overrates its battery."""
    ids, send_j, pays = problem.ids, site.scenario.energy.send_j, ~site.on_mains
    return [
        Hop(
            ids[problem.sender[link]],
            ids[problem.receiver[link]],
            int(plan.packets[link]),
            min(ceil(send_j(problem.distance_m[link]) * 1e9), 2**32 - 1) if pays[problem.sender[link]] else 0,
        )
        for link in np.flatnonzero(plan.packets)
    ]


def _at_state(problem: Problem, to: Problem) -> Problem:
    """The links and the demand of `problem`, at the round and the energies of `to`."""
    return replace(
        problem, energy_j=to.energy_j, last_sensed=to.last_sensed, first_round=to.first_round, horizon=to.horizon
    )


def _on_links(problem: Problem, kept: Flags) -> Problem:
    return replace(problem, **{name: getattr(problem, name)[kept] for name in _LINK_FIELDS})
