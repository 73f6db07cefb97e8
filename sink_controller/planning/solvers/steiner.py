"""A greedy heuristic for cheap plans under fixed costs, which grows trees outwards from the sinks.

Choosing K sensors and their routes when waking has a price is a Steiner tree problem, so this is a heuristic: pass
by pass, it adds the routes that cost least for each new reading, counting only what is not paid for yet.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..plan import Plan
from ..problem import Flags, Floats, Problem
from ..routes import TOLERANCE_J
from .flows import cancel_cycles

# A pass adds this share of the missing readings. A smaller share is closer to adding them one by one, but slower.
PASS_SHARE = 0.3
# Each pass visits every link. Above this many, it adds at least LEAST_SHARE of all the readings.
FINE_LINKS = 1200
LEAST_SHARE = 0.05


class SteinerHeuristic:
    """Keeps the graph of one problem, for plans at many prices and in many states."""

    def __init__(self, problem: Problem) -> None:
        size = len(problem.ids)
        self._order = np.argsort(problem.receiver, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(problem.receiver, minlength=size))]).astype(np.int32)
        senders = problem.sender[self._order].astype(np.int32)
        self._backwards = csr_array((np.ones(problem.link_count), senders, starts), (size, size))
        ends = zip(problem.sender.tolist(), problem.receiver.tolist(), strict=True)
        self._link = {pair: link for link, pair in enumerate(ends)}

    def cheapest(self, now: Problem, prices: Floats) -> Plan | None:
        """A valid plan with a low sum of price times joules, or None if this search finds none."""
        partial = _PartialPlan(now)
        prices = np.append(prices, np.zeros(now.sink_count))
        send_price, receive_price = prices[now.sender], prices[now.receiver]
        sense_cost = (prices[: now.node_count] * now.sense_j).tolist()
        least = LEAST_SHARE * now.readings if now.link_count > FINE_LINKS else 0
        while True:
            short = [sink for sink, missing in partial.missing.items() if missing > 0]
            forced = now.must_sense & ~partial.sensing
            if not short and not forced.any():
                return Plan(partial.sensing, cancel_cycles(now, partial.packets))
            send_j, receive_j, blocked = partial.next_packet()
            cost = send_price * send_j + receive_price * receive_j + 1e-30
            self._backwards.data = np.where(blocked, np.inf, cost)[self._order]
            distance, parent, sink_of = dijkstra(
                self._backwards, indices=short or list(partial.missing), min_only=True, return_predecessors=True
            )
            candidates = partial.candidates(distance)
            wanted = candidates & forced if (candidates & forced).any() or not short else candidates
            ranked = self._rank(distance, parent.tolist(), candidates.tolist(), sense_cost)
            goal = max(sum(partial.missing[sink] for sink in short), int(forced.sum())) * PASS_SHARE
            goal = max(goal, least)
            # This is a generator because, within the pass, a node may start to sense as part of another's route, and
            # a sink may get all that it needs.
            ends = (node for node in ranked if wanted[node] and partial.should_sense(node, sink_of[node], bool(short)))
            if not self._add(partial, ends, parent.tolist(), goal, bool(short)):
                return None

    @staticmethod
    def _rank(distance: Floats, parent: list[int], candidates: list[bool], sense_cost: list[float]) -> list[int]:
        """The candidates, sorted by the cost of their route divided by the new readings that it would collect."""
        readings, extra, route_cost = [0] * len(parent), [0.0] * len(parent), distance.tolist()
        ratio = {}
        for node in np.argsort(distance, kind="stable").tolist():
            if (onward := parent[node]) >= 0:
                readings[node], extra[node] = readings[onward], extra[onward]
                if candidates[node]:
                    readings[node] += 1
                    extra[node] += sense_cost[node]
                    ratio[node] = (route_cost[node] + extra[node]) / readings[node]
        return sorted(ratio, key=ratio.__getitem__)

    def _add(self, partial: "_PartialPlan", ends: Iterable[int], parent: list[int], goal: float, short: bool) -> int:
        added = 0
        for last in ends:
            points = [last]
            while parent[points[-1]] >= 0:
                points.append(parent[points[-1]])
            links = [self._link[pair] for pair in pairwise(points)]
            # The nodes on the way are awake anyway, so they sense too, nearest to the sink first.
            for first in reversed(range(len(links))):
                if partial.should_sense(points[first], points[-1], short):
                    added += partial.send(points[first:], links[first:])
            if added and added >= goal:
                break
        return added


class _PartialPlan:
    """A plan in the making, and what each node can still spend."""

    def __init__(self, now: Problem) -> None:
        self._now = now
        self.sensing, self.packets = np.zeros(now.node_count, bool), np.zeros(now.link_count, np.int64)
        self.missing = {now.node_count + sink: int(demand) for sink, demand in enumerate(now.demand)}
        self._left_j = np.append(now.energy_j - now.idle_j + TOLERANCE_J, np.full(now.sink_count, np.inf))
        self._wake_j = now.wake_j.astype(np.float64)
        self._send_j, self._receive_j = now.send_j + now.send_slot_j, now.receive_j + now.receive_slot_j
        self._is_full = np.zeros(now.link_count, bool)

    def next_packet(self) -> tuple[Floats, Floats, Flags]:
        """By link: what one more packet costs its sender and its receiver, and whether it cannot be sent."""
        now = self._now
        send_j = self._send_j + self._wake_j[now.sender]
        onward_j = np.full(len(now.ids), np.inf)
        np.minimum.at(onward_j, now.sender, send_j)
        onward_j[now.node_count :] = 0
        blocked = (send_j > self._left_j[now.sender]) | (self._receive_j > (self._left_j - onward_j)[now.receiver])
        return send_j, self._receive_j, blocked | self._is_full

    def candidates(self, distance: Floats) -> Flags:
        """By node: whether it does not sense yet, but can afford to and has a route."""
        now = self._now
        affordable = now.sense_j + self._wake_j <= self._left_j[: now.node_count]
        return now.can_sense & ~self.sensing & affordable & np.isfinite(distance[: now.node_count])

    def should_sense(self, node: int, sink: int, short: bool) -> bool:
        if self.sensing[node] or not self._now.can_sense[node] or (short and self.missing[sink] <= 0):
            return False
        return bool(self._now.must_sense[node]) or short

    def send(self, points: list[int], links: list[int]) -> bool:
        """Add one reading along a route, if every node on it can pay."""
        now, arrival_j, costs = self._now, self._now.sense_j[points[0]], []
        for node, link in zip(points, links, strict=False):
            costs.append(arrival_j + self._wake_j[node] + self._send_j[link])
            if costs[-1] > self._left_j[node] or self._is_full[link]:
                return False
            arrival_j = self._receive_j[link]
        for node, link, cost_j in zip(points, links, costs, strict=False):
            self._left_j[node] -= cost_j
            self._wake_j[node] = 0
            self._send_j[link], self._receive_j[link] = now.send_j[link], now.receive_j[link]
            self.packets[link] += 1
            self._is_full[link] = self.packets[link] == now.link_capacity
        self.sensing[points[0]] = True
        self.missing[points[-1]] -= 1
        return True
