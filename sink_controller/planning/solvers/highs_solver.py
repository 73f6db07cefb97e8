"""The direct HiGHS solver: the paper's model of one round, without Pyomo. One program stays loaded for warm starts.

A node's work is the energy that it spends beyond idling, and its headroom is how far its battery is above the mean.
The work is split into the part that fits in the headroom and the part that takes the node below the mean. That turns
equations (18) to (21) into bounds on two columns.
"""

from functools import cached_property

import numpy as np

from ..checker import affordable_rounds, spend
from ..objectives import Objective, above_mean_j
from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Floats, Problem
from ..routes import least_by_node
from .flows import Circulation
from .linear_program import INTEGRALITY_TOLERANCE, QUICK_MIP_OPTIONS, LinearProgram, Rows, sparse_matrix
from .matrices import Matrices
from .results import OPTIMALITY_GAP, Solution, status_at
from .steiner import SteinerHeuristic

# Search nodes are the nodes of a branch-and-bound tree.
SEARCH_NODES = 8
# A search whose gap is this small goes on for longer. With a wider gap, more search nodes hardly improve the plan.
NEAR_GAP = 5e-3
NEAR_SEARCH_NODES = 100
FALLBACK_SEARCH_NODES = 200  # for HiGHS's own branch and cut, when the quick search finds no plan
CUT_PACKETS = 12  # a node gets a cutting plane only if fewer relayed packets than this fit in its headroom
# With fixed costs and more links than this, even the root of branch and cut can take minutes.
FALLBACK_LINKS = 2000
# At that size the relaxation takes far longer than the heuristic, so the gap is measured for one plan in this many.
GAP_EVERY = 100


class HighsSolver:
    """Solves any later state of one problem. `work_limit` adds that many search nodes of HiGHS's branch and cut."""

    def __init__(self, problem: Problem, work_limit: int | None = None) -> None:
        self._problem, self._work_limit = problem, work_limit
        self._matrices = Matrices(problem, problem.has_fixed_costs)
        nodes, width = self._matrices.sensing, self._matrices.width
        # After the columns of `Matrices` come, by node: the packets that it relays, and its work above and below
        # the mean.
        self._relayed, self._above, self._below = (width + part * len(nodes) + nodes for part in range(3))
        self._width = width + 3 * len(nodes)
        send_j = least_by_node(problem, problem.sender, problem.send_j)
        receive_j = least_by_node(problem, problem.receiver, problem.receive_j)
        self._least_work = (
            np.nan_to_num([problem.sense_j + send_j, receive_j + send_j], posinf=0) / self._matrices.unit_j
        )
        self._cuts = np.zeros_like(self._least_work)
        self._circulation = Circulation(problem)
        # Without a link capacity, rounding fails only where batteries are down to their last few rounds.
        large = problem.has_fixed_costs and problem.link_count > FALLBACK_LINKS
        self._is_heuristic_only = large and work_limit is None and problem.link_capacity is None
        self._heuristic_plans, self._gap = 0, 0.0
        # Under fixed costs the relaxation only measures the gap, so the rows by link are kept for branch and cut.
        linking_rows = self._matrices.fixed_cost_rows()
        self._node_rows, self._link_rows = linking_rows[:2], linking_rows[2:]

    @cached_property
    def _program(self) -> LinearProgram:
        problem, matrices, nodes = self._problem, self._matrices, self._matrices.sensing
        shape, work, to_node = (len(nodes), self._width), matrices.work.tocoo(), problem.to_node
        rows = [
            Rows(sparse_matrix(shape, (nodes, self._below, 1)), lower=0),  # completed by _set_cuts
            Rows(
                sparse_matrix(
                    shape, (work.row, work.col, work.data), (nodes, self._above, -1), (nodes, self._below, -1)
                ),
                0,
                0,
            ),
            Rows(
                sparse_matrix(
                    shape, (problem.receiver[to_node], matrices.packets[to_node], 1), (nodes, self._relayed, -1)
                ),
                0,
                0,
            ),
            matrices.flow_rows(),
            *self._node_rows,
        ]
        zeros = np.zeros(self._width)
        return LinearProgram(zeros, zeros, zeros, rows, presolve="off", simplex_dual_edge_weight_strategy=1)

    def _set_cuts(self, headroom: Floats) -> None:
        """Set a cutting plane for each node: its work below the mean >= for_sense sensed + for_relay (relayed - fit).

        `fit` relayed packets fit in its headroom. Without the cuts, the relaxation fills each node's headroom with
        fractions of packets, and its bound on integer plans is weak.
        """
        sense, relay = self._least_work
        fit = np.floor(headroom / np.maximum(relay, 1e-9))
        cutting = (headroom > 0) & (relay > 0) & (fit < CUT_PACKETS)
        fit = fit * cutting
        for_relay = relay * (fit + 1) - headroom
        relayed = np.arange(CUT_PACKETS + 1)[:, None]
        for_sense = (np.maximum(sense + relay * relayed - headroom, 0) - for_relay * (relayed - fit)).min(axis=0)
        cuts = np.array([for_sense, for_relay]) * cutting
        kind, node = np.nonzero(cuts != self._cuts)
        self._program.set_coefficients(node, np.where(kind, self._relayed[node], node), -cuts[kind, node])
        changed = np.unique(node)
        self._program.set_row_lower_bounds(changed, -(cuts[1] * fit)[changed])
        self._cuts = cuts

    @cached_property
    def _heuristic(self) -> SteinerHeuristic:
        return SteinerHeuristic(self._problem)

    def best(self, now: Problem, objective: Objective, fall_back: bool = True) -> Outcome:
        """The best plan found. Without `fall_back`, branch and cut is not tried when the quick search finds none."""
        above, below = (np.full(now.node_count, slope) for slope in objective.slopes)
        return self._solve(now, above, below, fall_back)

    def cheapest(self, now: Problem, prices: Floats) -> Outcome:
        """The plan with the least sum of price times joules."""
        prices = prices / (prices.mean() or 1) + 1e-3
        return self._solve(now, prices, prices, fall_back=True)

    def _solve(self, now: Problem, above: Floats, below: Floats, fall_back: bool) -> Outcome:
        matrices, zeros = self._matrices, np.zeros(now.node_count)
        budget = matrices.budget(now)
        headroom = np.clip(above_mean_j(now) / matrices.unit_j, 0, budget) * (above != below)
        proposed = self._heuristic_plan(now, above, below, headroom) if matrices.fixed_costs else None
        if self._is_heuristic_only and proposed is None and not fall_back:
            return _no_plan(Status.LIMIT, now)
        if self._is_heuristic_only and proposed is not None:
            self._heuristic_plans += 1
            if self._heuristic_plans % GAP_EVERY != 1:
                return Outcome(Status.FEASIBLE, (Stretch(proposed, 1),), self._gap)
        program, (lower, upper) = self._program, matrices.bounds(now)
        if (lower > upper).any():
            return _no_plan(Status.INFEASIBLE, now)
        cost = np.concatenate([np.zeros(matrices.width), zeros, above, below])
        program.set_cost(cost)
        program.set_bounds(
            np.concatenate([lower, zeros, zeros, zeros]),
            np.concatenate([upper, zeros + len(zeros), headroom, budget - headroom]),
        )
        self._set_cuts(headroom)
        if (relaxed := program.solve()).values is None:
            return _no_plan(relaxed.status, now)
        best = _Incumbent(now, matrices, cost, headroom)
        absolute_gap = OPTIMALITY_GAP * float(relaxed.values[self._above[0] :].sum())
        if matrices.fixed_costs:
            best.offer(proposed)
            dual_bound = relaxed.dual_bound
        else:
            dual_bound = self._branch_and_bound(relaxed, best, absolute_gap)
        if best.plan is None and not fall_back:
            return _no_plan(Status.LIMIT, now)
        if best.plan is None and self._is_heuristic_only:
            best.offer(self._rounded(relaxed.values))
            if best.plan is None:
                return _no_plan(Status.INFEASIBLE, now)
        if best.plan is None or (self._work_limit is not None and best.cost - dual_bound > absolute_gap):
            search_nodes, effort = (
                (self._work_limit, {})
                if self._work_limit
                else (FALLBACK_SEARCH_NODES, QUICK_MIP_OPTIONS | {"mip_rel_gap": 0.2})
            )
            options = {"mip_rel_gap": 0, "mip_abs_gap": absolute_gap} | effort
            found = program.solve_integer(matrices.width, search_nodes, best.values, self._link_rows, **options)
            best.offer(None if found.values is None else matrices.plan(found.values))
            if best.plan is None:
                return _no_plan(Status.FAILED if found.values is not None else found.status, now)
            dual_bound = max(dual_bound, found.dual_bound)
        assert best.values is not None
        gap = self._gap = max(0.0, (best.cost - dual_bound) / float(best.values[self._above[0] :].sum() or 1))
        return Outcome(status_at(gap), (Stretch(best.plan, 1),), gap)

    def _heuristic_plan(self, now: Problem, above: Floats, below: Floats, headroom: Floats) -> Plan | None:
        """Price each node at its mean slope over one reading. The heuristic needs prices above zero."""
        share = np.clip(headroom, 0, 1)
        return self._heuristic.cheapest(now, np.maximum(share * above + (1 - share) * below, 1e-3))

    def _rounded(self, point: Floats) -> Plan | None:
        matrices = self._matrices
        whole = self._circulation.totals(point[matrices.sensing], point[matrices.packets], 1)
        return None if whole is None else matrices.plan(whole.astype(np.float64))

    def _branch_and_bound(self, root: Solution, best: "_Incumbent", absolute_gap: float) -> float:
        """The quick search: depth first on the loaded program. It takes less time than starting HiGHS's own search.

        Returns the dual bound.
        """
        program, matrices = self._program, self._matrices
        lower, upper = program.lower, program.upper
        # Once every node's packets are whole, those of the links nearly always are.
        priority = np.zeros(self._width)
        priority[matrices.sensing], priority[self._relayed], priority[matrices.packets] = 1, 1e-2, 1e-4
        dual_bound, stack, point = np.inf, [(lower, upper, root.cost)], root.values
        assert point is not None
        for visited in range(NEAR_SEARCH_NODES):
            if visited == SEARCH_NODES:
                best.offer(self._rounded(point))
                if best.cost - root.cost > absolute_gap * NEAR_GAP / OPTIMALITY_GAP:
                    break
            while stack and stack[-1][2] >= best.cost - absolute_gap:
                dual_bound = min(dual_bound, stack.pop()[2])
            if not stack:
                break
            low, high, _ = stack.pop()
            program.set_bounds(low, high)
            if (node := program.solve() if visited else root).values is None:
                continue
            point = node.values
            fraction = np.abs(point - np.rint(point))
            fraction = np.where(fraction > INTEGRALITY_TOLERANCE, fraction * priority, 0)
            if not fraction.any():
                best.offer(matrices.plan(point))
                dual_bound = min(dual_bound, node.cost)
                continue
            column = int(fraction.argmax())
            raised, lowered = low.copy(), high.copy()
            raised[column], lowered[column] = np.ceil(point[column]), np.floor(point[column])
            children = [(raised, high, node.cost), (low, lowered, node.cost)]
            stack += children if point[column] % 1 < 0.5 else children[::-1]
        program.set_bounds(lower, upper)
        return min([dual_bound, *(estimate for _, _, estimate in stack)])


class _Incumbent:
    """The best valid plan so far. Plans are compared with their cycles cancelled, since f2 would reward those."""

    def __init__(self, now: Problem, matrices: Matrices, cost: Floats, headroom: Floats) -> None:
        self._now, self._matrices, self._cost, self._headroom = now, matrices, cost, headroom
        self.plan: Plan | None = None
        self.values: Floats | None = None
        self.cost = np.inf

    def offer(self, plan: Plan | None) -> None:
        now, headroom = self._now, self._headroom
        if plan is None or (now.must_sense & ~plan.sensing).any() or not affordable_rounds(now, plan):
            return
        work = (spend(now, plan) - now.idle_j) / self._matrices.unit_j
        relayed = now.received(plan.packets)[: now.node_count]
        values = np.concatenate(
            [self._matrices.values(plan), relayed, np.minimum(work, headroom), np.maximum(work - headroom, 0)]
        )
        if (cost := float(self._cost @ values)) < self.cost:
            self.plan, self.values, self.cost = plan, values, cost


def _no_plan(status: Status, now: Problem) -> Outcome:
    return Outcome.without_plan(status, now.first_round, "HiGHS")
