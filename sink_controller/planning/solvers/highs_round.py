"""The paper's round on HiGHS, without Pyomo: one program that stays loaded, in which only bounds change.

A node's work is split into the part that leaves it above the mean and the part that takes it below. That turns
equations (18) to (21) into bounds on two columns.
"""

from functools import cached_property

import numpy as np

from ..checker import affordable_rounds, spend
from ..matrices import Matrices
from ..objectives import Objective, above_mean_j
from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Floats, Problem
from ..routes import least_by_node
from .flows import Circulation
from .program import BRIEF, INTEGRAL, Program, Rows, Solution, entries
from .trees import TreeGrower

# Gaps are shares of the round's own energy, since most of f2 is a constant that no plan changes.
CLOSED_GAP = 1e-4
SEARCH_NODES = 8
# A search that is this near to a proof goes on for longer. Further off, more nodes hardly improve the plan.
NEAR_GAP = 5e-3
NEAR_NODES = 100
FALLBACK_NODES = 200
CUT_PACKETS = 12
# With fixed costs and more links than this, even the root of branch and cut can take minutes.
FALLBACK_LINKS = 2000
# There the linear program costs many times more than a plan, so the gap is measured for only one plan in this many.
GAP_EVERY = 100


class RoundSolver:
    """Solves any later state of one problem. `work_limit` asks for that many nodes of HiGHS's branch and cut."""

    def __init__(self, problem: Problem, work_limit: int | None = None) -> None:
        self._problem, self._work_limit = problem, work_limit
        self._matrices = Matrices(problem, problem.has_fixed_costs)
        nodes, width = self._matrices.sensing, self._matrices.width
        # After the network's columns, by node: the packets that it relays, its work above the mean, and the rest.
        self._relayed, self._above, self._below = (width + part * len(nodes) + nodes for part in range(3))
        self._width = width + 3 * len(nodes)
        send_j = least_by_node(problem, problem.sender, problem.send_j)
        receive_j = least_by_node(problem, problem.receiver, problem.receive_j)
        self._least_work = (
            np.nan_to_num([problem.sense_j + send_j, receive_j + send_j], posinf=0) / self._matrices.unit_j
        )
        self._cuts = np.zeros_like(self._least_work)
        self._circulation = Circulation(problem)
        # Under fixed costs the linear program only measures the gap, so it does without the rows by link.
        # Without a link capacity, rounding fails only where batteries are down to their last few rounds.
        large = problem.has_fixed_costs and problem.link_count > FALLBACK_LINKS
        self._trusts_trees = large and work_limit is None and problem.link_capacity is None
        self._grown, self._gap = 0, 0.0
        tying = self._matrices.fixed_cost_rows()
        self._node_rows, self._link_rows = tying[:2], tying[2:]

    @cached_property
    def _program(self) -> Program:
        problem, matrices, nodes = self._problem, self._matrices, self._matrices.sensing
        shape, work, paid = (len(nodes), self._width), matrices.work.tocoo(), problem.to_node
        rows = [
            Rows(entries(shape, (nodes, self._below, 1)), lower=0),  # completed by _set_cuts
            Rows(
                entries(shape, (work.row, work.col, work.data), (nodes, self._above, -1), (nodes, self._below, -1)),
                0,
                0,
            ),
            Rows(entries(shape, (problem.receiver[paid], matrices.packets[paid], 1), (nodes, self._relayed, -1)), 0, 0),
            matrices.flow_rows(),
            *self._node_rows,
        ]
        zeros = np.zeros(self._width)
        return Program(zeros, zeros, zeros, rows, presolve="off", simplex_dual_edge_weight_strategy=1)

    def _set_cuts(self, room: Floats) -> None:
        """Work below the mean >= a sensed + b (relayed - q), where q relayed packets fit into the room above it.

        Without this the relaxation fills each room with fractions of packets, and says little about whole ones.
        """
        sense, relay = self._least_work
        fit = np.floor(room / np.maximum(relay, 1e-9))
        cutting = (room > 0) & (relay > 0) & (fit < CUT_PACKETS)
        fit = fit * cutting
        for_relay = relay * (fit + 1) - room
        relayed = np.arange(CUT_PACKETS + 1)[:, None]
        for_sense = (np.maximum(sense + relay * relayed - room, 0) - for_relay * (relayed - fit)).min(axis=0)
        cuts = np.array([for_sense, for_relay]) * cutting
        kind, node = np.nonzero(cuts != self._cuts)
        self._program.set_coefficients(node, np.where(kind, self._relayed[node], node), -cuts[kind, node])
        changed = np.unique(node)
        self._program.set_row_floors(changed, -(cuts[1] * fit)[changed])
        self._cuts = cuts

    @cached_property
    def _grower(self) -> TreeGrower:
        return TreeGrower(self._problem)

    def best(self, now: Problem, objective: Objective, insist: bool = True) -> Outcome:
        """Without `insist`, it gives up where the quick search finds nothing."""
        above, below = (np.full(now.node_count, slope) for slope in objective.slopes)
        return self._solve(now, above, below, insist)

    def cheapest(self, now: Problem, prices: Floats) -> Outcome:
        """The plan with the least sum of price times joules."""
        prices = prices / (prices.mean() or 1) + 1e-3
        return self._solve(now, prices, prices, insist=True)

    def _solve(self, now: Problem, above: Floats, below: Floats, insist: bool) -> Outcome:
        matrices, zeros = self._matrices, np.zeros(now.node_count)
        budget = matrices.budget(now)
        room = np.clip(above_mean_j(now) / matrices.unit_j, 0, budget) * (above != below)
        grown = self._grow(now, above, below, room) if matrices.fixed_costs else None
        if self._trusts_trees and grown is None and not insist:
            return _nothing(Status.LIMIT, now)
        if self._trusts_trees and grown is not None:
            self._grown += 1
            if self._grown % GAP_EVERY != 1:
                return Outcome(Status.FEASIBLE, (Stretch(grown, 1),), self._gap)
        program, (lower, upper) = self._program, matrices.bounds(now)
        if (lower > upper).any():
            return _nothing(Status.INFEASIBLE, now)
        cost = np.concatenate([np.zeros(matrices.width), zeros, above, below])
        program.set_cost(cost)
        program.set_bounds(
            np.concatenate([lower, zeros, zeros, zeros]),
            np.concatenate([upper, zeros + len(zeros), room, budget - room]),
        )
        self._set_cuts(room)
        if (relaxed := program.solve()).values is None:
            return _nothing(relaxed.status, now)
        best = _Incumbent(now, matrices, cost, room)
        closed = CLOSED_GAP * float(relaxed.values[self._above[0] :].sum())
        if matrices.fixed_costs:
            best.offer(grown)
            floor = relaxed.floor
        else:
            floor = self._search(relaxed, best, closed)
        if best.plan is None and not insist:
            return _nothing(Status.LIMIT, now)
        if best.plan is None and self._trusts_trees:
            best.offer(self._rounded(relaxed.values))
            if best.plan is None:
                return _nothing(Status.INFEASIBLE, now)
        if best.plan is None or (self._work_limit is not None and best.cost - floor > closed):
            nodes, effort = (
                (self._work_limit, {}) if self._work_limit else (FALLBACK_NODES, BRIEF | {"mip_rel_gap": 0.2})
            )
            options = {"mip_rel_gap": 0, "mip_abs_gap": closed} | effort
            found = program.solve_integer(matrices.width, nodes, best.values, self._link_rows, **options)
            best.offer(None if found.values is None else matrices.plan(found.values))
            if best.plan is None:
                return _nothing(Status.FAILED if found.values is not None else found.status, now)
            floor = max(floor, found.floor)
        assert best.values is not None
        gap = self._gap = max(0.0, (best.cost - floor) / float(best.values[self._above[0] :].sum() or 1))
        return Outcome(Status.OPTIMAL if gap <= 2 * CLOSED_GAP else Status.FEASIBLE, (Stretch(best.plan, 1),), gap)

    def _grow(self, now: Problem, above: Floats, below: Floats, room: Floats) -> Plan | None:
        """Price each node at its mean slope over one reading. The heuristic needs prices above zero."""
        share = np.clip(room, 0, 1)
        return self._grower.cheapest(now, np.maximum(share * above + (1 - share) * below, 1e-3))

    def _rounded(self, point: Floats) -> Plan | None:
        matrices = self._matrices
        whole = self._circulation.totals(point[matrices.sensing], point[matrices.packets], 1)
        return None if whole is None else matrices.plan(whole.astype(np.float64))

    def _search(self, root: Solution, best: "_Incumbent", closed: float) -> float:
        """Branch depth first on the loaded program, which is done before HiGHS's own search would have started.

        Returns a cost that no plan is below.
        """
        program, matrices = self._program, self._matrices
        lower, upper = program.lower, program.upper
        # Once every node's packets are whole, those of the links nearly always are.
        urgency = np.zeros(self._width)
        urgency[matrices.sensing], urgency[self._relayed], urgency[matrices.packets] = 1, 1e-2, 1e-4
        floor, stack, point = np.inf, [(lower, upper, root.cost)], root.values
        assert point is not None
        for visited in range(NEAR_NODES):
            if visited == SEARCH_NODES:
                best.offer(self._rounded(point))
                if best.cost - root.cost > closed * NEAR_GAP / CLOSED_GAP:
                    break
            while stack and stack[-1][2] >= best.cost - closed:
                floor = min(floor, stack.pop()[2])
            if not stack:
                break
            low, high, _ = stack.pop()
            program.set_bounds(low, high)
            if (node := program.solve() if visited else root).values is None:
                continue
            point = node.values
            off = np.abs(point - np.rint(point))
            off = np.where(off > INTEGRAL, off * urgency, 0)
            if not off.any():
                best.offer(matrices.plan(point))
                floor = min(floor, node.cost)
                continue
            column = int(off.argmax())
            raised, lowered = low.copy(), high.copy()
            raised[column], lowered[column] = np.ceil(point[column]), np.floor(point[column])
            children = [(raised, high, node.cost), (low, lowered, node.cost)]
            stack += children if point[column] % 1 < 0.5 else children[::-1]
        program.set_bounds(lower, upper)
        return min([floor, *(estimate for _, _, estimate in stack)])


class _Incumbent:
    """The best valid plan so far. Plans are compared with their circles cancelled, since f2 would reward those."""

    def __init__(self, now: Problem, matrices: Matrices, cost: Floats, room: Floats) -> None:
        self._now, self._matrices, self._cost, self._room = now, matrices, cost, room
        self.plan: Plan | None = None
        self.values: Floats | None = None
        self.cost = np.inf

    def offer(self, plan: Plan | None) -> None:
        now, room = self._now, self._room
        if plan is None or (now.must_sense & ~plan.sensing).any() or not affordable_rounds(now, plan):
            return
        work = (spend(now, plan) - now.idle_j) / self._matrices.unit_j
        relayed = now.received(plan.packets)[: now.node_count]
        values = np.concatenate(
            [self._matrices.values(plan), relayed, np.minimum(work, room), np.maximum(work - room, 0)]
        )
        if (cost := float(self._cost @ values)) < self.cost:
            self.plan, self.values, self.cost = plan, values, cost


def _nothing(status: Status, now: Problem) -> Outcome:
    return Outcome.without_plan(status, now.first_round, "HiGHS")
