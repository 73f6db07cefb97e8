"""`lifetime` under fixed costs: column generation, in which a column is a plan and its value the rounds it is held.

A node pays for idling only until its last round of work, so a life is longer when some nodes are used up early. The
life is therefore cut into phases. Each node has a last phase, and idles to the end of it; with those settled, the
rounds to give each plan are a linear program, whose duals price the next plans.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..bound import bound
from ..checker import advance, affordable_rounds, awake, rounds_within, spend
from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Flags, Floats, Ints, Problem
from ..routes import reporters, usable_links
from ..solvers.highs_round import RoundSolver
from ..solvers.program import PRIMAL, Program, Rows
from ..solvers.trees import TreeGrower
from .rolling import as_one_round, roll, weave

COLUMNS = 360
# The work of proposing a plan grows with the links and the readings. Past this much, there are fewer proposals.
FULL_WORK = 3000
READING_WORK = 30
FEWEST_COLUMNS = 140
MOST_PHASES = 6
# A rota takes seconds to make, so even a short horizon is answered with this share of the life that is left.
BATCH_SHARE = 0.25
# Prices follow the duals only this far in a step. Raw duals swing between extremes, and give useless plans.
DAMPING = 0.3
# With fewer plans than nodes, the duals single out a few nodes and say nothing of the rest. So where proposals are
# rationed, each one raises the prices for good, by this much for a node that works at its mean rate.
DRIFT = 0.2
DRIFT_DAMPING = 0.03
DRIFT_BATCH = 10
# A rota is not worth making for fewer rounds than this.
SHORT_LIFE = 4
# Nor, where proposals are rationed, once the last rota or the bound adds only this share to the rounds planned.
SHORT_SHARE = 0.01
# With fewer cycles of reports than this, it is better to call on nodes as they fall due.
FEW_CYCLES = 100


@dataclass(frozen=True, eq=False)
class _Turn:
    """A plan, or with `report_every` a cycle of a round of calls and then the plan."""

    plan: Plan
    calls: Plan | None
    work_j: Floats  # by node: the mean for a round, without idling
    working: Flags


_Pricer = Callable[[Floats, Flags], _Turn | None]


def steps(problem: Problem, work_limit: int | None) -> Iterator[Outcome]:
    now, grower, solver = problem, TreeGrower(problem), RoundSolver(problem, work_limit)
    shortest = SHORT_LIFE if problem.report_every is None else FEW_CYCLES * problem.report_every
    work = problem.link_count + READING_WORK * problem.readings
    first_columns = max(FEWEST_COLUMNS, COLUMNS * FULL_WORK // max(work, FULL_WORK))
    prices, columns, rationed = np.ones(problem.node_count), first_columns, first_columns < COLUMNS
    while (best := bound(now, thrifty=False)).rounds >= shortest:
        started, prices = now.first_round, best.rounds_per_j
        batch: list[Stretch] = []
        for turn, rounds in _rota(now, _pricer(now, grower, solver), best.rounds, prices, columns, rationed):
            batch += (stretches := _hold(now, turn, rounds, grower))
            now = advance(now, stretches)
            if sum(stretch.rounds for stretch in batch) >= BATCH_SHARE * best.rounds:
                yield Outcome(Status.FEASIBLE, tuple(batch))
                batch = []
        if batch:
            yield Outcome(Status.FEASIBLE, tuple(batch))
        columns = max(first_columns // 6, FEWEST_COLUMNS // 4)
        little = int(SHORT_SHARE * (now.first_round - problem.first_round)) if rationed else 0
        if now.first_round - started <= little:
            break
        shortest = max(shortest, little)

    def choose(state: Problem, rounds: int) -> Outcome:
        # What is nearly empty is dear.
        state = as_one_round(state, rounds)
        dear = _floored(prices) * ((now.energy_j + 1e-9) / (state.energy_j + 1e-9)) ** 2
        plan = grower.cheapest(state, dear)
        if plan is None:
            return solver.cheapest(state, dear) if rounds == 1 else Outcome(Status.LIMIT)
        return Outcome(Status.FEASIBLE, (Stretch(plan, 1),))

    hold = int(best.rounds) // (10 if rationed else 100)
    yield from roll(now, choose, max(1, hold))


def _floored(prices: Floats) -> Floats:
    return np.asarray(prices / (prices.mean() or 1) + 0.02)


def _pricer(now: Problem, grower: TreeGrower, solver: RoundSolver) -> _Pricer:
    every, due = now.report_every, reporters(now)

    def cheapest(state: Problem, prices: Floats) -> Plan | None:
        plan = grower.cheapest(state, prices)
        if plan is None and state.link_capacity is not None:  # greedy routes can block each other
            return next((stretch.plan for stretch in solver.cheapest(state, prices).stretches), None)
        return plan

    def price(prices: Floats, alive: Flags) -> _Turn | None:
        state = replace(now, energy_j=now.energy_j * alive)
        if (plan := cheapest(state, prices)) is None:
            return None
        if every is None:
            return _Turn(plan, None, spend(now, plan) - now.idle_j, awake(now, plan))
        if (calls := cheapest(state.forcing(due & ~plan.sensing if every > 1 else due), prices)) is None:
            return None
        work_j = (spend(now, calls) + (every - 1) * spend(now, plan)) / every - now.idle_j
        return _Turn(plan, calls, work_j, awake(now, plan) | awake(now, calls))

    return price


def _hold(now: Problem, turn: _Turn, rounds: float, grower: TreeGrower) -> tuple[Stretch, ...]:
    if turn.calls is None or now.report_every is None:
        held = min(int(rounds + 0.5), affordable_rounds(now, turn.plan))
        return (Stretch(turn.plan, held),) if held else ()
    everyone = grower.cheapest(now.forcing(reporters(now)), 1 / (now.energy_j + 1e-9))
    return () if everyone is None else weave(now, turn.plan, everyone, turn.calls, int(rounds) // now.report_every)


def _rota(
    now: Problem, price: _Pricer, most: float, prices: Floats, columns: int, rationed: bool
) -> list[tuple[_Turn, float]]:
    """The turns of the longest life found, in order, with their rounds."""
    prices = _floored(prices)
    masters = [first := _Master(now, _by_battery(now, most), most, prices, rationed)]
    first.improve(price, columns // 4)
    if now.idle_j.any() and now.report_every is None and not now.must_sense.any():
        layouts = [] if rationed else [_by_trial(now, price, prices)]
        layouts += [_by_price(now, first.prices, share) for share in (0.5, 0.9)]
        masters += [
            _Master(now, last_phase, most, first.prices, rationed) for last_phase in layouts if last_phase.any()
        ]
    for master in masters[1:]:
        master.improve(price, columns // 3)
    leader = max(masters, key=lambda master: master.rounds)
    leader.improve(price, columns // 2)
    return leader.turns()


def _by_battery(now: Problem, most: float) -> Ints:
    """Last phases in which every node works to the end, unless idling alone would nearly drain it before."""
    lasts = now.energy_j / np.maximum(now.idle_j, 1e-300)
    weak = (lasts < 1.2 * most) & ~now.must_sense & ~reporters(now)
    return _phases(np.where(weak, np.minimum(lasts / 2, 0.9 * most), most), most)


def _by_trial(now: Problem, price: _Pricer, prices: Floats) -> Ints:
    """Last phases from a trial life, in which the cheapest plan is held until a node is used up."""
    energy_j, used_up, rounds = now.energy_j.copy(), np.full(now.node_count, np.inf), 0
    # Among equals the emptier node goes first, so that a later call carries on where an earlier one began.
    prices = prices * (0.9 + 0.1 * energy_j / energy_j.max())
    for _ in range(min(now.node_count, 60)):
        if (turn := price(prices, np.isinf(used_up))) is None:
            break
        cost_j = turn.work_j + now.idle_j
        held = max(rounds_within(energy_j, cost_j, turn.working), rounds // 30, 1)
        energy_j, rounds = energy_j - held * cost_j, rounds + held
        used_up[np.isinf(used_up) & (energy_j < np.maximum(cost_j, 0.02 * now.energy_j))] = rounds
    return _phases(np.minimum(used_up, rounds), max(rounds, 1))


def _by_price(now: Problem, prices: Floats, share: float) -> Ints:
    """Last phases in which a share of the nodes beyond K is used up early, group by group, the least worth first."""
    useful = np.flatnonzero(now.sent(usable_links(now)) > 0)
    spare = useful[np.argsort((prices * now.energy_j)[useful], kind="stable")]
    spare = spare[: int(share * (len(useful) - now.readings))]
    groups = min(math.ceil(len(spare) / (0.7 * now.readings)), MOST_PHASES)
    last_phase = np.full(now.node_count, groups)
    last_phase[spare] = np.arange(len(spare)) * groups // max(len(spare), 1)
    return last_phase


def _phases(ends: Floats, rounds: float) -> Ints:
    """By node: its last phase, counted from 0 without gaps."""
    return np.unique(np.rint(ends / rounds * MOST_PHASES), return_inverse=True)[1].astype(np.int64)


class _Master:
    """The rounds to give each turn. A row is a node's battery, as a share."""

    def __init__(self, now: Problem, last_phase: Ints, most: float, prices: Floats, rationed: bool) -> None:
        self._now, self._last_phase, self._most = now, last_phase, most
        self._per_j = most / np.maximum(now.energy_j, 1e-9)
        self.prices, self._rationed = prices, rationed
        self._turns: list[tuple[int, _Turn]] = []
        self._shares = np.zeros(0)
        # A node that can work in no plan need not last, whatever its last phase.
        self._useful = now.sent(usable_links(now)) > 0
        self._program = Program(np.zeros(0), np.zeros(0), np.zeros(0), [], presolve="off", simplex_strategy=PRIMAL)
        self._program.add_rows(Rows(csr_array((now.node_count, 1)), upper=1))
        self.rounds = 0.0

    def improve(self, price: _Pricer, columns: int) -> None:
        now, phases = self._now, list(range(self._last_phase.max() + 1))
        batch, damping = (DRIFT_BATCH, DRIFT_DAMPING) if self._rationed else (3, DAMPING)
        while columns > 0 and phases:
            prices = self.prices.copy()
            for _ in range(max(1, batch // len(phases))):
                for phase in list(phases):
                    columns -= 1
                    if (turn := price(prices, self._last_phase >= phase)) is None:
                        phases.remove(phase)
                        continue
                    load = self._add(phase, turn)
                    # Whoever worked hard gets dearer, so that the plans of a batch complement each other.
                    if self._rationed:
                        prices *= np.exp(DRIFT * np.minimum(load, 5))
                        self.prices = prices / prices.mean()
                    else:
                        prices *= 1 + 0.1 * np.minimum(turn.work_j * self._per_j, 5)
            if not self._turns or (solution := self._program.solve()).values is None:
                return
            self._shares, self.rounds = solution.values, -solution.cost * self._most
            duals = np.maximum(-self._program.row_duals(), 0) * self._per_j
            duals *= (self.prices @ now.energy_j) / (duals @ now.energy_j or 1)
            self.prices = (1 - damping) * self.prices + damping * duals + 1e-4 * self.prices.mean()

    def _add(self, phase: int, turn: _Turn) -> Floats:
        """Returns, by node, the batteries that a whole life of this turn would take."""
        self._turns.append((phase, turn))
        idle_j = self._now.idle_j * ((self._last_phase >= phase) & self._useful)
        load: Floats = (turn.work_j + idle_j) * self._per_j
        self._program.add_column(-1, load)
        return load

    def turns(self) -> list[tuple[_Turn, float]]:
        """Phase by phase, and within a phase the longest first."""
        held = [(phase, -share, turn) for (phase, turn), share in zip(self._turns, self._shares, strict=False) if share]
        return [(turn, -share * self._most) for _, share, turn in sorted(held, key=lambda item: item[:2])]
