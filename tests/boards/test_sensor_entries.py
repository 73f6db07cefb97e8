import json
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sink_controller.errors import InputError
from sink_controller.site.scenario import scenario_from
from sink_controller.site.sensors import (
    SensorTable,
    awake_ms,
    board_specs,
    calibrated,
    check_sensors,
    driver_files,
    quantities,
)

SOIL = SensorTable(name="soil", pin=34, unit="%", calibration=[[2400, 0], [1100, 100]], power_pin=25, warm_up_ms=100)
AIR = SensorTable(name="air", driver="dht22", pin=4, power_pin=26, nodes=[7])
WATER = SensorTable(name="water", driver="ds18b20", pin=5)


def raw(sensors, *values, node="7"):
    return dict(zip((code for spec in board_specs(sensors, node) for code in spec["codes"]), values, strict=True))


def test_with_no_entries_there_is_one_value():
    assert quantities([]) == [("value", "mV")]
    assert calibrated([], raw([], 1234)) == {"value": 1234}


def test_values_come_in_their_units_and_a_failure_stays_one():
    sensors = [SOIL, AIR, WATER]
    assert calibrated(sensors, raw(sensors, 1750, -3_500, 81_200, None)) == {
        "soil": 50,
        "air_temperature": -3.5,
        "air_humidity": 81.2,
        "water": None,
    }


@pytest.mark.parametrize(("mv", "value"), [(0, -10), (100, 0), (150, 5), (200, 10), (300, 50), (400, 90), (500, 130)])
def test_calibration_joins_its_points_and_runs_on(mv, value):
    sensors = [SensorTable(name="level", calibration=[[400, 90], [100, 0], [200, 10]])]
    assert calibrated(sensors, raw(sensors, mv)) == {"level": value}


def test_each_node_has_its_own_sensors():
    sensors = [SOIL, AIR]
    assert quantities(sensors, "1") == [("soil", "%")]
    assert (
        quantities(sensors, "7")
        == quantities(sensors)
        == [("soil", "%"), ("air_temperature", "°C"), ("air_humidity", "%")]
    )
    assert board_specs([AIR], "1") == []
    assert (awake_ms(sensors, "1"), awake_ms(sensors, "7")) == (101, 101 + 1100 + 275)
    assert json.loads(json.dumps(board_specs(sensors, "7"))) == board_specs(sensors, "7")


def test_the_codes_on_flashed_boards_never_change():
    assert [spec["codes"] for spec in board_specs([SOIL, AIR], "7")] == [[155], [22, 54]]


def test_an_edited_scenario_does_not_mislabel_an_old_board():
    from_old_board = raw([SOIL, WATER], 1750, 12_000)
    code = WATER.quantities[0].code
    assert calibrated([AIR, WATER, SOIL], from_old_board) == {"soil": 50, "water": 12}
    assert calibrated([SOIL], from_old_board) == {"soil": 50, f"unknown_{code}": 12_000}
    rewired = SensorTable(name="water", driver="adc", pin=35)
    assert calibrated([SOIL, rewired], from_old_board) == {"soil": 50, f"unknown_{code}": 12_000}


@given(st.dictionaries(st.integers(0, 255), st.none() | st.integers(-(2**31), 2**31 - 1)))
def test_no_value_is_ever_dropped(reading):
    assert len(calibrated([SOIL, AIR, WATER], reading)) == len(reading)


def test_names_whose_codes_clash_are_refused():
    others = (SensorTable(name=f"s{n}") for n in count())
    twin = next(other for other in others if other.quantities[0].code == SOIL.quantities[0].code)
    with pytest.raises(InputError, match=f'"soil" and "{twin.name}" would share one code'):
        check_sensors([SOIL, twin])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"name": "a b"}], "only letters"),
        ([{"name": "a", "driver": "bme280"}], "your own .py file"),
        ([{"name": "a", "driver": "dht22"}], "needs its data pin"),
        ([{"name": "a", "driver": "dht22", "pin": 4, "unit": "F"}], "2 values"),
        ([{"name": "a", "pin": 4, "power_pin": 4}], "another pin"),
        ([{"name": "a", "calibration": [[1, 2]]}], "two or more"),
        ([{"name": "a", "calibration": [[1, 2], [1, 3]]}], "raw values differ"),
        ([{"name": "a", "calibration": [[1, 2], [2, float("nan")]]}], "finite"),
        ([{"name": "a", "warmup_ms": 5}], "Did you mean warm_up_ms"),
        ([{"name": "a", "driver": "dht22", "pin": 4}, {"name": "a_humidity"}], "used twice"),
        (
            [{"name": "a", "driver": "ds18b20", "pin": 4}, {"name": "b", "driver": "ds18b20", "pin": 4}],
            "both use pin 4",
        ),
        ([{"name": "a", "pin": 32}, {"name": "b", "power_pin": 32, "nodes": ["1"]}], 'pin 32 on node "1"'),
        ([{"name": name} for name in "abcdefghi"], "each node has 9 values"),
        ([{"name": "a", "driver": "absent.py"}], "absent.py, cannot be read"),
    ],
)
def test_a_scenario_with_a_bad_entry_is_refused(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        scenario_from({"nodes": {"count": 3}, "sensors": entries}, tmp_path / "site.toml")


def test_one_pin_may_serve_different_sensors_on_different_nodes():
    sensors = [AIR, SensorTable(name="water", driver="ds18b20", pin=4, nodes=["1"])]
    check_sensors(sensors, ["1", "7"])
    with pytest.raises(InputError, match='lists the node "7"'):
        check_sensors(sensors, ["1", "2"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_driver_is_found_beside_the_scenario_and_loses_its_byte_order_mark(tmp_path, encoding):
    source = "def read(pin):  # °C\r\n    return 1\r\n"
    (tmp_path / "time.py").write_bytes(source.encode(encoding))
    entries = [{"name": "rain-1", "driver": "time.py"}]
    sensors = scenario_from({"nodes": {"count": 3}, "sensors": entries}, tmp_path / "site.toml").sensors
    assert driver_files(sensors, "1") == {"driver_rain_1.py": source.encode()}


@pytest.mark.parametrize(
    ("source", "message"),
    [(b"x = 1\ndef read(:\n", "error in line 2"), (b"def measure(): pass", "no function read"), (b"# \xb0C", "UTF-8")],
)
def test_a_broken_driver_is_refused(tmp_path, source, message):
    (tmp_path / "mine.py").write_bytes(source)
    with pytest.raises(InputError, match=message):
        check_sensors([SensorTable(name="mine", driver="mine.py").located(tmp_path)])
