"""What can still be delivered when the demand is out of reach."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..text import listing
from .checker import affordable_rounds
from .plan import Plan
from .polling import reporters, silent_rounds
from .problem import Flags, Problem
from .solvers.linear_program import LinearProgram, Rows, is_integral, sparse_matrix
from .solvers.matrices import Matrices

_SEARCH_NODES = 200  # the limit on branch and cut


def largest_demand(problem: Problem) -> Problem:
    """The problem cut down to what can be delivered for at least one round; itself, if nothing needs cutting.

    It keeps as many as it can of the nodes that must sense or are due to report, and then as much demand as it can.
    """
    due = silent_rounds(problem) == 0
    plan = _maximum_delivery(problem, problem.must_sense | due, evenly=False)
    demand = np.minimum(problem.received(plan.packets)[problem.node_count :].astype(np.int64), problem.demand)
    if (demand == problem.demand).all() and plan.sensing[problem.must_sense | due].all():
        return problem
    must_report = None if problem.report_every is None else reporters(problem) & (plan.sensing | ~due)
    return replace(problem, demand=demand, must_sense=problem.must_sense & plan.sensing, must_report=must_report)


def largest_k(problem: Problem) -> int:
    """The most packets that every sink can get in one round."""
    nobody = np.zeros(problem.node_count, bool)
    anything = replace(problem, demand=np.full(problem.sink_count, problem.node_count))
    return int(problem.received(_maximum_delivery(anything, nobody, evenly=True).packets)[problem.node_count :].min())


def require_feasible(problem: Problem, source: str = "") -> None:
    """Raise InputError unless one round can be planned. `source` is the scenario file, for the message."""
    where = f"{source}: plan.k" if source else "plan.k"
    cure = "Move the sinks or nodes, raise the antennas, radio.range_m or the batteries"
    if not problem.readings:
        raise InputError(f"{where}: no sensor can reach a sink, so K can be at most 0. {cure}.")
    reduced = largest_demand(problem)
    if reduced is problem:
        return
    if (reduced.demand < problem.demand).any():
        most = largest_k(problem)
        asked = f"{where}: K = {problem.demand.max()} for each sink cannot be met even once; K can be at most {most}"
        if most:
            raise InputError(f"{asked}. Set plan.k = {most} or less; `wsn3d check` shows which nodes are cut off.")
        unreached = [problem.ids[problem.node_count + sink] for sink in np.flatnonzero(reduced.demand == 0)]
        cause = f", as nothing reaches sink {listing(unreached)}" if unreached else ""
        raise InputError(f"{asked}{cause}. {cure}.")
    lost = (problem.must_sense & ~reduced.must_sense) | (reporters(problem) & ~reporters(reduced))
    names = [problem.ids[node] for node in np.flatnonzero(lost)]
    raise InputError(
        f"{where}: not every sensor can report even once (left out: {listing(names)}); "
        f"K can be at most {largest_k(problem)} for each sink. "
        "Give plan.k a count, drop plan.report_every, or raise plan.link_capacity or the batteries."
    )


def _maximum_delivery(problem: Problem, wanted: Flags, evenly: bool) -> Plan:
    """A plan in which the most of `wanted` sense, and the sinks get the most of their demand.

    With `evenly`, it maximises what every sink gets, in place of the sum over the sinks.
    """
    nobody = replace(problem, must_sense=np.zeros(problem.node_count, bool))
    # Batteries seldom bind within one round, so the plain flow program nearly always settles it.
    for exact in (False, True):
        matrices = Matrices(problem, fixed_costs=exact and problem.has_fixed_costs)
        sinks = np.arange(problem.sink_count)
        served = matrices.width + (0 * sinks if evenly else sinks)
        width = served.max() + 1
        lower, upper = (np.append(side, np.zeros(width - matrices.width)) for side in matrices.bounds(nobody))
        upper[served] = problem.demand
        cost = np.zeros(width)
        if not exact:
            cost[matrices.packets] = 0.1 / (problem.node_count + 1) ** (2 if evenly else 1)  # keeps the routes short
        cost[served], cost[matrices.sensing] = -1, -2.0 * wanted
        flow = matrices.flow_rows(rounds=0)
        surplus = flow.matrix.tocoo()
        matrix = sparse_matrix(
            (len(problem.ids), width),
            (surplus.row, surplus.col, surplus.data),
            (problem.node_count + sinks, served, -1),
        )
        rows = [flow._replace(matrix=matrix), Rows(matrices.work, upper=matrices.budget(problem))]
        program = LinearProgram(cost, lower, upper, rows + matrices.fixed_cost_rows())
        values = (program.solve_integer(width, _SEARCH_NODES, np.zeros(width)) if exact else program.solve()).values
        if values is not None and not exact and not is_integral(values[served]):
            upper[served] = np.floor(values[served] + 1e-6)
            program.set_bounds(lower, upper)
            values = program.solve().values if evenly else None
        if values is not None and (exact or is_integral(values)):
            plan = matrices.plan(values)
            if affordable_rounds(problem, plan):
                return plan
    return Plan(np.zeros(problem.node_count, bool), np.zeros(problem.link_count, np.int64))
