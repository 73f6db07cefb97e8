"""The `out` folder of a `wsn3d.Network` opens in the commands that read a run's folder."""

import json
import tomllib

import pytest

from wsn3d import InputError, Network


def test_export_status_and_report_open_it(call, tiny, tmp_path):
    with Network(tiny, out=str(out := tmp_path / "not/made/yet")) as net:
        net.run(6)
        assert json.loads(call("status", out, "--json"))["round"] == 5
    rows = call("export", out).splitlines()
    assert len(rows) == 1 + 6 * 4
    assert "K was met in 6 of 6 rounds" in call("report", out)
    assert "tiny" in (out / "report.html").read_text(encoding="utf-8")


def test_it_opens_though_the_controller_never_ran(call, tiny, tmp_path):
    with Network(tiny, out=tmp_path / "out", controller=False):
        pass
    assert [node["health"] for node in json.loads(call("status", tmp_path / "out", "--json"))["nodes"]] == [
        "absent"
    ] * 4


def test_it_follows_a_restart_on_an_edited_scenario(call, tiny, tmp_path):
    edited = tomllib.loads(tiny.read_text())
    del edited["nodes"]["positions"]["d"]
    with Network(tiny, out=tmp_path / "out") as net:
        net.run(2)
        net.restart_controller(edited)
    assert [node["id"] for node in json.loads(call("status", tmp_path / "out", "--json"))["nodes"]] == ["a", "b", "c"]


def test_a_second_network_leaves_the_first_ones_results_alone(tiny, tmp_path):
    with Network(tiny, out=(out := tmp_path / "out")) as net:
        net.run(2)
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match="already holds a run"), Network(tiny, ["name=other"], out=out):
        pass
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_network_leaves_a_planned_lifes_folder_alone(call, tiny, tmp_path):
    call("simulate", tiny, "--rounds", 5, "--out", out := tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match="already holds results"), Network(tiny, ["name=other"], out=out):
        pass
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
