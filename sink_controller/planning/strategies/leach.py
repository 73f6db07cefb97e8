"""`leach`: multi-hop LEACH, the paper's baseline.

Nodes are drawn at random. A drawn node sends straight to a sink that still needs readings if it has the link, else
to the nearest drawn node with a route. Where the paper gives no rule, the choice favours LEACH: a route is taken only
if all on it can pay, a node without one gets another try after the rest, and a draw that fails costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Problem
from ..routes import TOLERANCE_J, able_sensors, usable_links
from .rolling import as_one_round, hold_rounds, roll

DRAWS = 300
# Keeping one draw for many rounds spreads the load less evenly, so a life gets as many as a few seconds of CPU allow.
DECISIONS = 2000


def steps(problem: Problem) -> Iterator[Outcome]:
    nearest: list[list[tuple[int, int]]] = [[] for _ in range(problem.node_count)]
    for link in np.lexsort((problem.distance_m, problem.to_node)).tolist():
        nearest[problem.sender[link]].append((link, int(problem.receiver[link])))

    def choose(now: Problem, rounds: int) -> Outcome:
        now = as_one_round(now, rounds)
        random = np.random.default_rng([now.seed % 2**64, now.first_round])
        for attempt in range(DRAWS):
            order = random.permutation(now.node_count)
            order = order[np.argsort(~now.must_sense[order], kind="stable")]
            if plan := _Draw(now, nearest).run(order.tolist()):
                return Outcome(Status.FEASIBLE, (Stretch(plan, 1),))
            if not attempt and able_sensors(now, usable_links(now)).sum() < now.readings:
                break
        return Outcome(Status.INFEASIBLE, message=f"round {now.first_round}: no draw of LEACH meets the demand.")

    return roll(problem, choose, hold_rounds(problem, DECISIONS))


class _Draw:
    def __init__(self, now: Problem, nearest: list[list[tuple[int, int]]]) -> None:
        self._now, self._nearest = now, nearest
        self._left_j = (now.energy_j - now.idle_j - now.wake_j + TOLERANCE_J).tolist()
        self._missing = {now.node_count + sink: int(demand) for sink, demand in enumerate(now.demand)}
        self._forced = set(np.flatnonzero(now.must_sense).tolist())
        # By point with a route: its hops as (sender, link), and its sink.
        self._routes: dict[int, tuple[list[tuple[int, int]], int]] = {sink: ([], sink) for sink in self._missing}
        self._packets: dict[int, int] = {}
        self._sensing = np.zeros(now.node_count, bool)

    def run(self, waiting: list[int]) -> Plan | None:
        while waiting:
            before, passed_over = len(self._routes) + self._sensing.sum(), []
            for node in waiting:
                if not self._join(node):
                    passed_over.append(node)
                elif not self._forced and max(self._missing.values()) <= 0:
                    packets = np.zeros(self._now.link_count, np.int64)
                    packets[list(self._packets)] = list(self._packets.values())
                    return Plan(self._sensing, packets)
            if len(self._routes) + self._sensing.sum() == before:
                break
            waiting = passed_over
        return None

    def _join(self, node: int) -> bool:
        """Give a node a route, and send its reading if one is wanted. False if it should be tried again."""
        short = max(self._missing.values()) > 0
        senses = bool(self._now.can_sense[node]) and (short or node in self._forced)
        for link, peer in self._nearest[node]:
            if peer not in self._routes:
                continue
            onward, sink = self._routes[peer]
            if short and self._missing[sink] <= 0:
                continue
            hops = [(node, link), *onward]
            if (costs := self._costs(hops, self._now.sense_j[node] if senses else 0)) is None:
                continue
            self._routes[node] = hops, sink
            if senses:
                for (sender, hop), cost_j in zip(hops, costs, strict=True):
                    self._left_j[sender] -= cost_j
                    self._packets[hop] = self._packets.get(hop, 0) + 1
                self._sensing[node] = True
                self._missing[sink] -= 1
                self._forced.discard(node)
            return True
        return False

    def _costs(self, hops: list[tuple[int, int]], arrival_j: float) -> list[float] | None:
        """What one more packet costs each sender on a route, or None if one of them cannot carry it."""
        now, costs = self._now, []
        for sender, link in hops:
            carried = self._packets.get(link, 0)
            costs.append(arrival_j + now.send_j[link] + (0 if carried else now.send_slot_j[link]))
            if costs[-1] > self._left_j[sender] or carried == now.link_capacity:
                return None
            arrival_j = now.receive_j[link] + (0 if carried else now.receive_slot_j[link])
        return costs
