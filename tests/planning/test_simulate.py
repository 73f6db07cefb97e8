import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from sink_controller.planning.bound import bound
from sink_controller.planning.checker import advance
from sink_controller.planning.objectives import f1, f2
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.strategies import resolve
from sink_controller.site.build import build_site
from sink_controller.site.scenario import load_scenario
from sink_controller.site.snapshot import load_site
from sink_controller.site.strategy_names import STRATEGY_NAMES
from wsn3d.simulation import save, simulate

# Node "a" relays for "b": 1 J lasts 557 rounds of (320 + 64 + 2 x 704.8) uJ.
CHAIN = 'nodes.positions = {a = [0, 0], b = [-80, 0]}\nplan.k = 2\n[[sinks]]\nid = "S"\nx = 71.1\ny = 0\n'


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "chain.toml").write_text(CHAIN)
    return "chain.toml"


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_the_reference_values_are_met(shared, tool, solver):
    tool("cbc")
    hills = shared / "sites/hills"
    for row in csv.DictReader((hills / "expected.csv").read_text().splitlines()):
        problem = problem_for(build_site(load_scenario(hills / row["scenario"], [f"plan.k={row['k']}"])))
        cheapest, combined = (
            resolve(name, solver)(replace(problem, horizon=1)).stretches[0].plan for name in ("min-energy", "combined")
        )
        assert bound(problem).rounds == pytest.approx(float(row["bound_rounds"]), abs=2e-3)
        assert f1(problem, cheapest) == pytest.approx(float(row["first_round_f1_j"]), abs=2e-7)
        both_j = f1(problem, combined) + f2(problem, combined)
        assert both_j == pytest.approx(float(row["first_round_f1_plus_f2_j"]), abs=2e-7)


def test_the_reference_audit_accepts_every_strategy(shared, cli, tmp_path):
    scenario, small = shared / "sites/hills/three-sinks.toml", "nodes.battery_j=0.04"
    (tmp_path / "network.json").write_text(cli("check", scenario, "--json", "--set", small).stdout)
    for name in STRATEGY_NAMES:
        result = simulate(build_site(load_scenario(scenario, [small, f"plan.strategy={name}"])))
        (out := tmp_path / name).mkdir()
        save(result, out)
        audit = [sys.executable, shared / "tools/audit.py", tmp_path / "network.json", out / "plans.jsonl"]
        assert subprocess.check_output(audit, text=True) == f"{result.life.rounds} rounds, all valid\n"
        assert result.life.rounds > 10


def test_a_real_farm_rolls_to_its_bound_in_few_plans(shared):
    pytest.importorskip("pyproj")
    problem = now = problem_for(build_site(load_scenario(shared / "sites/cook-farm/scenario.toml")))
    plans, strategy = 0, resolve("lifetime")
    while stretches := strategy(replace(now, horizon=20, energy_j=np.floor(now.energy_j * 1e6) / 1e6)).stretches:
        now, plans = advance(now, stretches), plans + len(stretches)
    assert now.first_round >= 0.99 * bound(problem).rounds
    assert plans <= 25


def test_a_life_is_saved_and_never_overwritten(cli, chain, tmp_path):
    summary = json.loads(cli("simulate", chain, "--json", "--out", "life").stdout)
    assert (summary["rounds"], summary["lifetime_rounds"], summary["first_death_round"]) == (557, 557, 557)
    assert set(summary["remaining_j"]) == {"a", "b"}
    assert json.loads((tmp_path / "life/summary.json").read_text()) == summary
    assert load_site(tmp_path / "life").ids == ("a", "b", "S")
    again = cli("simulate", chain, "--out", "life", "--rounds", "3")
    assert again.returncode == 2
    assert json.loads((tmp_path / "life/plans.jsonl").read_text())["rounds"] == 557


def test_a_stop_projects_the_rest_and_nothing_is_written(cli, chain, tmp_path):
    summary = json.loads(cli("simulate", chain, "--json", "--days", "0.1", "--set", "plan.strategy=combined").stdout)
    assert (summary["rounds"], summary["projected_rounds"]) == (144, 557)
    assert "Projected life     557 rounds" in cli("simulate", chain, "--rounds", "5").stdout
    assert [path.name for path in tmp_path.iterdir()] == [chain]


def test_a_k_out_of_reach_exits_2_and_makes_no_folder(cli, chain, tmp_path):
    done = cli("simulate", chain, "--set", "plan.k=3", "--out", "life")
    assert done.returncode == 2
    assert "at most 2" in done.stderr
    assert not (tmp_path / "life").exists()
