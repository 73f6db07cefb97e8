"""Mistakes in sensors that nothing refuses: what `check` and `run` say of them, and how readings are counted."""

import json

import pytest

import wsn3d
from wsn3d.check.findings import examine
from wsn3d.sites import site_of

TWO_C3S = {
    "nodes": {"positions": {"a": (40, 0), "b": (0, 40)}, "battery_mah": 3000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "energy": {"profile": "esp32-c3"},
    "plan": {"k": "all", "round_s": 300},
}
ON_A, ON_B = {"name": "x", "pin": 3, "nodes": ["a"]}, {"name": "x", "pin": 3, "nodes": ["b"]}
MOISTURE = {"unit": "%", "calibration": [[2400, 0], [1100, 100]]}
THERMOMETER = {"driver": "ds18b20", "unit": "°C"}
READ = "def read(pin):\n    return 1\n"
SLOW = "import time\ndef read(pin):\n    time.sleep(%d)\n    return 1\n"


@pytest.fixture
def own(tmp_path):
    """own(text) is an entry with that driver."""

    def entry(driver, **keys):
        (tmp_path / "mine.py").write_text(driver)
        return {"name": "x", "driver": str(tmp_path / "mine.py"), **keys}

    return entry


def warnings_of(*sensors, **tables):
    return "\n".join(site_of(TWO_C3S | {"sensors": sensors} | tables).warnings)


@pytest.mark.parametrize(
    ("sensors", "warning"),
    [
        ([ON_A | MOISTURE, ON_B | {"unit": "%"}], '"x" has no curve on node b'),
        ([ON_A | MOISTURE, ON_B], '"x" has no curve on node b'),
        ([ON_A | THERMOMETER, ON_B | {"unit": "°C"}], '"x" has no curve on node b'),
        ([ON_A | MOISTURE, ON_B | MOISTURE | {"unit": "kPa"}], 'differ in its unit ("%", "kPa")'),
        ([ON_A | {"driver": "ds18b20"}, ON_B], 'differ in its unit ("mV", "°C")'),
        ([ON_A | {"calibration": [[2.4, 0], [1.1, 100]]}], "on node a has only raw values below 10"),
        ([{"name": "x"}, THERMOMETER | {"name": "t", "pin": 4}], 'reads GPIO 4, which is also the pin of "t"'),
        ([{"name": "x", "power_pin": 4}], 'also the power_pin of "x"'),
        ([{"name": "x"}, {"name": "t", "driver": "sht3x", "sda": 4, "scl": 5}], 'also the sda of "t"'),
    ],
)
def test_a_doubtful_entry_is_warned_of(sensors, warning):
    assert warning in warnings_of(*sensors)


@pytest.mark.parametrize(
    "sensors",
    [
        [ON_A | MOISTURE, ON_B | MOISTURE | {"calibration": [[2300, 0], [1000, 100]]}],
        [ON_A | THERMOMETER | {"calibration": [[0.3, 0], [5.1, 5]]}, ON_B | THERMOMETER],
        [{"name": "x"}, {"name": "y", "pin": 4}],
        [{"name": "x", "nodes": ["a"]}, THERMOMETER | {"name": "t", "pin": 4, "nodes": ["b"]}],
    ],
)
def test_a_sound_entry_is_not(sensors):
    assert warnings_of(*sensors) == ""


def test_the_default_pin_is_held_against_the_boards_own():
    assert "also board.battery_pin" in warnings_of(board={"battery_pin": 4})


def test_a_start_that_nothing_calls_is_warned_of(own):
    start = "def start(pin):\n    pass\n"
    assert "calls only if the entry has convert_ms" in warnings_of(own(start + READ))
    assert warnings_of(own(start + READ, convert_ms=100)) == ""
    assert warnings_of(own(start + "def read(pin):\n    start(pin)\n    return 1\n")) == ""


def test_check_warns_of_a_missing_fake_and_of_a_driver_that_no_board_compiles(own, tmp_path):
    entry = own("def read(pin):\n    return [*[1], 2][0]\n", fake=str(tmp_path / "absent.py"))
    driver, fake = examine(site_of(TWO_C3S | {"sensors": [entry]})).warnings
    assert "MicroPython cannot compile mine.py" in driver
    assert "absent.py, is not a file" in fake


def test_run_says_once_why_each_sensor_failed_and_counts_what_a_late_node_took(cli, tmp_path):
    (tmp_path / "lib.py").write_text("import ads1x15\n" + READ)
    (tmp_path / "key.py").write_text("def read(pin):\n    return {'low': [*[1], 2][0]}\n")
    (tmp_path / "slow.py").write_text(SLOW % 3)
    (tmp_path / "site.toml").write_text(
        'nodes = {positions = {a = [30, 0], b = [0, 30]}, battery_mah = 3000}\nsinks = [{id = "east", x = 0, y = 0}]\n'
        'energy.profile = "esp32-c3"\nplan = {k = "all", round_s = 300}\nsensors = [{name = "x", driver = "lib.py"}, '
        '{name = "y", driver = "key.py", values = ["low", "high"]}, {name = "z", driver = "slow.py"}]'
    )
    done = cli("run", "site.toml", "--rounds", 3, "--broker", "none", "--json")
    assert json.loads(done.stdout)["readings_taken"] == 6
    for text in (
        "node a, b printed: sensor driver_x failed: ",
        "node a, b printed: sensor driver_y high failed: KeyError",
        "MicroPython cannot compile key.py",
        '"z" took longer than its read_ms on node a, b',
    ):
        assert done.stderr.count(text) == 1, done.stderr


@pytest.mark.parametrize(("read_ms", "cures"), [(None, ["Set read_ms = 3100."]), (3100, [])])
def test_an_overrun_is_named_with_a_read_ms_that_does(own, runtime, read_ms, cures):
    sensors = [{"name": "v", "pin": 3, "nodes": ["a"]}, own(SLOW % 3, read_ms=read_ms)]
    with wsn3d.Network(TWO_C3S | {"sensors": sensors}, runtime=runtime) as net:
        net.run(3)
        assert [net.field.readings_taken(node) for node in "ab"] == [3, 3]
        assert [text[text.index("Set") :] for text in net.field.sensor_troubles.warnings] == cures


def test_readings_count_while_a_node_skips_its_only_sensor_for_having_hung(own):
    with wsn3d.Network(TWO_C3S | {"sensors": [own(SLOW % 60)]}) as net:
        net.run(4)
        assert [net.field.readings_taken(node) for node in "ab"] == [4, 4]
        (warning,) = net.field.sensor_troubles.warnings
    assert 'the watchdog ended a reading of the sensor "x" on node a, b' in warning
