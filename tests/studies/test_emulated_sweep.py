"""`wsn3d sweep --emulate`."""

import pickle

import pytest

from wsn3d.sites import site_of
from wsn3d.studies.emulated import Limit, emulated_job_for

HERE = ("--workers", 1, "--out", "out", "--json")
GRID = ("--set", "plan.k=all", "--set", "nodes.battery_j=5", "--set", "nodes.count=3", "--set", "nodes.spread_m=100")


def test_each_row_is_what_run_gives_up_to_the_earlier_limit_and_the_sweep_resumes(wsn3d, refused, tiny, unplotted):
    sweep = "sweep", tiny, *GRID, "--vary", "plan.round_s=60,900", "--emulate", "--days", 0.03, *HERE
    summary = wsn3d(*sweep, "--rounds", 5).json
    assert [(row["rounds"], row["readings_taken"], row["share_stored"]) for row in summary["rows"]] == [
        (5, 15, 1),
        (3, 9, 1),
    ]
    alone = wsn3d("run", tiny, *GRID, "--rounds", 5, "--broker", "none", "--json").json
    row, mean = summary["rows"][0], summary["means"][0]
    assert (row["frames_sent"], mean["mean"]) == (alone["frames_sent"], alone["projected_rounds"])
    assert mean["mean_drain_j_per_day"] == pytest.approx(sum(alone["drain_j_per_day"].values()) / 3)
    assert wsn3d(*sweep, "--rounds", 5).json["resumed"] == 2
    assert "--refresh" in refused(*sweep, "--rounds", 4)
    assert "--refresh" in refused(*sweep, "--rounds", 5, "--set", "emulator.loss=0.1")


def test_a_job_travels_whole(tiny):
    job = emulated_job_for(site_of(tiny), Limit(rounds=2))
    sent = pickle.loads(pickle.dumps(job))
    assert (sent.fingerprint, sent.run()["rounds"]) == (job.fingerprint, 2)


def test_a_limit_needs_emulate(refused, tiny):
    assert "Add --emulate" in refused("sweep", tiny, "--days", 1)
