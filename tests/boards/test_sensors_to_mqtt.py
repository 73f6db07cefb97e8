"""From an emulated device, through the whole firmware and the bridge, to the topic that users read."""

import pytest

import wsn3d

SCENARIO = {
    "nodes": {"positions": {"a": (40, 0)}, "battery_mah": 2000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "energy": {"profile": "esp32"},
    "plan": {"k": "all"},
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
