"""`wsn3d run`: its brokers, its strategies, its end, and what it refuses."""

import json
import re
import shlex
import signal
import socket
from functools import partial

import pytest

from sink_controller.errors import InputError
from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.messaging.paho_transport import connect
from wsn3d import Network
from wsn3d.brokers.private import private_broker
from wsn3d.emulated.summary import fleet_summary

ROUGH = {
    "nodes": {"positions": {f"{x}/{y}": (60 * x, 60 * y) for x in range(4) for y in range(3)}, "battery_j": 0.1},
    "sinks": [{"id": name, "x": x, "y": y} for name, x, y in [("w", -50, 0), ("e", 230, 0), ("n", 90, 170)]],
    "plan": {"k": 3, "sync_rounds": 5},
    "emulator": {"loss": 0.1, "drift_ppm": 3000},
    "faults": [
        {"kind": "kill", "node": "0/0", "round": 3},
        {"kind": "controller-down", "round": 7, "rounds": 7},
        {"kind": "new-battery", "node": "0/0", "round": 15},
        {"kind": "broker-down", "round": 18, "rounds": 6},
        {"kind": "reboot", "node": "e", "round": 26, "rounds": 2},
    ],
}


def rough_life(opener):
    with Network(ROUGH, connect=opener, history=0) as net:
        net.run(40)
        net.finish()
        tables = {
            name: net.store.database.execute(f"SELECT * FROM {name}").fetchall() for name in ("readings", "plans")
        }
        assert len(tables["readings"]) == net.tally.readings_delivered > 300
        return fleet_summary(net, 0), net.controller.believed_j(), net.controller.dropped, tables


def test_three_sinks_with_loss_and_faults_live_the_same_life_over_every_broker(tool):
    tool("mosquitto")
    expected = rough_life(None)
    for kind in ("mosquitto", "embedded"):
        with private_broker(kind) as broker:
            assert rough_life(partial(connect, BrokerSettings(broker.url))) == expected


def test_a_whole_life_leaves_its_files_and_nears_the_bound(call, tiny, tmp_path, stored):
    result = json.loads(call("run", tiny, "--broker", "none", "--set", "nodes.battery_j=0.1", "--json"))
    out = tmp_path / "results/tiny-1"
    assert json.loads((out / "summary.json").read_text()) == result
    assert result["bound_rounds"] - 1 <= result["lifetime_rounds"] == result["rounds"] - 4 * 5
    assert result["believed_j"] == pytest.approx(result["remaining_j"], abs=1e-4)
    assert stored(out)[1] == result["readings_delivered"]
    assert (out / "rounds.csv").read_text().splitlines()[:2] == ["round,sink,readings", "0,east,4"]
    plans = [json.loads(line) for line in (out / "plans.jsonl").read_text().splitlines()]
    assert ["b", "a", 2] in plans[0]["flows"]


def test_the_papers_model_on_cbc_drives_the_fleet(tool):
    tool("cbc")
    plan = {"k": 3, "sync_rounds": 3, "strategy": "combined", "solver": "cbc"}
    with Network({"nodes": ROUGH["nodes"], "sinks": ROUGH["sinks"][:1], "plan": plan}, history=0) as net:
        net.run(6)
        assert (net.tally.lifetime_rounds, net.tally.readings_delivered) == (6, 18)


OWN_STRATEGY = """
import numpy as np
import wsn3d

def only_b(problem):
    if problem.energy_j.min() < 0.002:
        return None
    links = [(problem.ids[a], problem.ids[b]) for a, b in zip(problem.sender, problem.receiver)]
    packets = np.array([link in [("b", "a"), ("a", "east")] for link in links], int)
    return wsn3d.Plan(np.array([name == "b" for name in problem.ids[: problem.node_count]]), packets)
"""


def test_a_users_own_strategy_drives_the_fleet(call, tiny, tmp_path, stored):
    (tmp_path / "lonely.py").write_text(OWN_STRATEGY)
    settings = ["--set", "plan.strategy=lonely:only_b", "--set", "plan.k=1", "--set", "nodes.battery_j=0.02"]
    result = json.loads(call("run", tiny, "--broker", "none", "--out", "out", "--json", *settings))
    assert result["lifetime_rounds"] > 10
    assert stored(tmp_path / "out")[0] == [(number, "b") for number in range(result["lifetime_rounds"])]


@pytest.mark.parametrize(("kind", "stop"), [("mosquitto", signal.SIGINT), ("embedded", signal.SIGTERM)])
def test_its_own_line_listens_in_and_a_signal_leaves_no_broker(start, tiny, tool, tmp_path, kind, stop):
    run = start("wsn3d", "run", tiny, "--set", "nodes.battery_j=1000", "--out", "out", env={"WSN3D_BROKER": kind})
    line = run.until(lambda: re.search(r"Listen in with: (.*)\n", run.err))[1]
    name, *words = shlex.split(line)
    listener = start(tool(name), *words)
    run.until(lambda: all(f"wsn3d/tiny/node/c/{leaf} {{" in listener.out for leaf in ("schedule", "energy", "reading")))
    run.send_signal(stop)
    run.end(130)
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", int(words[words.index("-p") + 1])))
    assert json.loads((tmp_path / "out/summary.json").read_text())["interrupted"]


@pytest.mark.parametrize("command", ["run", "controller", "fleet"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "nodes.positions=", "--set", "nodes.file=gone.csv"], "gone.csv"),
        (["--set", "plan.rond_s=5"], "round_s"),
        (["--set", "terrain.size_m=100"], "outside|off the"),
        (["--set", "sinks.east.id=a"], r"\ba\b"),
        (["--set", "plan.round_s=1"], "Raise it to at least"),
        ([], "does not answer.*Start it"),
    ],
)
def test_bad_input_names_its_cause_and_makes_no_folder(call, tiny, tmp_path, free_port, command, arguments, message):
    with pytest.raises(InputError, match=message):
        call(command, tiny, "--out", "out", "--broker", f"mqtt://127.0.0.1:{free_port}", *arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--set", "plan.k=5"], r"\b4\b"),
        (["controller", "--set", "plan.k=5"], r"\b4\b"),
        (["run", "--days", "inf"], "--days"),
        (["fleet", "--days", "1e30"], "--days"),
        (["fleet", "--runtime", "java"], "no runtime"),
        (["fleet", "--serial", "--no-controller"], "Leave one out"),
        (["fleet", "--timeout", "0.2"], "Start `wsn3d controller`"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(call, tiny, tmp_path, mosquitto, arguments, message):
    with pytest.raises(InputError, match=message):
        call(arguments[0], tiny, "--out", "out", "--broker", mosquitto, *arguments[1:])
    assert not (tmp_path / "out").exists()


def test_earlier_results_are_never_overwritten(call, tiny, tmp_path, mosquitto):
    def contents():
        return {file.name: file.read_bytes() for file in (tmp_path / "out").glob("[!.]*")}

    call("run", tiny, "--broker", "none", "--rounds", 2, "--out", "out")
    before = contents()
    for command in ("run", "controller", "fleet"):
        for out in ("out", "out/summary.json"):
            with pytest.raises(InputError, match="Give another --out"):
                call(command, tiny, "--broker", mosquitto, "--out", out)
    assert contents() == before


def test_a_gateway_that_never_speaks_ends_the_run(tiny):
    with Network(tiny) as net, pytest.raises(InputError, match="round 0 was not named"):
        net.fleet["east"].power_off()
        net.run(1)


def test_json_results_carry_their_version(call, tiny):
    results = [json.loads(call(*words, "--json")) for words in (("init", "new"), ("check", tiny))]
    assert [result["v"] for result in results] == [1, 1]
