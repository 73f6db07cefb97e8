import json

import pytest

from sink_controller.errors import InputError
from sink_controller.site.scenario import scenario_from
from sink_controller.site.sensors import SensorTable, awake_ms, board_specs, check_sensors, driver_files

SOIL = SensorTable(name="soil", pin=34, unit="%", calibration=[[2400, 0], [1100, 100]], power_pin=25, warm_up_ms=100)
AIR = SensorTable(name="air", driver="dht22", pin=4, power_pin=26, nodes=[7])
BME = {"name": "a", "driver": "bme280", "sda": 8, "scl": 9}
STRING = {"name": "ground", "driver": "ds18b20", "pin": 4, "probes": ["10cm", "30cm"]}
ROM = "28ff641e0f000034"


def test_each_node_has_its_own_sensors():
    sensors = [SOIL, AIR]
    assert board_specs([AIR], "1") == []
    assert (awake_ms(sensors, "1"), awake_ms(sensors, "7")) == (106, 1450)
    assert json.loads(json.dumps(board_specs(sensors, "7"))) == board_specs(sensors, "7")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"name": "a", "driver": "bme999"}], "your own .py file"),
        ([{"name": "a", "driver": "dht22"}], "needs its data pin"),
        ([{"name": "a", "pin": 4, "power_pin": 4}], "another pin"),
        ([{"name": "a", "warmup_ms": 5}], "Did you mean warm_up_ms"),
        (
            [{"name": "a", "driver": "ds18b20", "pin": 4}, {"name": "b", "driver": "ds18b20", "pin": 4}],
            "both use pin 4",
        ),
        ([{"name": "a", "pin": 32}, {"name": "b", "power_pin": 32, "nodes": ["1"]}], 'pin 32 on node "1"'),
        ([{"name": "a", "driver": "absent.py"}], "absent.py, cannot be read"),
        ([{"name": "a", "driver": "bme280"}], "needs both pins of its bus"),
        ([BME | {"scl": 8}], "sda and scl are both 8"),
        ([BME | {"power_pin": 9}], "power_pin and scl are both 9"),
        ([BME | {"pin": 4}], "remove pin"),
        ([BME | {"address": 0x44}], "cannot have the address 0x44: use 0x76 or 0x77"),
        ([BME | {"address": 0xEC}], "7-bit address"),
        ([BME | {"settings": {"gain": 2}}], "settings is for a driver of your own"),
        ([BME | {"probes": ["x"]}], 'set driver = "ds18b20"'),
        ([{"name": "a", "sda": 8, "scl": 9}], 'set driver to "bme280" or "sht3x"'),
        ([BME, BME | {"name": "b"}], "both have the address 0x76 on one bus"),
        ([BME, BME | {"name": "b", "address": 0x77, "scl": 7}], "both use pin 8 .* the same sda and the same scl"),
        ([BME, BME | {"name": "b", "address": 0x77, "sda": 9, "scl": 8}], "both use pin 8"),
        ([BME, STRING | {"pin": 9}], "both use pin 9"),
        ([STRING | {"probes": "10cm"}], "list a name for each probe"),
        ([STRING | {"probes": ["a", "a"]}], '"a" is listed twice'),
        ([STRING | {"probes": ["0.1 m"]}], "letters, digits"),
        ([STRING | {"roms": {"5cm": ROM}}], 'roms names "5cm", which is not in probes'),
        ([STRING | {"roms": {"10cm": ROM, "30cm": ROM.upper()}}], "have one code"),
        ([STRING | {"roms": {"10cm": "28-0316a27955ff"}}], "16 hex digits"),
        ([STRING | {"roms": {"10cm": ROM.replace("ff", "fe")}}], "mistyped digit"),
    ],
)
def test_a_scenario_with_a_bad_entry_is_refused(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        scenario_from({"nodes": {"count": 3}, "sensors": entries}, tmp_path / "site.toml")


@pytest.mark.parametrize("other", [{"address": 0x77}, {"driver": "sht3x"}, {"sda": 6, "scl": 7}])
def test_a_second_part_needs_another_address_or_another_bus(other):
    check_sensors([SensorTable(**BME), SensorTable(**BME | {"name": "b"} | other)])


@pytest.mark.parametrize("text", [bytes.fromhex(ROM).hex(":").upper(), "0x" + bytes.fromhex(ROM)[::-1].hex()])
def test_a_rom_code_may_be_given_as_other_tools_print_it(text):
    assert board_specs([SensorTable(**STRING, roms={"30cm": text})], "1")[0]["roms"] == {"30cm": ROM}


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
