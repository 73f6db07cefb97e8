"""Our firmware on boards that are as slow, and that fail, as real ones do."""

import re

import pytest

from sink_controller.site.chips import CHIPS_BY_KEY
from wsn3d import Fleet, InputError, Network
from wsn3d.emulated.field import Field
from wsn3d.sites import site_of

DEPLOYED = ["nodes.battery_mah=3000", "plan.k=all", "emulator.loss=0.1", "emulator.drift_ppm=5000"]
ESP32 = [*DEPLOYED, "energy.profile=esp32"]


@pytest.mark.parametrize(("chip", "scale"), [("esp32", 0.5), ("esp32", 3), ("esp32-c3", 3), ("esp32-s3", 1)])
def test_readings_arrive_at_any_speed_of_the_chip(meadow, chip, scale):
    with Network(meadow, [*DEPLOYED, f"energy.profile={chip}", f"emulator.cpu_scale={scale}"]) as net:
        net.run(25)
        assert net.tally.readings_delivered >= 0.99 * 9 * 25
        assert net.fleet["a1"].seconds_by_state["cpu"] > 25 * 0.05 * scale


@pytest.mark.parametrize("scale", [1, 4])
def test_a_round_too_short_for_the_chip_is_refused_with_one_that_works(meadow, scale):
    settings = [*ESP32, f"emulator.cpu_scale={scale}"]
    with pytest.raises(InputError, match=r"round_s = 1 .* on the ESP32") as refusal:
        Network(meadow, [*settings, "plan.round_s=1"])
    shortest_s = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    with Network(meadow, [*settings, f"plan.round_s={shortest_s}"]) as net:
        net.run(25)
        assert net.tally.readings_delivered >= 0.99 * 9 * 25


@pytest.mark.parametrize("chip", CHIPS_BY_KEY)
def test_the_planner_knows_how_long_a_wake_takes(meadow, chip):
    site = site_of(meadow, [f"energy.profile={chip}", "emulator.cpu_scale=2"])
    files = Field(site, bytes(32), 0).files_of("a1")
    main = "import time, wsn3d_node\nwsn3d_node.Node(wsn3d_node.Settings())\nprint(time.ticks_ms())"
    with Fleet(files | {"main.py": main}, {"a": (0, 0)}, chip=chip, cpu_scale=2) as boards:
        boards.run(3)
        assert int(boards["a"].console) == pytest.approx(site.scenario.wake_ms, rel=0.05)


@pytest.mark.parametrize("name", ["sink", "a1"])
def test_a_lost_send_completion_mutes_no_board(meadow, name):
    with Network(meadow, ESP32) as net:
        net.run(3)
        for _ in range(3):
            net.fleet[name].lose_send_completion()
            net.run(3)
        before = net.tally.readings_delivered
        net.run(10)
        assert net.tally.readings_delivered - before == 90
        assert net.fleet["sink"].boots == 1
        assert not net.fleet[name].radio.loses_completion


def test_a_node_that_browns_out_backs_off_and_returns(meadow):
    fault = 'faults=[{kind = "brown-out", node = "c1", round = 5, rounds = 120}]'
    with Network(meadow, [*ESP32, fault]) as net:
        net.run(5)
        board = net.fleet["c1"]
        boots, used_j = board.boots, board.energy_used_j
        net.run(120)
        # With no pauses it would boot some 2,000 times, for 1,000 J.
        assert 8 < board.boots - boots < 25
        assert board.energy_used_j - used_j < 10
        net.run(100)
        node = net.controller.fleet.nodes["c1"]
        assert (node.health, node.restart_cause, node.last_sensed) == ("well", "brown-out", 224)


def test_switching_a_node_off_and_on_earns_it_no_pause(meadow):
    with Network(meadow, ESP32, install=True) as net:
        for _ in range(4):
            net.run(3)
            net.fleet["a1"].reboot()
            net.fleet.run(4)
            assert net.fleet["a1"].state in ("listen", "send")
