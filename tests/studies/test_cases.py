"""A job away from the machine that made it."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest

from sink_controller.planning.bound import bound
from sink_controller.planning.checker import check
from sink_controller.planning.life import Life
from sink_controller.planning.plan import Status
from sink_controller.site.scenario import load_scenario
from wsn3d.studies.cases import Sites, batteries, job_for, run_job, stretches_of


def job(path, *overrides, **options):
    return job_for(Sites().build(load_scenario(path, overrides)), **options)


def test_it_brings_the_users_strategy_along(tiny):
    (tiny.parent / "mine.py").write_text("def plan(problem):\n    raise KeyError('ran from the copy')\n")
    sent = pickle.dumps(job(tiny, "plan.strategy=mine:plan"))
    shutil.rmtree(tiny.parent)
    assert "ran from the copy" in run_job(pickle.loads(sent))["cause"]


def test_a_worker_with_another_planner_refuses_it(tiny):
    assert "another version" in run_job(replace(job(tiny), planner="other"))["cause"]


def test_kept_plans_are_the_whole_valid_life(tiny):
    made = job(tiny, "plan.strategy=leach", keep_plans=True)
    result = run_job(made)
    rounds, energy_j = batteries(made.problem, result)
    assert check(made.problem, stretches_of(made.problem, result)) is None
    assert rounds[-1] == result["lifetime_rounds"] > 0
    assert np.isclose(energy_j[-1].sum(), result["energy_left_j"])


@pytest.mark.parametrize(("share", "status"), [(0.999, "ok"), (0.9, "failed")])
def test_a_life_that_a_work_limit_ends_counts_only_at_the_bound(tiny, monkeypatch, share, status):
    made = job(tiny, "nodes.battery_j=10")
    life = Life((), int(share * bound(made.problem).rounds), None, made.problem.energy_j, 0, Status.LIMIT, "limit")
    monkeypatch.setattr("wsn3d.studies.cases.live", lambda *_: life)
    assert run_job(made)["status"] == status
