"""Run the Pyomo model on CBC, or on any other solver that Pyomo knows."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition

from ...errors import InputError
from ...text import suggestion
from ..objectives import Objective
from ..plan import Outcome, Plan, Status, Stretch
from ..problem import Floats, Problem
from .flows import cancel_cycles
from .matrices import energy_unit_j, life_unit_rounds
from .pyomo_model import life_model, round_model
from .results import OPTIMALITY_GAP, Rates, status_at

DEFAULT_SEARCH_NODES = 20
# By solver: its names for the limit on branch-and-bound nodes, the absolute gap and the relative gap.
_OPTIONS = {
    "cbc": ("maxNodes", "allowableGap", "ratioGap"),
    "appsi_highs": ("mip_max_nodes", "mip_abs_gap", "mip_rel_gap"),
    "gurobi": ("NodeLimit", "MIPGapAbs", "MIPGap"),
    "cplex": ("mip_limits_nodes", "mip_tolerances_absmipgap", "mip_tolerances_mipgap"),
    "scip": ("limits/nodes", "limits/absgap", "limits/gap"),
}
# By default CBC spends seconds on cuts and strong branching, which improve f1 + f2 no more than plain branching does.
_EFFORT = {"cbc": {"passCuts": 5, "strong": 0}}
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
_CBC_CURE = "Install it (apt install coinor-cbc, brew install cbc, or conda install -c conda-forge coin-or-cbc)"


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to stdout, which belongs to --json."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


class PyomoSolver:
    """Raises InputError when made, if the solver is not there."""

    def __init__(self, name: str, work_limit: int | None = None) -> None:
        self._name, self._search_nodes = name, work_limit or DEFAULT_SEARCH_NODES
        if not self._available():
            raise InputError(self._missing())

    def _available(self) -> bool:
        with _quiet():
            return self._name in pyo.SolverFactory and bool(
                pyo.SolverFactory(self._name).available(exception_flag=False)
            )

    def _missing(self) -> str:
        if self._name not in pyo.SolverFactory:
            hint = suggestion(self._name, ["highs", *pyo.SolverFactory])
            return f'plan.solver: Pyomo knows no solver "{self._name}".{hint} Use "highs", which is built in, or "cbc".'
        cure = _CBC_CURE if self._name == "cbc" else "Install it and put it on PATH"
        return f'plan.solver: the solver "{self._name}" is not installed. {cure}, or set plan.solver = "highs".'

    def best(self, now: Problem, objective: Objective) -> Outcome:
        if _demand_exceeds_links(now):
            return Outcome.without_plan(Status.INFEASIBLE, now.first_round)
        model = round_model(now, objective)
        limits = (self._search_nodes, OPTIMALITY_GAP * now.readings, 0)
        options = dict(zip(_OPTIONS.get(self._name, ()), limits, strict=False)) | _EFFORT.get(self._name, {})
        status, dual_bound = self._run(model, options)
        if status == Status.NO_SOLVER:
            return Outcome(status, message=self._missing())
        if status not in (Status.OPTIMAL, Status.FEASIBLE):
            return Outcome.without_plan(status, now.first_round, self._name)
        packets = np.rint(_values(model.packets)).astype(np.int64)
        plan = Plan(_values(model.senses) > 0.5, cancel_cycles(now, packets))
        # The gap is that of the plan as it will be used, without its cycles.
        dual_bound_j = (pyo.value(model.cost) if status == Status.OPTIMAL else dual_bound) * energy_unit_j(now)
        gap = max(0.0, objective.added_by(now, plan) - dual_bound_j) / (Objective.MIN_ENERGY.added_by(now, plan) or 1)
        return Outcome(status_at(gap), (Stretch(plan, 1),), gap)

    def rates(self, now: Problem) -> Rates | None:
        """The mean round of the longest life, or None if there is none."""
        if _demand_exceeds_links(now):
            return None
        scale = life_unit_rounds(now)
        model = life_model(now, scale)
        if self._run(model, {})[0] != Status.OPTIMAL or not model.inverse_life.value:
            return None
        prices = np.array([abs(model.dual.get(row, 0)) for row in model.battery_limit.values()])
        return Rates(scale / model.inverse_life.value, prices, _values(model.senses), _values(model.packets))

    def _run(self, model: Any, options: dict[str, float]) -> tuple[Status, float]:
        """Solve and load the solution. Returns the status and the dual bound."""
        with _quiet():
            try:
                results = pyo.SolverFactory(self._name).solve(model, load_solutions=False, options=options)
            except (ApplicationError, OSError, RuntimeError, ValueError):
                return Status.FAILED if self._available() else Status.NO_SOLVER, 0
            ending = results.solver.termination_condition
            if ending in _INFEASIBLE:
                return Status.INFEASIBLE, 0
            if ending == TerminationCondition.intermediateNonInteger or not len(results.solution):
                return Status.FAILED if ending == TerminationCondition.error else Status.LIMIT, 0
            # Pyomo counts a solver that stopped at its limit as aborted, and would refuse its solution.
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
        dual_bound = results.problem.lower_bound
        known = isinstance(dual_bound, int | float) and np.isfinite(dual_bound)
        status = Status.OPTIMAL if ending == TerminationCondition.optimal else Status.FEASIBLE
        if not known:
            dual_bound = pyo.value(model.cost) - _values(getattr(model, "energy", {})).sum()
        return status, float(dual_bound)


def _demand_exceeds_links(now: Problem) -> bool:
    """A sink with demand and no link would make a row without variables, which Pyomo refuses."""
    return bool((now.demand > now.received(np.ones(now.link_count))[now.node_count :] * now.node_count).any())


def _values(variables: Any) -> Floats:
    return np.array([variable.value or 0.0 for variable in variables.values()])
