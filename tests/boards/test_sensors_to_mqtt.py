"""From an emulated device, through the whole firmware and the bridge, to the topic that users read."""

import pytest

import wsn3d

SCENARIO = {
    "nodes": {"positions": {"a": (40, 0)}, "battery_mah": 2000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "energy": {"profile": "esp32"},
    "plan": {"k": "all", "sync_rounds": 20},  # A restart is reported in a sync.
    "sensors": [
        {"name": "soil", "pin": 34, "power_pin": 25, "calibration": [[2400, 0], [1100, 100]]},
        {"name": "water", "driver": "ds18b20", "pin": 18, "power_pin": 26},
        {"name": "air", "driver": "dht22", "pin": 19, "power_pin": 27},
    ],
}
VALUES = {"soil": 50, "water": 8.5, "air_temperature": -2.5, "air_humidity": 91}


@pytest.fixture
def net():
    with wsn3d.Network(SCENARIO) as net:
        soil, water, air = net.fleet["a"].buses.devices
        soil.volts, water.celsius, air.celsius, air.humidity = 1.75, 8.5, -2.5, 91
        yield net


def values_by_round(net):
    return {payload["round"]: payload["values"] for topic, payload in net.messages if topic.endswith("/a/reading")}


def test_slow_sensors_keep_to_the_timetable_and_a_failed_one_arrives_as_null(net):
    net.run(3)
    net.fleet["a"].buses.devices[1].present = False
    net.run(4)
    values = values_by_round(net)
    assert [values[number] for number in range(3)] == [VALUES] * 3
    assert [values[number] for number in (4, 5)] == [VALUES | {"water": None}] * 2


def test_a_sensor_that_hangs_does_not_take_the_others_with_it(net):
    net.run(2)
    net.fleet["a"].buses.devices[1].hangs = True
    net.run(6)
    values = values_by_round(net)
    assert [values[number] for number in (4, 5, 6)] == [VALUES | {"water": None}] * 3
    assert net.fleet["a"].pins[26] == 0


def hang_once(net, patch_firmware, file, line):
    """The next time that the node comes to this line, it stays there until its watchdog resets it."""
    board = net.fleet["a"]
    indent = line[: len(line) - len(line.lstrip())]
    code = "import os, time as t; 'hang' in os.listdir() and (os.remove('hang'), t.sleep(9999))"
    patch_firmware(board, file, line, f"{indent}{code}\n")
    board.files["hang"] = b""


def restart_cause(net):
    return net.controller.fleet.nodes["a"].restart_cause


def test_a_watchdog_reset_after_the_sensors_were_read_blames_no_sensor(net, patch_firmware):
    net.run(2)
    hang_once(net, patch_firmware, "slots.py", "    others += late\n")
    net.run(20)
    assert restart_cause(net) == "watchdog"
    assert [values_by_round(net)[number] for number in range(6, 20)] == [VALUES] * 14


def test_a_hung_sensor_is_not_blamed_for_the_next_reset_too(net, patch_firmware):
    net.run(2)
    net.fleet["a"].buses.devices[1].hangs = True
    hang_once(net, patch_firmware, "node.py", "        time.sleep_ms(BOOT_PAUSE_MS)\n")
    patch_firmware(net.fleet["a"], "node.py", "        failed_starts = state", "        self._set_watchdog(5000)\n")
    net.run(20)
    assert restart_cause(net) == "watchdog"
    assert values_by_round(net)[19] == VALUES | {"water": None}
