"""`wsn3d update`, on a network of real processes, and what it refuses."""

import json
from contextlib import closing

import pytest

from benchmarks.update_cases import BROKEN, edited_firmware
from sink_controller.errors import InputError
from sink_controller.flashing import firmware
from sink_controller.flashing.bundles import next_number
from sink_controller.flashing.keys import update_key
from sink_controller.service.store import Store
from wsn3d import Network

YARD = """
name = "yard"
[nodes]
positions = { gate = [80, 0] }
battery_mah = 3000
[[sinks]]
id = "east"
x = 0
y = 0
[energy]
profile = "esp32-c3"
[plan]
k = "all"
round_s = 900
"""
SOIL = '[[sensors]]\nname = "soil"\npin = 3\n'


@pytest.fixture
def yard(tmp_path):
    (path := tmp_path / "yard.toml").write_text(YARD)
    return path


@pytest.fixture
def folder(yard):
    """Of a network that has run."""
    with Network(yard, out=(out := yard.parent / "network")) as network:
        network.run(1)
    update_key(out, create=True)
    return out


def test_new_sensors_reach_a_node_through_mosquitto_and_the_serial_line(start, call, yard, tmp_path, mosquitto):
    yard.write_text(YARD.replace("round_s = 900", "round_s = 7\nsync_rounds = 1").replace("esp32-c3", "paper"))
    shared = ("--broker", mosquitto)
    controller = start("wsn3d", "controller", yard, *shared)
    fleet = start("wsn3d", "fleet", yard, "--serial")
    controller.until_it_says("Starting")
    fleet.until_it_says("Gateway east is on")
    bridge = start("wsn3d", "bridge", yard, "--port", "network/ports/east", *shared)
    bridge.until_it_says("is talking")

    yard.write_text(yard.read_text() + SOIL.replace("3", "34"))
    result = json.loads(call("update", yard, "--json", "--timeout", 100))
    assert (result["sent"], result["unanswered"]) == (True, [])
    assert "gate" in result["boards"]

    def has_soil():
        with closing(Store.read(tmp_path / "network")) as store:
            return any("soil" in text for (text,) in store.database.execute('SELECT "values" FROM readings'))

    bridge.until(has_soil)


def test_a_dry_run_gives_the_cost_at_the_real_sync_period(call, yard, folder):
    yard.write_text(YARD + SOIL)
    result = json.loads(call("update", yard, "--dry-run", "--json"))
    assert (result["boards"], result["sent"]) == (["gate"], False)
    forecast = result["forecast"]
    assert forecast["hours"] == 4 * forecast["syncs"] <= 12
    assert 0 < forecast["most_percent"] < 0.1


def test_an_update_that_changes_no_board_still_takes_the_place_of_the_last(call, yard, folder, mosquitto):
    result = json.loads(call("update", yard, "--firmware", "--json", "--broker", mosquitto, "--timeout", 0.2))
    assert (result["boards"], result["sent"], result["unanswered"]) == ([], True, ["east"])


def test_an_update_that_no_board_tried_is_not_sent(call, yard, folder):
    yard.write_text(YARD.replace("gate = [80, 0]", "gate = [80, 0], lost = [5000, 0]"))
    with pytest.raises(InputError, match="lost never joined, so the update is untried"):
        call("update", yard, "--node", "lost")


def test_numbers_pass_those_of_a_clock_that_was_ahead_but_not_a_forged_one():
    year_ahead = next_number() + 365 * 86_400
    assert next_number([year_ahead, 2**32 - 1]) == year_ahead + 1


def test_firmware_that_fails_in_the_emulator_is_not_sent(call, yard, folder, monkeypatch):
    with edited_firmware(BROKEN["crashes at import"]) as broken:
        code = firmware.firmware_of(broken)
    monkeypatch.setattr(firmware, "firmware_of", lambda: code)
    with pytest.raises(InputError, match=r"gate has undone an update that crashed \(RuntimeError.*Nothing was sent"):
        call("update", yard, "--firmware", "--node", "gate")


def test_what_cannot_work_is_refused_with_its_cure(call, yard, folder):
    with pytest.raises(InputError, match="Did you mean gate"):
        call("update", yard, "--node", "gat")
    with pytest.raises(InputError, match="No update changes those"):
        call("update", yard, "--set", "radio.channel=11")
    with pytest.raises(InputError, match="holds the network yard, not other"):
        call("update", yard, "--set", "name=other")
    with pytest.raises(InputError, match="--withdraw sends nothing"):
        call("update", yard, "--withdraw", "--firmware")
    with pytest.raises(InputError, match=r"update\.key does not exist"):
        call("update", yard, "--out", "elsewhere")
    yard.write_text(YARD + SOIL.replace("3", "12"))
    with pytest.raises(InputError, match="12"):
        call("update", yard)
