"""A user's driver with a bus, settings, several values and a fake."""

import datetime
import re
from pathlib import Path

import pytest

import wsn3d
from sink_controller.errors import InputError
from sink_controller.site.sensors import timeline

MINE = {"name": "x", "driver": "mine.py"}
ON_BUS = MINE | {"sda": 6, "scl": 7, "address": 0x23}
READ = "def read(pin):\n    return 1\n"


def test_the_manuals_driver_gives_numbers_in_a_run(tmp_path, runtime):
    page = (Path(__file__).parents[2] / "docs/sensors.md").read_text()
    for name, text in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    entry = next(text for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if "fake = " in text)
    (tmp_path / "site.toml").write_text(
        'nodes = {positions = {a = [30, 0]}, battery_mah = 3000}\nsinks = [{id = "east", x = 0, y = 0}]\n'
        'energy.profile = "esp32-c3"\nplan.k = "all"\n' + entry
    )
    with wsn3d.Network(tmp_path / "site.toml", runtime=runtime) as net:
        net.run(2)
        readings = [payload["values"] for topic, payload in net.messages if topic.endswith("/reading")]
        assert net.field.readings_taken("a") == len(readings) == 2
    for values in readings:
        assert 0 < values["sky_light"] < 40_000
        assert values["sky_par"] == pytest.approx(values["sky_light"] / 54, abs=0.01)


def test_the_manuals_fake_shows_a_start_that_is_never_called(bench):
    page = (Path(__file__).parents[2] / "docs/sensors.md").read_text()
    files = dict(re.findall(r"```python\n# (\w+)\.py\n(.*?)```", page, re.DOTALL))
    entry = ON_BUS | {"fake": "fake.py", "values": ["light"], "settings": {"lux_per_umol": 54}}
    assert bench(entry, driver=files["bh1750"], fake=files["bh1750_fake"]).read() == {"x_light": 0}


def test_it_gets_its_bus_its_address_its_other_pin_and_its_settings(bench, runtime):
    driver = """
def read(bus, address, pin, scale, table, unused=5):
    return {"sum": bus.readfrom_mem(address, 1, 1)[0] * scale + table["more"][1], "pin": pin}
"""
    fake = """
from wsn3d.devices import I2CDevice
def fake(wiring):
    return [I2CDevice(wiring.address, {1: bytes([wiring.settings["scale"] + wiring.pin])})]
"""
    entry = {"pin": 4, "values": ["sum", "pin"], "settings": {"scale": 3, "table": {"more": ["", 0.5]}}}
    node = bench(ON_BUS | entry | {"fake": "fake.py", "power_pin": 5}, driver=driver, fake=fake, runtime=runtime)
    assert node.read() == {"x_sum": 21.5, "x_pin": 4}
    assert (node.devices[0].sda, node.devices[0].scl, node.devices[0].power_pin) == (6, 7, 5)


def test_its_values_fail_one_by_one(bench, runtime):
    driver = """
answers = [{"a": 1, "b": 2, "spare": 3}, {"b": 2}, {"a": None, "b": 0}, {"a": 1, "b": 1e9}, (1, 2), 3]
def read(pin):
    return answers.pop(0)
"""
    node = bench(MINE | {"values": {"a": "m", "b": "s"}}, driver=driver, runtime=runtime)
    found = [tuple(node.read().values()) for _ in range(6)]
    assert found == [(1, 2), (None, 2), (None, 0), (1, None), (None, None), (None, None)]
    assert [value.unit for value in node.sensors[0].raw_values] == ["m", "s"]


def test_the_node_sleeps_between_start_and_read(bench, runtime):
    driver = """
import time
started = []
def start(pin):
    started.append(time.ticks_ms())
def read(pin):
    return time.ticks_diff(time.ticks_ms(), started.pop())
"""
    node = bench(MINE | {"convert_ms": 2000}, driver=driver, chip="esp32-c3", runtime=runtime)
    assert 2000 <= node.read()["x"] < 2100
    planned = timeline(node.sensors, "a")
    assert (node.took_ms, node.board.seconds_by_state["light_sleep"] * 1000) == pytest.approx(planned[:2], abs=25)


def test_a_start_function_of_a_released_driver_is_left_to_it(bench):
    assert bench(MINE, driver="def start():\n    1 / 0\n" + READ).read() == {"x": 1}


def test_a_part_on_a_bus_without_a_fake_fails(bench):
    assert bench(ON_BUS, driver="def read(bus, address):\n    return bus.readfrom(address, 1)[0]").read() == {"x": None}


@pytest.mark.parametrize(
    ("entry", "driver", "message"),
    [
        (MINE, "def read(): pass", "takes no argument. Give it a first one, for its pin"),
        (MINE | {"settings": {"gian": 1}}, "def read(pin, gain=1): pass", "no argument gian. Did you mean gain?"),
        (MINE, "def read(pin, *, gain): pass", "needs gain. Add settings.gain"),
        (MINE | {"settings": {"pin": 1}}, READ, "would get pin twice"),
        (MINE | {"settings": {"day": datetime.date(2026, 1, 1)}}, READ, "a board cannot hold day"),
        (MINE | {"settings": {"gain": float("nan")}}, READ, "a board cannot hold gain"),
        (MINE | {"convert_ms": 100}, READ, r"no function start. Add `def start\(pin\):`"),
        (MINE | {"convert_ms": 100, "read_ms": 20}, READ, "read_ms includes convert_ms"),
        (MINE | {"values": "speed"}, READ, "list their names"),
        (MINE | {"values": ["a", "a"]}, READ, "listed twice"),
        (MINE | {"address": 0x23}, READ, "needs both pins"),
        (ON_BUS, "def read(bus): pass", "takes no argument address"),
        (ON_BUS | {"address": None}, "def read(bus, address): pass", "needs address. Add address to"),
        (ON_BUS | {"settings": {"address": 1}}, "def read(bus, **more): pass", "address twice"),
    ],
)
def test_a_driver_that_does_not_fit_its_entry_is_refused(bench, entry, driver, message):
    with pytest.raises(InputError, match=message):
        bench(entry, driver=driver)


@pytest.mark.parametrize(
    ("name", "fake", "message"),
    [
        ("absent.py", "", "absent.py, cannot be read"),
        ("fake.py", "", "has no function fake"),
        ("fake.py", "def fake(:", "SyntaxError.*line 1"),
        ("fake.py", "import machine", "failed in line 1: ModuleNotFoundError"),
        ("fake.py", "def fake(wiring):\n    return wiring.bus", "failed in line 2: AttributeError"),
        ("fake.py", "def fake(wiring):\n    pass", "gave no device"),
    ],
)
def test_a_broken_fake_is_refused(bench, name, fake, message):
    with pytest.raises(InputError, match=message):
        bench(MINE | {"fake": name}, driver=READ, fake=fake)
