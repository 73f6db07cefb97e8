"""A node's sensors as a whole: their values, their power, their time and their failures."""

from pathlib import Path

import numpy as np
import pytest

import node_firmware
import wsn3d
import wsn3d.devices
from emulator.fleet import Fleet
from sink_controller.errors import InputError
from sink_controller.flashing.driver_pack import driver_pack
from sink_controller.flashing.firmware import firmware_sources, installed_files
from sink_controller.planning.pricing import problem_for
from sink_controller.site.chips import CHIP_PROFILES, CHIPS, emulated_chip
from sink_controller.site.drivers import BUILT_IN, PinUse
from sink_controller.site.sensors import awake_ms, timeline
from wsn3d.devices import DS18B20

SOIL = {"name": "soil", "pin": 34, "power_pin": 25, "warm_up_ms": 100, "calibration": [[2400, 0], [1100, 100]]}
WATER = {"name": "water", "driver": "ds18b20", "pin": 18, "power_pin": 26}
AIR = {"name": "air", "driver": "dht22", "pin": 19, "power_pin": 27}
# For a C3: every kind of sensor, with four switches.
STATION = [
    {"name": "soil", "pin": 0, "power_pin": 1, "warm_up_ms": 500, "current_ma": 5},
    {"name": "hut", "driver": "dht22", "pin": 2, "power_pin": 3, "current_ma": 1},
    {"name": "ground", "driver": "ds18b20", "pin": 4, "power_pin": 5, "probes": list("abcde"), "current_ma": 7},
    {"name": "air", "driver": "bme280", "sda": 6, "scl": 7, "power_pin": 10, "current_ma": 0.7},
    {"name": "canopy", "driver": "sht3x", "sda": 6, "scl": 7, "power_pin": 10, "current_ma": 1.5},
]
ONE_C3 = {
    "nodes": {"positions": {"a": (40, 0)}, "battery_mah": 3000},
    "sinks": [{"id": "east", "x": 0, "y": 0}],
    "energy": {"profile": "esp32-c3"},
    "plan": {"k": "all", "round_s": 300},
}


def entry_for(driver):
    wiring = {"sda": 2, "scl": 4} if BUILT_IN[driver].pin is PinUse.I2C else {"pin": 4}
    return {"name": "probe", "driver": driver, "power_pin": 5} | wiring


def test_each_driver_gives_what_its_device_measures(bench, runtime):
    mine = {"name": "rain", "driver": "mine.py", "pin": 35}
    driver = "from machine import ADC, Pin\ndef read(pin):\n    return ADC(Pin(pin)).read_uv() / 1e6\n"
    node = bench(SOIL, WATER, AIR, mine, driver=driver, runtime=runtime)
    node.devices[0].volts, node.devices[1].celsius, node.devices[3].volts = 1.425, -10.125, 0.777
    node.devices[2].celsius, node.devices[2].humidity = -0.7, 99.9
    assert node.read() == {"soil": 75, "water": -10.125, "air_temperature": -0.7, "air_humidity": 99.9, "rain": 0.777}


@pytest.mark.parametrize("driver", BUILT_IN)
@pytest.mark.parametrize("profile", CHIP_PROFILES)
def test_every_driver_of_the_table_reads_its_emulated_device_on_every_chip(bench, driver, profile):
    node = bench(entry_for(driver), chip=profile)
    values = node.read()
    assert (len(values), None in values.values()) == (len(BUILT_IN[driver].values), False), node.board.console
    assert node.took_ms == pytest.approx(awake_ms(node.sensors, "a", node.board.pins.chip), abs=12)


def test_every_driver_of_the_table_has_its_file_and_its_public_device():
    files = {name.removeprefix("drivers/") for name in firmware_sources() if name.startswith("drivers/")}
    assert {name for name in files if not name.startswith("_")} - {"own"} == BUILT_IN.keys() - {"adc"}
    assert BUILT_IN.keys() - {name.lower() for name in wsn3d.devices.__all__} == {"adc"}


def test_a_new_file_among_the_drivers_needs_no_other_change_to_the_firmware(bench):
    sources = firmware_sources() | {"drivers/lux": b"def start(spec, memory):\n    return 20, lambda spec: [7]\n"}
    node = bench()
    node.board.files.update(driver_pack(sources, "wsn3d_drivers"))
    node.board.files["specs.json"] = b'[[{"driver": "lux", "codes": [1]}], []]'
    assert node.read() == {"unknown_1": 7}


def test_a_driver_that_does_not_compile_is_named_with_its_own_line():
    with pytest.raises(InputError, match=r"drivers/lux.py\W+line 2"):
        driver_pack(firmware_sources() | {"drivers/lux": b"def start(spec):\n    return [*spec, 1]\n"}, "drivers")


def test_a_station_fits_the_heap_in_rounds_too_short_for_deep_sleep(tool):
    tool("micropython")
    scenario = ONE_C3 | {"sensors": STATION, "plan": {"k": "all", "round_s": 20, "sync_rounds": 2}}
    with wsn3d.Network(scenario, runtime="micropython", heap_bytes=100_000) as net:
        net.run(5)
        readings = [payload["values"] for topic, payload in net.messages if topic.endswith("/reading")]
        assert "MemoryError" not in net.fleet["a"].console
    assert [None in values.values() for values in readings] == [False] * 5


def test_a_node_that_reads_only_voltages_loads_no_driver(bench):
    node = bench(SOIL)
    del node.board.files["lib/wsn3d_drivers.mpy"]
    assert None not in node.read().values()
    assert b"DS18" not in installed_files("node")["wsn3d_node.mpy"]


@pytest.mark.parametrize("sensors", [STATION, STATION[::-1], STATION[2:]], ids=["all", "reversed", "digital"])
def test_sensors_wait_together_and_asleep_as_the_planner_expects(bench, runtime, sensors):
    node = bench(*sensors, tables={"energy": {"profile": "esp32-c3"}}, chip="esp32-c3", runtime=runtime)
    highs = {}
    node.board.pins.on_change = lambda pin, level: highs.setdefault(pin, []).append(
        (node.fleet.now_us / 1000, node.board.seconds_by_state["light_sleep"] * 1000)
    )
    assert None not in node.read().values()
    planned, alone_ms = timeline(node.sensors, "a"), [awake_ms([each], "a") for each in node.sensors]
    assert planned.total_ms == pytest.approx(max(alone_ms), abs=70)
    assert node.took_ms == pytest.approx(planned.total_ms, abs=20)
    # Each switch goes on once and off once: it has not dropped in light sleep.
    spans = {pin: (on, off) for pin in planned.powered_ms for on, off in [highs[pin]]}
    assert {pin: off[0] - on[0] for pin, (on, off) in spans.items()} == pytest.approx(planned.powered_ms, abs=20)
    assert max(off[1] for _, off in spans.values()) == pytest.approx(planned.light_sleep_ms, abs=25)
    assert planned.light_sleep_ms > 0.6 * planned.total_ms


@pytest.mark.parametrize(
    "wiring",
    [
        [(3, 5), (3, 6)],
        [(None, 5), (None, 6)],
        [(4, 5), (None, 6)],
        [(3, 5), (3, None)],
        [(2, 6), (3, 5), (3, 6), (1, 5)],
    ],
    ids=["one pin", "the default pin", "the default pin by number", "one always on", "shared switches"],
)
def test_sensors_on_one_pin_are_powered_in_turn_as_the_planner_expects(bench, runtime, wiring):
    entries = [
        {"name": f"s{number}", "pin": pin, "power_pin": power_pin, "warm_up_ms": 100}
        for number, (pin, power_pin) in enumerate(wiring)
    ]
    node = bench(*entries, chip="esp32-c3", tables={"energy": {"profile": "esp32-c3"}}, runtime=runtime)
    powered, high_ms = [], {5: 0, 6: 0}
    node.board.pins.on_read_adc = lambda _: powered.append([pin for pin in high_ms if node.board.pins[pin]])
    node.board.pins.on_change = lambda pin, level: high_ms.update(
        {pin: high_ms[pin] + (-1 if level else 1) * node.fleet.now_us / 1000}
    )
    node.read()
    assert powered == [[power_pin] if power_pin else [] for _, power_pin in wiring]
    planned = timeline(node.sensors, "a")
    assert node.took_ms == pytest.approx(planned.total_ms, abs=12)
    assert high_ms == pytest.approx({pin: planned.powered_ms.get(pin, 0) for pin in high_ms}, abs=12)


def test_each_emulated_sensor_on_one_pin_gives_its_own_voltage(bench):
    node = bench({"name": "top", "pin": 34, "power_pin": 25}, {"name": "deep", "pin": 34, "power_pin": 26})
    node.devices[0].volts, node.devices[1].volts = 2.2, 0.7
    assert node.read() == {"top": 2200, "deep": 700}


def test_a_station_is_priced_at_what_it_costs_a_leaf_and_a_relay():
    """In a line of three, the first node also carries the others' longer readings."""
    line = {"nodes": {"positions": {"a": (80, 0), "b": (160, 0), "c": (240, 0)}, "battery_mah": 3000}}
    stack = [*STATION[:2], STATION[2] | {"probes": list(range(20))}, *STATION[3:]]

    def used_and_priced_j(sensors):
        with wsn3d.Network(ONE_C3 | line | {"radio": {"range_m": 100}, "sensors": sensors}) as net:
            net.run(2)
            before_j = np.array([net.fleet[name].energy_used_j for name in "ac"])
            net.run(16)
            used_j = (np.array([net.fleet[name].energy_used_j for name in "ac"]) - before_j) / 16
            problem = problem_for(net.field.site)
        own_j, send_j, receive_j = problem.sense_j[0], problem.send_j.mean(), problem.receive_j.mean()
        return np.array([used_j, [own_j + 3 * send_j + 2 * receive_j, own_j + send_j]])

    extra_used_j, extra_priced_j = used_and_priced_j(stack) - used_and_priced_j([])
    assert extra_priced_j == pytest.approx(extra_used_j, rel=0.12)


@pytest.mark.parametrize("seed", range(6))
def test_a_fast_sleep_timer_does_not_cut_a_wait_short(bench, seed):
    assert None not in bench(*STATION, chip="esp32-c3", drift_ppm=15_000, seed=seed).read().values()


@pytest.mark.parametrize("index", range(len(STATION)))
def test_the_sensor_that_hangs_is_the_last_one_announced(bench, index):
    node = bench(*STATION, chip="esp32-c3")
    node.board.files["main.py"] = (
        b"import json, wsn3d_bench as b\nb.read(json.load(open('specs.json'))[0], (), lambda n: print('turn', n))"
    )
    device = node.devices[(0, 1, 2, 7, 8)[index]]
    # The others have started by now. So has this one, unless it is still warming up.
    node.fleet.run_until(lambda: "turn 4" in node.board.console, timeout_s=5)
    node.fleet.run(0.004)
    device.hangs = True
    node.fleet.run(10)
    assert node.board.console.split()[-1] == str(index)
    assert node.board.pins[STATION[index]["power_pin"]] == 1


def test_a_crash_between_two_steps_leaves_no_sensor_on(bench):
    node = bench(*STATION, chip="esp32-c3")
    node.board.files["main.py"] = b"""
import json, wsn3d_bench as b
try:
    b.read(json.load(open('specs.json'))[0], (), None, lambda ms: 1 // 0)
except ZeroDivisionError:
    print('crashed')
"""
    node.fleet.run(5)
    assert "crashed" in node.board.console
    assert [node.board.pins[each["power_pin"]] for each in STATION] == [0] * 5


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
    node.devices[0].present = False
    assert [name for name, value in node.read().items() if value is None] == failed
    assert f"sensor {entry['driver']} failed" in node.board.console
    assert (node.board.pins[entry["power_pin"]], node.board.pins[entry["pin"]]) == (0, 0)
    node.devices[0].present = True
    assert None not in node.read().values()


def test_a_sensor_has_power_only_while_it_is_read(bench):
    node, changes = bench(SOIL), []
    node.board.pins.on_change = lambda pin, level: changes.append((pin, level, node.fleet.now_us))
    node.read()
    (*on, on_us), (*off, off_us) = changes
    assert (on, off) == ([25, 1], [25, 0])
    assert 100_000 <= off_us - on_us <= 106_000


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
            if node.state.endswith("sleep") and len(pulses) % 4 == 0:  # not while they warm up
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
    node.devices[0].celsius, node.devices[0].humidity = celsius, humidity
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
    node.devices[0].hangs = True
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
