import json
from pathlib import Path

import pytest

import node_firmware
import wsn3d
from emulator.board.devices import DS18B20
from emulator.fleet import Fleet
from sink_controller.errors import InputError
from sink_controller.site.chips import CHIP_PROFILES, CHIPS, emulated_chip
from sink_controller.site.drivers import BUILT_IN
from sink_controller.site.scenario import scenario_from
from sink_controller.site.sensors import awake_ms, board_specs, calibrated, driver_files
from wsn3d.emulated.wiring import wire_devices

# Reads once an hour, and prints the values, the time taken and the sensors that were announced.
MAIN = """
import json, time
from node_firmware import sensors
with open("specs.json") as file:
    specs, skip = json.load(file)
while True:
    started, start = [], time.ticks_ms()
    values = sensors.read(specs, skip, started.append)
    print(json.dumps([values, time.ticks_diff(time.ticks_ms(), start), started]))
    time.sleep(3600)
"""
SOIL = {"name": "soil", "pin": 34, "power_pin": 25, "warm_up_ms": 100, "calibration": [[2400, 0], [1100, 100]]}
WATER = {"name": "water", "driver": "ds18b20", "pin": 18, "power_pin": 26}
AIR = {"name": "air", "driver": "dht22", "pin": 19, "power_pin": 27}


class Bench:
    """One node with its sensors wired."""

    def __init__(self, scenario, skip=(), **options):
        self.sensors = scenario.sensors
        files = {
            "main.py": MAIN,
            "node_firmware": Path(node_firmware.__file__).parent,
            "specs.json": json.dumps([board_specs(self.sensors, "a"), skip]),
        }
        self.fleet = Fleet(files | driver_files(self.sensors, "a"), {"a": (0, 0)}, **options)
        self.board = self.fleet["a"]
        self.scenario = scenario

    def device(self, index=0):
        return self.board.buses.devices[index]

    def read(self):
        self.fleet.run(3600)
        line = [line for line in self.board.console.splitlines() if line.startswith("[")][-1]
        values, self.took_ms, self.started = json.loads(line)
        return calibrated(self.sensors, dict(values))


@pytest.fixture
def bench(tmp_path):
    benches = []

    def build(*sensors, driver=None, tables=None, **options):
        if driver:
            (tmp_path / "mine.py").write_text(driver)
        table = {"nodes": {"count": 1}, "sensors": sensors, **(tables or {})}
        benches.append(made := Bench(scenario_from(table, tmp_path / "site.toml"), **options))
        wire_devices(made.fleet, made.scenario)
        return made

    yield build
    for made in benches:
        made.fleet.close()


@pytest.fixture(params=["cpython", "micropython"])
def runtime(request, tool):
    if request.param == "micropython":
        tool("micropython")
    return request.param


def test_each_driver_gives_what_its_device_measures_in_the_time_allowed(bench, runtime):
    mine = {"name": "rain", "driver": "mine.py", "pin": 35}
    driver = "from machine import ADC, Pin\ndef read(pin):\n    return ADC(Pin(pin)).read_uv() / 1e6\n"
    node = bench(SOIL, WATER, AIR, mine, driver=driver, runtime=runtime)
    node.device(0).volts, node.device(1).celsius, node.device(3).volts = 1.425, -10.125, 0.777
    node.device(2).celsius, node.device(2).humidity = -0.7, 99.9
    assert node.read() == {"soil": 75, "water": -10.125, "air_temperature": -0.7, "air_humidity": 99.9, "rain": 0.777}
    assert 0.97 * awake_ms(node.sensors, "a") <= node.took_ms <= awake_ms(node.sensors, "a")
    assert node.started == [0, 1, 2, 3]


@pytest.mark.parametrize("driver", BUILT_IN)
@pytest.mark.parametrize("profile", CHIP_PROFILES)
def test_every_driver_of_the_table_reads_its_emulated_device_on_every_chip(bench, driver, profile):
    node = bench({"name": "probe", "driver": driver, "pin": 4, "power_pin": 5}, profile=profile)
    values = node.read()
    assert (len(values), None in values.values()) == (len(BUILT_IN[driver].values), False), node.board.console
    assert node.took_ms <= awake_ms(node.sensors, "a")


@pytest.mark.parametrize("profile", CHIP_PROFILES)
def test_the_default_value_finds_a_pin_on_each_chip(bench, profile):
    node = bench(profile=profile)
    node.board.adc.update(dict.fromkeys({34, 4} & CHIPS[emulated_chip(profile)].adc1, 1.234))
    assert node.read() == {"value": 1234}


@pytest.mark.parametrize("option", ["chip", "profile"])
@pytest.mark.parametrize("profile", CHIP_PROFILES)
def test_the_emulator_offers_every_pin_that_flash_accepts(profile, option):
    chip = CHIPS[emulated_chip(profile)]
    main = f"""
from machine import ADC, Pin
print(len([Pin(n, Pin.OUT) for n in {sorted(chip.outputs)}]), len([ADC(n) for n in {sorted(chip.adc1 | chip.adc2)}]))
"""
    with Fleet({"main.py": main}, {"a": (0, 0)}, **{option: profile}) as fleet:
        fleet.run(5)
        assert fleet["a"].console.split() == [str(len(chip.outputs)), str(len(chip.adc1 | chip.adc2))]


def test_wired_values_are_plausible_all_day_and_follow_the_seed(bench):
    def day(seed):
        node = bench(SOIL, WATER, AIR, tables={"seed": seed})
        return [node.read() for _hour in range(24)]

    readings = day(1)
    for name, low, high in ("soil", 0, 100), ("water", 0, 25), ("air_temperature", 0, 30), ("air_humidity", 30, 100):
        values = [reading[name] for reading in readings]
        assert low < min(values) < max(values) - 5 < high - 5
    assert readings[15]["air_temperature"] > readings[3]["air_temperature"] + 10
    assert day(1) == readings != day(2)


@pytest.mark.parametrize(("entry", "failed"), [(WATER, ["water"]), (AIR, ["air_temperature", "air_humidity"])])
def test_an_unplugged_sensor_fails_alone_is_switched_off_and_recovers(bench, runtime, entry, failed):
    node = bench(entry, SOIL, runtime=runtime)
    node.device().present = False
    assert [name for name, value in node.read().items() if value is None] == failed
    assert f"sensor {entry['driver']} failed" in node.board.console
    assert (node.board.pins[entry["power_pin"]], node.board.pins[entry["pin"]]) == (0, 0)
    node.device().present = True
    assert None not in node.read().values()


def test_a_sensor_has_power_only_while_it_is_read(bench):
    node, changes = bench(SOIL), []
    node.board.pins.on_change = lambda pin, level: changes.append((pin, level, node.fleet.now_us))
    node.read()
    (*on, on_us), (*off, off_us) = changes
    assert (on, off) == ([25, 1], [25, 0])
    assert off_us - on_us == pytest.approx(100_000, abs=1000)


@pytest.mark.parametrize(("chip", "other_pin"), [("esp32", 18), ("esp32-c3", 7), ("esp32-s3", 38)])
def test_a_nodes_power_pins_are_held_low_from_its_first_boot_and_through_every_sleep(runtime, chip, other_pin):
    scenario = {
        "nodes": {"positions": {"a": (40, 0)}, "battery_mah": 2000},
        "sinks": [{"id": "east", "x": 0, "y": 0}],
        "energy": {"profile": chip},
        "board": {"chip": chip},
        "plan": {"k": "all", "round_s": 120},
        # The first is in the RTC domain, and the second is not.
        "sensors": [{"name": "soil", "power_pin": 2}, {"name": "leaf", "power_pin": other_pin}],
    }
    with wsn3d.Network(scenario, runtime=runtime) as net:
        node, seen, pulses = net.fleet["a"], set(), []

        def look():
            if node.state.endswith("sleep"):
                seen.update((node.state, node.pins[pin], node.pins.is_floating(pin)) for pin in (2, other_pin))

        net.fleet.on_power(lambda board, state: board is node and net.fleet.at(net.fleet.now_us + 1, look))
        node.pins.on_change = lambda pin, level: pulses.append((pin, level))
        net.run(3)
    assert seen == {("light_sleep", 0, False), ("deep_sleep", 0, False)}
    assert pulses[:12] == [(2, 1), (2, 0), (other_pin, 1), (other_pin, 0)] * 3


def test_a_power_pin_that_the_chip_lacks_fails_its_sensor_alone():
    main = """
from node_firmware import sensors
specs = [{"driver": "adc", "codes": [1], "power_pin": 30}, {"driver": "adc", "codes": [2], "power_pin": 7}]
sensors.power_down(specs)
print([value is None for _, value in sensors.read(specs)])
"""
    files = {"main.py": main, "node_firmware": Path(node_firmware.__file__).parent}
    with Fleet(files, {"a": (0, 0)}, chip="esp32-c3") as fleet:
        fleet.run(5)
        assert fleet["a"].console.endswith("[True, False]\n")


def test_too_short_a_warm_up_shows_as_a_failure(bench):
    assert bench(AIR | {"warm_up_ms": 100}).read() == {"air_temperature": None, "air_humidity": None}


def test_a_ds18b20_that_lost_power_is_not_85_degrees(bench):
    node = bench(WATER)

    def glitch(pin, level):
        if (pin, level) == (26, 1):
            node.fleet.at(node.fleet.now_us + 400_000, lambda: node.board.pins.changed_at.update({26: 1}))

    node.board.pins.on_change = glitch
    assert node.read() == {"water": None}
    assert "no conversion" in node.board.console


def test_of_two_ds18b20s_on_a_pin_neither_is_guessed(bench):
    node = bench(WATER)
    node.board.attach(DS18B20(18, 30.0))
    assert node.read() == {"water": None}
    assert "found 2" in node.board.console


@pytest.mark.parametrize(("celsius", "humidity"), [(0, 0), (20, 130), (3000, 50)])
def test_a_dht22_that_talks_nonsense_has_failed(bench, celsius, humidity):
    node = bench(AIR)
    node.device().celsius, node.device().humidity = celsius, humidity
    assert node.read() == {"air_temperature": None, "air_humidity": None}


def test_a_users_driver_that_gives_no_sendable_number_has_failed(bench, runtime):
    driver = """
answers = [0, -2.5, True, 2147483, 2147484, None, "7", [1], float("nan"), float("inf")]
def read(pin):
    return answers.pop(0)
"""
    node = bench({"name": "x", "driver": "mine.py", "power_pin": 25}, driver=driver, runtime=runtime)
    assert [node.read()["x"] for _ in range(11)] == [0, -2.5, 1, 2147483, *[None] * 7]
    assert "IndexError" in node.board.console
    assert node.board.pins[25] == 0


def test_a_skipped_sensor_is_failed_and_untouched(bench):
    node, powered = bench(AIR, SOIL, skip=[0]), set()
    node.device().hangs = True
    node.board.pins.on_change = lambda pin, level: powered.add(pin)
    assert [value is None for value in node.read().values()] == [True, True, False]
    assert (powered, node.started) == ({25}, [1])


def test_the_divider_follows_the_battery(bench):
    board = {"battery_pin": 35, "battery_divider": 3, "battery_curve": [[3000, 0], [4200, 100]]}
    node = bench(tables={"board": board}, battery_j=1000)
    node.board.spend(250)
    assert node.board.adc[35](0) == pytest.approx(3.9 / 3)


@pytest.mark.parametrize(("sensors", "tables"), [([SOIL | {"pin": 7}], {}), ([], {"board": {"battery_pin": 7}})])
def test_a_pin_that_the_emulated_chip_lacks_is_refused(bench, sensors, tables):
    with pytest.raises(InputError, match="is 7, which cannot read a voltage on the ESP32"):
        bench(*sensors, tables=tables)
