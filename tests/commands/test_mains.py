"""Loads and nodes on mains, from the scenario through the planner to an emulated run."""

import json

import pytest
from typer.testing import CliRunner

from sink_controller.errors import InputError
from sink_controller.planning.pricing import problem_for
from sink_controller.site.snapshot import load_site
from wsn3d import Network
from wsn3d.check import findings, summary
from wsn3d.cli.app import build
from wsn3d.simulation import simulate
from wsn3d.sites import site_of

# "far" reaches the sink through "barn" or through "near".
NODES = "id,x,y,power\nbarn,80,30,mains\nnear,80,-30,\nfar,160,0,\n"
SCENARIO = """
name = "yard"
nodes = {file = "nodes.csv"}
sinks = [{id = "base", x = 0, y = 0}]
plan = {k = "all", sync_rounds = 2}
"""
REAL = ["energy.profile=esp32-c3", "nodes.battery_j=100"]
SENSORS = """
sensors = [
    {name = "always", pin = 0, current_ma = 1},
    {name = "switched", pin = 1, power_pin = 5, warm_up_ms = 500, current_ma = 100},
]
"""
ALL_ON_MAINS = 'nodes.mains=["near", "far"]'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "nodes.csv").write_text(NODES)
    (tmp_path / "yard.toml").write_text(SCENARIO)
    return tmp_path / "yard.toml"


def command(*words):
    result = CliRunner().invoke(build(), list(map(str, words)), catch_exceptions=False)
    return json.loads(result.stdout, parse_constant=pytest.fail) if "--json" in words else result.stdout


@pytest.mark.parametrize("overrides", [[], REAL])
def test_the_planner_relays_through_the_node_on_mains(path, overrides):
    result = simulate(site_of(path, overrides))
    relayed = sum(rounds * result.problem.received(plan.packets)[:3] for plan, rounds in result.life.stretches)
    assert relayed[0] >= result.life.rounds > 0
    assert relayed[1:].tolist() == [0, 0]
    assert result.life.remaining_j[0] == pytest.approx(result.site.battery_j[0], rel=1e-3)


@pytest.mark.parametrize("override", [ALL_ON_MAINS, "plan.k=1"])
def test_a_life_on_mains_has_no_end(path, override):
    site = site_of(path, [override])
    found = findings.examine(site)
    assert "the life has no end" in summary.summary(found)
    assert (findings.as_json(found)["bound_rounds"], findings.as_json(found)["endless"]) == (None, True)
    with pytest.raises(InputError, match="the life has no end"):
        simulate(site)


def test_no_command_gives_a_bound_for_a_life_without_end(path):
    out, limited = path.parent / "out", ("--rounds", 3, "--set", ALL_ON_MAINS)
    printed = command("run", path, "--broker", "none", "--out", out, *limited)
    assert "the life has no end" in printed and "of the bound" not in printed
    result = json.loads((out / "summary.json").read_text())
    assert [result[key] for key in ("endless", "bound_rounds", "projected_rounds")] == [True, None, None]
    report = command("report", out, "--json")
    assert [report[key] for key in ("endless", "bound_rounds", "life_rounds", "is_over")] == [True, None, 3, False]
    sweep = ("sweep", path, "--workers", 1, "--json", "--out")
    (mean,) = command(*sweep, path.parent / "emulated", "--seeds", 1, "--emulate", *limited)["means"]
    assert [mean[key] for key in ("cases", "mean", "bound_rounds", "share_stored")] == [1, None, None, 1]
    endless, ending = command(*sweep, path.parent / "planned", "--k", "1,3")["rows"]
    assert "the life has no end" in endless["cause"] and ending["status"] == "ok"


def test_a_battery_that_must_report_ends_the_life(path):
    assert findings.examine(site_of(path, ["plan.k=1", "plan.report_every=5"])).bound_rounds < 10_000


@pytest.mark.parametrize(("name", "message"), [("bran", "Did you mean barn"), ("base", "a sink")])
def test_mains_must_name_a_node(path, name, message):
    with pytest.raises(InputError, match=message):
        site_of(path, [f"nodes.mains={name}"])


@pytest.mark.parametrize("options", [[], ["--set", ALL_ON_MAINS]])
def test_a_node_on_mains_reads_as_full_in_every_output(path, options):
    out = path.parent / "out"
    result = command("run", path, "--rounds", 6, "--broker", "none", "--out", out, "--json", *options)
    assert (result["lifetime_rounds"], result["remaining_j"]["barn"]) == (6, 1)
    barn = command("status", out, "--json")["nodes"][0]
    assert (barn["power"], barn["battery_percent"], barn["days_left"]) == ("mains", 100, None)
    assert load_site(out).on_mains.tolist() == [True, bool(options), bool(options)]
    command("report", out)


def test_the_planner_the_emulator_and_a_node_agree_on_the_loads(path):
    overrides = [*REAL, "energy.self_discharge_percent_per_year=1000"]
    bare = problem_for(site_of(path, REAL))
    path.write_text(SCENARIO + SENSORS)
    asleep_s = 0.517  # the warm-up and its margin
    standing_w, reading_j = 0.0037 + 1000 / (365.25 * 86_400), 0.37 * (asleep_s + 0.001)
    with Network(path, overrides) as net:
        problem, board = problem_for(net.field.site), net.fleet["far"]
        net.run(1)
        before_j, start_us = board.energy_by_state["other"], net.fleet.now_us
        net.run(8)
        expected_j = standing_w * (net.fleet.now_us - start_us) / 1e6 + 8 * reading_j
        assert board.energy_by_state["other"] - before_j == pytest.approx(expected_j, rel=0.02)
        # Both loads together have taken over 4 J by now.
        assert net.controller.believed_j()["far"] == pytest.approx(board.remaining_j, abs=0.8)
    assert problem.idle_j[2] - bare.idle_j[2] == pytest.approx(60 * standing_w)
    energy = net.field.site.scenario.energy
    waiting_j = energy.watts((energy.light_sleep_ua - energy.deep_sleep_ua) / 1000) * asleep_s
    assert problem.sense_j[2] - bare.sense_j[2] == pytest.approx(reading_j + waiting_j, abs=1e-4)  # 1 ms awake
