"""Changes to a running network. Only the board in question is touched, and the others never miss a round."""

import json
import shutil

import pytest

from sink_controller.messaging.payloads import battery_change


@pytest.fixture
def rig(make_rig):
    rig = make_rig(real_boards=True)
    rig.run_to_round(2)
    return rig


def test_add_a_node(rig):
    rig.tables["nodes"]["positions"]["e"] = (320, 0)
    rig.start_controller()
    rig.run_to_round(10)
    rig.fleet.add_node("e", firmware=rig.flashed("e"), battery_j=26_640)
    rig.fleet.set_link("e", "c")
    rig.run_to_round(30)
    rig.assert_whole(0, 30)
    rig.assert_whole(25, 30, "e")
    rig.assert_none_lost()
    assert rig.payloads("node/e/reading")[-1]["round"] == 30


def test_install_mode_in_mid_season_lets_a_new_node_join_at_once_among_resting_neighbours(make_rig):
    rig = make_rig(real_boards=True, plan={"k": 1, "sync_rounds": 3, "round_s": 900})
    rig.run_to_round(1)
    rig.tables["nodes"]["positions"]["e"] = (320, 0)
    rig.start_controller(install=True)
    rig.run(2 * 3 * 15)
    rig.fleet.add_node("e", firmware=rig.flashed("e"), battery_j=26_640)
    rig.fleet.set_link("e", "c")
    rig.run(2)
    assert rig.store.nodes()["e"].parent == "c"
    rig.run_to_round(rig.round + 1)
    assert rig.fleet["east"].boots == 1
    assert {number for number, _ in rig.stored()} == set(range(rig.round + 1))
    rig.assert_none_lost()


def test_move_a_node(rig):
    rig.fleet["c"].power_off()
    rig.fleet.cut_link("c", "b")
    rig.tables["nodes"]["positions"]["c"] = (-140, 0)
    rig.start_controller()
    rig.run_to_round(12)
    rig.fleet.set_link("c", "d")
    rig.fleet["c"].power_on()
    rig.run_to_round(35)
    rig.assert_whole(0, 35, "abd")
    rig.assert_whole(30, 35, "c")
    rig.assert_none_lost()
    assert rig.payloads("node/c/schedule")[-1]["plans"][-1]["send"][0]["to"] == "d"


def test_replace_a_node(rig):
    board = rig.fleet["c"]
    board.spend(10_000)
    board.power_off()
    rig.run_to_round(20)
    board.flash.nvs.clear()  # a new board has the same files, and no memories
    board.new_battery()
    rig.run_to_round(40)
    rig.assert_whole(0, 40, "abd")
    rig.assert_whole(35, 40, "c")
    rig.assert_none_lost()
    assert rig.controller.believed_j()["c"] == pytest.approx(board.remaining_j, rel=0.001)


def test_retire_a_relay_that_is_left_switched_on(make_rig):
    positions = {"a": (80, 0), "b": (160, 0), "c": (240, 0), "d": (80, 50)}
    rig = make_rig(nodes={"positions": positions, "battery_mah": 2000})
    rig.run_to_round(2)
    relay = rig.payloads("node/b/schedule")[-1]["plans"][0]["send"][0]["to"]
    del rig.tables["nodes"]["positions"][relay]
    rig.start_controller()
    rig.run_to_round(15)
    assert max(rig.rounds_of(relay)) < 10
    rig.fleet[relay].power_off()
    rig.run_to_round(25)
    rig.assert_whole(0, 25, set("abcd") - {relay})
    rig.assert_none_lost()
    assert rig.controller.status.state == "running"


def test_change_a_battery(make_rig):
    rig = make_rig(real_boards=True, sensors=[{"name": "thirsty", "warm_up_ms": 10_000, "nodes": ["c"]}])
    rig.run_to_round(20)
    board = rig.fleet["c"]
    board.new_battery()
    rig.user.publish(battery_change("hill", rig.controller.status.run, "c"))
    rig.run_to_round(40)
    # What it spent on finding the network, before it heard of the change, came from the new battery too.
    assert rig.payloads("node/c/energy")[-1]["remaining_j"] == pytest.approx(board.remaining_j, abs=2)
    assert rig.store.nodes()["c"].battery_changes == 1
    assert not rig.store.nodes()["c"].awaits_battery
    rig.assert_whole(0, 40, "abd")
    rig.assert_whole(35, 40, "c")
    rig.assert_none_lost()


def test_a_flat_node_comes_back_with_a_fresh_battery_told_while_the_controller_was_down(make_rig):
    rig = make_rig(
        energy={"profile": "paper"},
        plan={"k": "all", "sync_rounds": 5},
        nodes={"positions": {"a": (80, 0)}, "battery_j": 0.02},
    )
    rig.run_to_round(35)
    assert max(rig.rounds_of("a")) < 25
    run = rig.controller.status.run
    rig.kill_controller()
    rig.fleet["a"].new_battery()
    rig.user.publish(battery_change("hill", run, "a"))
    rig.start_controller()
    rig.run_to_round(45)
    rig.start_controller()  # the broker replays the news, which must not count again
    rig.run_to_round(51)  # In round 50 it hands over late readings, whose cost only its next reading shows.
    rig.assert_whole(40, 50, "a")
    assert rig.events().count(("battery", "a")) == 1
    assert rig.controller.believed_j()["a"] == pytest.approx(rig.fleet["a"].remaining_j, abs=0.002)
    rig.assert_none_lost()


@pytest.mark.parametrize("round_s", [20, 900])
def test_change_round_s(rig, round_s):
    rig.tables["plan"]["round_s"] = round_s
    rig.start_controller()
    rig.run(10)
    rig.run_to_round(40)
    rig.assert_whole(0, 40)
    rig.assert_none_lost()
    times_ms = [row[0] for row in rig.store.database.execute("SELECT time_ms FROM readings WHERE node = 'c'")]
    assert (times_ms[1] - times_ms[0], times_ms[-1] - times_ms[-2]) == (60_000, 1000 * round_s)


def test_move_the_folder_to_a_new_machine_with_a_new_broker(rig, tmp_path):
    rig.kill_controller()
    rig.run(3)  # these rounds travel in the spool
    rig.kill_bridge()
    rig.broker.stop()
    shutil.move(rig.folder, tmp_path / "new machine")
    rig.folder = tmp_path / "new machine"
    rig.run(12)  # and these in the gateway
    rig.broker.start()
    rig.start_bridge()
    rig.run(2)
    rig.start_controller()
    rig.run_to_round(30)
    rig.assert_whole(0, 30)
    rig.assert_none_lost()
    assert [each["round"] for each in rig.payloads("node/c/reading")] == list(range(31))


def discovered(rig):
    """What a Home Assistant that starts now is told."""
    assistant = rig.broker.connect()
    assistant.subscribe("homeassistant/#")
    configs = [json.loads(message.payload) for message in iter(lambda: assistant.receive(0), None)]
    return {(config["device"]["name"], config["name"]): config for config in configs}


def test_home_assistant_shows_each_nodes_values_and_forgets_a_retired_node(make_rig):
    from jinja2 import Template

    soil = {"name": "soil", "pin": 34, "unit": "%", "calibration": [[2400, 0], [1100, 100]]}
    rig = make_rig(broker={"home_assistant": True}, sensors=[soil])
    rig.fleet["c"].buses.devices[0].volts = 1.75
    rig.run_to_round(6)
    rig.broker.stop()
    rig.broker.start()
    rig.run_to_round(7)

    def shown(name):
        config = discovered(rig)["hill c", name]
        states = [each for each in rig.messages if each.topic == config["state_topic"]]
        assert 60 < config["expire_after"] <= 15 * 60
        return float(Template(config["value_template"]).render(value_json=json.loads(states[-1].payload)))

    assert set(discovered(rig)) == {(f"hill {node}", name) for node in "abcd" for name in ("soil", "Battery")}
    assert shown("soil") == pytest.approx(50, abs=0.5)
    assert 99 < shown("Battery") <= 100
    del rig.tables["nodes"]["positions"]["c"]
    rig.start_controller()
    assert {device for device, _ in discovered(rig)} == {"hill a", "hill b", "hill d"}
