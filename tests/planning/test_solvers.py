from dataclasses import replace

import numpy as np
import pytest

from sink_controller.errors import InputError
from sink_controller.planning.objectives import Objective, f1, f2
from sink_controller.planning.plan import Plan, Status
from sink_controller.planning.solvers.highs_solver import HighsSolver
from sink_controller.planning.solvers.pyomo_solver import PyomoSolver
from sink_controller.planning.strategies import resolve


def value(problem, objective, outcome):
    """From the paper's own definitions, apart from either model."""
    plan = outcome.stretches[0].plan
    asleep = Plan(plan.sensing & False, 0 * plan.packets)
    return np.dot(objective.value, [f(problem, plan) - f(problem, asleep) for f in (f1, f2)])


@pytest.mark.parametrize("objective", [Objective.MIN_ENERGY, Objective.COMBINED])
@pytest.mark.parametrize("seed", range(4))
def test_the_direct_highs_solver_meets_the_pyomo_model(tool, scattered, objective, seed):
    tool("cbc")
    fields = [{"k": 7}, {"sinks": 2, "k": 3}, {"k": 4, "link_capacity": 1}, {"k": 6, "board": True}][seed % 4]
    energy_j = np.random.default_rng(seed).uniform(0.002, 0.008, 12) * (150 if "board" in fields else 1)
    problem = scattered(seed, nodes=12, energy_j=energy_j, **fields)
    reference = PyomoSolver("cbc", 100_000).best(problem, objective)
    proven, quick = (HighsSolver(problem, limit).best(problem, objective) for limit in (100_000, None))
    assert reference.status == proven.status == Status.OPTIMAL
    best, round_j = value(problem, objective, reference), f1(problem, quick.stretches[0].plan)
    assert value(problem, objective, proven) == pytest.approx(best, abs=5e-4 * round_j)
    assert -5e-4 <= (value(problem, objective, quick) - best) / round_j <= quick.gap + 5e-4


def test_a_loaded_program_answers_as_a_fresh_one(scattered):
    problem = scattered(2)
    warm, random = HighsSolver(problem, 10_000), np.random.default_rng(0)
    for _ in range(4):
        now = replace(problem, energy_j=random.uniform(0.003, 0.01, 16))
        values = [
            value(now, Objective.COMBINED, s.best(now, Objective.COMBINED)) for s in (warm, HighsSolver(now, 10_000))
        ]
        assert values[0] == pytest.approx(values[1], abs=5e-6)


@pytest.mark.parametrize("solver", ["highs", "cbc", "appsi_highs"])
def test_combined_spares_the_emptier_node_and_min_energy_does_not(tool, drawn, solver):
    tool("cbc")
    problem = drawn("a-S b-S", energy_j=[50, 100], send_j=[2.0, 3.0], horizon=1)
    sensing = [resolve(name, solver)(problem).stretches[0].plan.sensing.tolist() for name in ("min-energy", "combined")]
    assert sensing == [[True, False], [False, True]]


@pytest.mark.parametrize("solver", ["highs", "cbc", "appsi_highs"])
@pytest.mark.parametrize("name", ["combined", "lifetime"])
def test_no_plan_is_a_status_with_a_message(tool, drawn, solver, name):
    tool("cbc")
    for problem in (drawn("a-S b-a", k=2, energy_j=5), drawn("a-S", alone="T"), drawn("", alone="aS")):
        outcome = resolve(name, solver)(problem)
        assert (outcome.status, outcome.stretches) == (Status.INFEASIBLE, ())
        assert "round 0" in outcome.message


def test_a_missing_solver_is_told_at_once(cli, tmp_path):
    with pytest.raises(InputError, match="Did you mean cbc"):
        resolve("combined", "cbcc")
    (tmp_path / "s.toml").write_text('[nodes]\npositions = {a = [0, 0]}\n[[sinks]]\nid = "S"\nx = 9\ny = 0\n')
    done = cli("simulate", "s.toml", "--json", "--set", "plan.solver=cbc", env={"PATH": str(tmp_path)})
    assert (done.returncode, done.stdout) == (2, "")
    assert "coinor-cbc" in done.stderr


def test_a_solver_that_crashes_is_a_status(tool, drawn, monkeypatch):
    tool("cbc")
    strategy = resolve("combined", "cbc")

    def crash(*_, **__):
        raise OSError("no space left")

    monkeypatch.setattr("pyomo.solvers.plugins.solvers.CBCplugin.CBCSHELL._apply_solver", crash)
    outcome = strategy(drawn("a-S"))
    assert (outcome.status, outcome.stretches) == (Status.FAILED, ())
