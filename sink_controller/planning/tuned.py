"""The paper's round on HiGHS, without Pyomo: one program that stays loaded, in which only bounds change.

A node's work is split into the part that leaves it above the mean and the part that takes it below. That turns
equations (18) to (21) into bounds on two columns.
"""

from functools import cached_property

import numpy as np

from .checker import affordable_rounds, spend
from .network import Network
from .objectives import Objective, above_mean_j
from .plan import Outcome, Plan, Status, Stretch
from .problem import Floats, Problem
from .program import INTEGRAL, Program, Rows, Solution, entries
from .trees import TreeGrower

# Gaps are shares of the round's own energy, since most of f2 is a constant that no plan changes.
CLOSED_GAP = 1e-4
SEARCH_NODES = 40
FALLBACK_NODES = 200


class RoundSolver:
    """Solves any later state of one problem. `work_limit` asks for that many nodes of HiGHS's branch and cut."""

    def __init__(self, problem: Problem, work_limit: int | None = None) -> None:
        self._problem, self._work_limit = problem, work_limit
        self._network = Network(problem, problem.has_fixed_costs)

    @cached_property
    def _program(self) -> Program:
        network, nodes = self._network, self._network.sensing
        width, work = network.width + 2 * len(nodes), network.work.tocoo()
        split = entries(
            (len(nodes), width),
            (work.row, work.col, work.data),
            (nodes, network.width + nodes, -1),
            (nodes, network.width + len(nodes) + nodes, -1),
        )
        rows = [network.flow_rows(), Rows(split, 0, 0), *network.fixed_cost_rows()]
        return Program(np.zeros(width), np.zeros(width), np.zeros(width), rows, presolve="off")

    @cached_property
    def _grower(self) -> TreeGrower:
        return TreeGrower(self._problem)

    def best(self, now: Problem, objective: Objective) -> Outcome:
        above, below = (np.full(now.node_count, slope) for slope in objective.slopes)
        return self._solve(now, above, below)

    def cheapest(self, now: Problem, prices: Floats) -> Outcome:
        """The plan with the least sum of price times joules."""
        prices = prices / (prices.mean() or 1) + 1e-3
        return self._solve(now, prices, prices)

    def _solve(self, now: Problem, above: Floats, below: Floats) -> Outcome:
        network = self._network
        budget = network.budget(now)
        room = np.clip(above_mean_j(now) / network.unit_j, 0, budget)
        cost = np.concatenate([np.zeros(network.width), above, below])

        def values(plan: Plan) -> Floats:
            work = (spend(now, plan) - now.idle_j) / network.unit_j
            return np.concatenate([network.values(plan), np.minimum(work, room), np.maximum(work - room, 0)])

        lower, upper = network.bounds(now)
        if (lower > upper).any():
            return _nothing(Status.INFEASIBLE, now)
        program = self._program
        program.set_cost(cost)
        program.set_bounds(np.append(lower, np.zeros(2 * len(room))), np.concatenate([upper, room, budget - room]))
        if (relaxed := program.solve()).values is None:
            return _nothing(relaxed.status, now)
        closed = CLOSED_GAP * float(relaxed.values[network.width :].sum())
        if network.fixed_costs:
            plan = self._grow(now, above, below, room)
            floor = relaxed.floor
        else:
            found = self._search(relaxed, closed)
            plan, floor = None if found.values is None else network.plan(found.values), found.floor
        if plan is not None and not affordable_rounds(now, plan):
            plan = None
        if plan is None or (self._work_limit is not None and cost @ values(plan) - floor > closed):
            start = None if plan is None else values(plan)
            nodes = self._work_limit or FALLBACK_NODES
            found = program.solve_integer(network.width, nodes, start, mip_rel_gap=0, mip_abs_gap=closed)
            if found.values is None:
                return _nothing(found.status, now)
            exact, floor = network.plan(found.values), max(floor, found.floor)
            # Under f2 alone, a solution can be worse than the start once its circles are cancelled.
            if plan is None or cost @ values(exact) < cost @ values(plan):
                plan = exact
        final = values(plan)
        gap = max(0.0, float(cost @ final - floor) / (final[network.width :].sum() or 1))
        return Outcome(Status.OPTIMAL if gap <= 2 * CLOSED_GAP else Status.FEASIBLE, (Stretch(plan, 1),), gap)

    def _grow(self, now: Problem, above: Floats, below: Floats, room: Floats) -> Plan | None:
        """Price each node at its mean slope over one reading. The heuristic needs prices above zero."""
        share = np.clip(room, 0, 1)
        return self._grower.cheapest(now, np.maximum(share * above + (1 - share) * below, 1e-3))

    def _search(self, root: Solution, closed: float) -> Solution:
        """Depth-first branching on the loaded program, which is done before HiGHS's own would have started."""
        program, width = self._program, self._network.width
        lower, upper = program.lower, program.upper
        best, floor = Solution(Status.LIMIT), np.inf
        stack = [(lower, upper, root.cost)]
        for visited in range(4 * SEARCH_NODES):
            if not stack or (visited >= SEARCH_NODES and best.values is not None):
                break
            low, high, estimate = stack.pop()
            if estimate < best.cost - closed:
                program.set_bounds(low, high)
                node = program.solve() if visited else root
                if node.values is None:
                    continue
                estimate, point = node.cost, node.values[:width]
            if estimate >= best.cost - closed:
                floor = min(floor, estimate)
                continue
            off = np.abs(point - np.rint(point))
            if off.max() < INTEGRAL:
                best = node
                continue
            column = int(off.argmax())
            raised, lowered = low.copy(), high.copy()
            raised[column], lowered[column] = np.ceil(point[column]), np.floor(point[column])
            children = [(raised, high, estimate), (low, lowered, estimate)]
            stack += children if point[column] % 1 < 0.5 else children[::-1]
        program.set_bounds(lower, upper)
        return best._replace(floor=min(floor, best.cost, *(estimate for _, _, estimate in stack)))


def _nothing(status: Status, now: Problem) -> Outcome:
    return Outcome.without_plan(status, now.first_round, "HiGHS")
