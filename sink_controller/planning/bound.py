"""The longest life that any strategy could reach, from one linear program over mean rates.

The program is stated for one mean round and minimises the wear, 1 / rounds: the share of its battery that the
hardest-pressed node uses in a round. That keeps "a node senses at most once" a bound instead of a row.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .matrices import Matrices
from .plan import Status
from .problem import Floats, Problem
from .routes import NEVER, least_by_node, reporters, silent_rounds, usable_links
from .solvers.program import DUAL, PRIMAL, Program, Rows, entries

KINDS = ("sense", "send", "receive", "wake", "send_slot", "receive_slot", "idle")
# Above this many links between sensors, rows for each link make the program too slow for what they tighten.
TIGHT_LINKS = 1200
# Under fixed costs nearly every battery binds. Above this many nodes, an interior point method gets there sooner.
SIMPLEX_NODES = 400
THRIFT = 0.01


@dataclass(frozen=True, eq=False)
class Rates:
    """The mean round of a longest life."""

    rounds: float
    rounds_per_j: Floats  # by node: what one more joule on it would add, at the margin
    sensing: Floats  # by node: the share of rounds in which it senses
    packets: Floats  # by link: the mean for a round


@dataclass(frozen=True, eq=False)
class Bound(Rates):
    """All zeros when not even one round can be planned."""

    awake: Floats  # by node: the share of rounds in which it senses or relays; a least value without fixed costs
    energy_j: dict[str, Floats]  # by kind of cost (KINDS), then by node: the mean for a round


def bound(problem: Problem, thrifty: bool = True) -> Bound:
    """`thrifty` picks the rates that spend least among all that last as long. It may cost another, warm solve."""
    if problem.readings:
        program = _fixed_cost_life(problem) if problem.has_fixed_costs else _Life(problem)
        if (found := program.solve(thrifty)) is not None and found.rounds > 1 - 1e-6:
            return _fading(problem, found) if problem.idle_j.all() else found
    zeros = np.zeros(problem.node_count)
    return Bound(0.0, zeros, zeros, np.zeros(problem.link_count), zeros, dict.fromkeys(KINDS, zeros))


def _fixed_cost_life(problem: Problem) -> "_Life":
    """Links of sinks and relays hardly count, so that a site and its variants are held to the same kind of bound."""
    senses = np.append(problem.can_sense, np.zeros(problem.sink_count, bool))
    links = max(int((senses[problem.sender] & senses[problem.receiver]).sum()), problem.link_count // 2)
    return _FixedCostLife(problem) if links <= TIGHT_LINKS else _PooledLife(problem)


def _fading(problem: Problem, found: Bound) -> Bound:
    """A second bound, which is the tighter one where idling takes most of the energy.

    Say that idling alone drains every battery within L rounds. A node that still works in round t has had only the
    share 1 - t / L of its battery for work. So if the life would be B rounds without idling, it is at most
    L (1 - exp(-B / L)) with it.
    """
    longest = float((problem.energy_j / problem.idle_j).max())
    if found.rounds < longest / 3 or not (problem.wake_j + problem.sense_j).all():
        return found
    # The rates already found last this long without idling, which often shows that a solve would gain nothing.
    wear = sum(joules for kind, joules in found.energy_j.items() if kind != "idle") / np.maximum(problem.energy_j, 1e-9)
    if -longest * math.expm1(-1 / (wear.max() * longest)) >= found.rounds:
        return found
    restless = _fixed_cost_life(replace(problem, idle_j=0 * problem.idle_j, report_every=None)).solve(thrifty=False)
    if restless is None or (rounds := -longest * math.expm1(-restless.rounds / longest)) >= found.rounds:
        return found
    idle_j = np.minimum(problem.idle_j, problem.energy_j / rounds)
    prices = restless.rounds_per_j * rounds / restless.rounds
    return replace(restless, rounds=rounds, rounds_per_j=prices, energy_j=restless.energy_j | {"idle": idle_j})


class _Life:
    """Columns: the network's, the wear, then those of a subclass. The nodes' energy rows come first."""

    first_solver = "simplex"

    def __init__(self, problem: Problem, extra_columns: int = 0) -> None:
        self.problem, self.matrices = problem, Matrices(problem, problem.has_fixed_costs)
        matrices, nodes = self.matrices, self.matrices.sensing
        self.wear, self.width = matrices.width, matrices.width + 1 + extra_columns
        # Rounds are counted in a unit that brings the wear, and so the duals, near 1.
        self.scale = max(float(problem.energy_j.mean()) / matrices.unit_j / 10, 1e-3)
        self.battery = problem.energy_j / matrices.unit_j / self.scale
        lower, upper = matrices.bounds(problem)
        self.lower, self.upper = np.zeros(self.width), np.full(self.width, np.inf)
        self.lower[: matrices.width], self.upper[: matrices.width] = lower, upper
        work = matrices.work.tocoo()
        self.energy = entries(
            (len(nodes), self.width), (work.row, work.col, work.data), (nodes, self.wear, -self.battery)
        )
        self.cost = np.zeros(self.width)
        self.cost[self.wear] = len(nodes)
        self.total_work = np.zeros(self.width)
        self.total_work[: matrices.width] = matrices.work.sum(axis=0)

    def _report_rows(self) -> Rows:
        """In T rounds, a node that may stay silent for d more senses at least (T - d) / report_every times."""
        silent, every = silent_rounds(self.problem), self.problem.report_every or 1
        nodes = np.flatnonzero(silent < NEVER)
        rows = np.arange(len(nodes))
        matrix = entries((len(nodes), self.width), (rows, nodes, every), (rows, self.wear, silent[nodes] / self.scale))
        return Rows(matrix, lower=1)

    def _rows(self) -> list[Rows]:
        return [Rows(self.energy, upper=0), self.matrices.flow_rows(), self._report_rows()]

    def solve(self, thrifty: bool) -> Bound | None:
        program, first = self._start(self._rows())
        if first is None or (values := self._optimum(program)) is None:
            return None
        rounds, prices = self.scale / values[self.wear], self._prices(program)
        if first[self.wear] <= values[self.wear] * (1 + 1e-9):
            values = first
        elif thrifty:
            values = self._thrifty(program, values)
        return self._bound(rounds, prices, values)

    def _start(self, rows: list[Rows]) -> tuple[Program, Floats | None]:
        """Solve with a small price on all energy, which ends at or near the optimum.

        On the wear alone nearly every pivot ties, and 2,000 nodes take over twenty times as long.
        """
        program = Program(self.cost + THRIFT * self.total_work, self.lower, self.upper, rows, solver=self.first_solver)
        values = self._optimum(program)
        program.set_cost(self.cost)
        program.set_options(solver="simplex", simplex_strategy=PRIMAL)
        return program, values

    def _optimum(self, program: Program) -> Floats | None:
        solution = program.solve()
        if solution.status == Status.FAILED:
            raise InputError("HiGHS could not solve the lifetime bound. Check [energy] and the batteries for extremes.")
        if solution.values is not None and solution.values[self.wear] * 1e15 <= self.scale:
            raise InputError("a round costs no energy, so the life has no end. Give [energy] a cost above zero.")
        return solution.values

    def _prices(self, program: Program) -> Floats:
        return np.maximum(-program.row_duals()[: self.problem.node_count], 0)

    def _thrifty(self, program: Program, values: Floats) -> Floats:
        upper = program.upper.copy()
        upper[self.wear] = values[self.wear] * (1 + 1e-9)
        # A column with a reduced cost stays on its bound in every optimum.
        reduced, lower = program.reduced_costs(), program.lower.copy()
        settled = np.abs(reduced) > 1e-6
        lower[settled] = upper[settled] = values[settled]
        program.set_bounds(lower, upper)
        program.set_cost(self.total_work)
        solution = program.solve()
        return values if solution.values is None else solution.values

    def _bound(self, rounds: float, prices: Floats, values: Floats) -> Bound:
        problem, matrices, count = self.problem, self.matrices, self.problem.node_count
        values = np.maximum(values, 0)
        sensing, packets = values[matrices.sensing], values[matrices.packets]
        awake, used = (values[matrices.awake], values[matrices.used]) if matrices.fixed_costs else (sensing, packets)
        energy_j = {
            "sense": sensing * problem.sense_j,
            "send": problem.sent(packets * problem.send_j),
            "receive": problem.received(packets * problem.receive_j)[:count],
            "wake": awake * problem.wake_j,
            "send_slot": problem.sent(used * problem.send_slot_j),
            "receive_slot": problem.received(used * problem.receive_slot_j)[:count],
        }
        energy_j["idle"] = np.clip(problem.energy_j / rounds - sum(energy_j.values()), 0, problem.idle_j)
        # Twice the batteries give twice the rounds, which fixes the scale of the prices.
        prices = np.where(prices > 1e-9 * prices.max(), prices, 0)
        worth = float(prices @ problem.energy_j)
        return Bound(float(rounds), prices * (rounds / worth if worth else 0), sensing, packets, awake, energy_j)


class _PooledLife(_Life):
    """Fixed costs on a large site, in a program hardly larger than one without them.

    A reading costs its node a waking, a round of idling and its cheapest slot. If no sink is next to it, some node
    also pays for a receiving slot; those are pooled, and the program shares them out as it likes.
    """

    def __init__(self, problem: Problem) -> None:
        count, paid = problem.node_count, problem.to_node
        self._whole = problem
        self.first_solver = "ipm" if count > SIMPLEX_NODES else "simplex"
        self._send_slot_j = np.nan_to_num(least_by_node(problem, problem.sender, problem.send_slot_j), posinf=0)
        receive_slot_j = least_by_node(problem, problem.receiver, problem.receive_slot_j)
        self._receive_slot_j = np.nan_to_num(receive_slot_j, posinf=0)
        by_node, by_link = np.zeros(count), np.zeros(problem.link_count)
        plain = replace(
            problem,
            sense_j=problem.sense_j + problem.wake_j + problem.idle_j + self._send_slot_j,
            wake_j=by_node,
            idle_j=by_node,
            send_slot_j=by_link,
            receive_slot_j=by_link,
            must_report=reporters(problem),
        )
        super().__init__(plain, extra_columns=count)
        nodes, usable = self.matrices.sensing, usable_links(problem)
        self.upper[self.matrices.packets[~usable]] = 0
        self._slots, self._far = self.wear + 1 + nodes, nodes[problem.sent(usable & ~paid) == 0]
        self.upper[self._slots] = problem.received(usable)[:count]
        self.total_work[self._slots] = self._receive_slot_j / self.matrices.unit_j
        self.energy += entries((count, self.width), (nodes, self._slots, self.total_work[self._slots]))

    def _rows(self) -> list[Rows]:
        return [*super()._rows(), Rows(entries((1, self.width), (0, self._slots, 1), (0, self._far, -1)), lower=0)]

    def _bound(self, rounds: float, prices: Floats, values: Floats) -> Bound:
        found, whole = super()._bound(rounds, prices, values), self._whole
        energy_j = found.energy_j | {
            "sense": found.sensing * whole.sense_j,
            "wake": found.sensing * whole.wake_j,
            "send_slot": found.sensing * self._send_slot_j,
            "receive_slot": np.maximum(values[self._slots], 0) * self._receive_slot_j,
        }
        energy_j["idle"] = np.clip(whole.energy_j / rounds - sum(energy_j.values()), 0, whole.idle_j)
        return replace(found, energy_j=energy_j)


class _FixedCostLife(_Life):
    """Adds, by node, the share of the life for which it idles, and whether it is still at work in a late round.

    A node that is used up early stops idling, so charging every node for the whole life would not be a bound. But a
    node idles for as long as it is awake, and if the life reaches some late round, K nodes have idled up to it.
    """

    def __init__(self, problem: Problem) -> None:
        count = problem.node_count
        super().__init__(problem, extra_columns=2 * count)
        nodes = self.matrices.sensing
        self.idling, self.late = self.wear + 1 + nodes, self.wear + 1 + count + nodes
        self.energy += entries((count, self.width), (nodes, self.idling, problem.idle_j / self.matrices.unit_j))

    def solve(self, thrifty: bool) -> Bound | None:
        problem, matrices, nodes = self.problem, self.matrices, self.matrices.sensing
        count, shape = len(nodes), (len(nodes), self.width)
        rows = [
            Rows(self.energy, upper=0),
            # `late` is 0 or 1, times the wear. Its coefficients in these two groups depend on the late round.
            Rows(entries(shape, (nodes, self.idling, 1), (nodes, matrices.awake, -1)), lower=0),
            Rows(entries(shape, (nodes, self.idling, 1)), lower=0),
            Rows(entries(shape, (nodes, self.late, 1), (nodes, self.wear, -1)), upper=0),
            matrices.flow_rows(),
            self._report_rows(),
            *matrices.fixed_cost_rows(),
        ]
        program, first = self._start(rows)
        if first is None or (values := self._optimum(program)) is None:
            return None
        high, prices = self.scale / values[self.wear], self._prices(program)
        if problem.idle_j.any():
            program.set_options(simplex_strategy=DUAL)
            program.add_rows(Rows(entries((1, self.width), (0, self.late, 1), (0, self.wear, -problem.readings)), 0))
            round_j = problem.wake_j + least_by_node(problem, problem.sender, problem.send_j + problem.send_slot_j)
            low, late = 0.0, 0.9 * high
            # Either the life ends before `late`, or the program holds. So the larger of the two is a bound.
            for _ in range(12):
                # A node that idles up to `late` has only the rest of its battery to be awake on.
                spare_j = problem.energy_j - problem.idle_j * late
                asleep = np.maximum(late - np.maximum(spare_j, 0) / np.maximum(round_j, 1e-12), 0)
                program.set_coefficients(count + nodes, self.late, -asleep / self.scale)
                program.set_coefficients(2 * count + nodes, self.late, np.full(count, -late / self.scale))
                upper = self.upper.copy()
                upper[self.late[(spare_j < 0) | (upper[matrices.sensing] == 0)]] = 0
                program.set_bounds(self.lower, upper)
                trial = self._optimum(program)
                rounds = 0.0 if trial is None else self.scale / trial[self.wear]
                if trial is not None and rounds <= high * (1 + 1e-9):
                    values, prices = trial, self._prices(program)
                low, high = max(low, min(late, rounds)), min(high, max(late, rounds))
                if high - low <= 1e-4 * high:
                    break
                late = (low + high) / 2
        return self._bound(high, prices, values)
