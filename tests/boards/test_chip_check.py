"""One rule for what cannot work on a chip, as `check`, `run` and `emulate` apply it. test_flash.py has `flash`."""

import json
import re

import pytest
from typer.testing import CliRunner

import wsn3d
from sink_controller.errors import InputError
from sink_controller.site.chip_check import obstacles
from sink_controller.site.chips import CHIPS_BY_KEY, LAST_GPIO
from sink_controller.site.scenario import load_scenario
from wsn3d.cli.app import build
from wsn3d.sites import site_of

SCENARIO = """
nodes = {positions = {a = [30, 0], b = [60, 0]}, battery_j = 20}
sinks = [{id = "east", x = 0, y = 0}]
"""
ESP32, C3, S3 = (f"energy.profile={key}" for key in ("esp32", "esp32-c3", "esp32-s3"))
JOBS = {
    "adc": 'sensors=[{{name = "x", pin = {}}}]',
    "battery": "board.battery_pin={}",
    "ds18b20": 'sensors=[{{name = "x", driver = "ds18b20", pin = {}}}]',
    "sda": 'sensors=[{{name = "x", driver = "bme280", sda = {}, scl = 5}}]',
    "power": 'sensors=[{{name = "x", power_pin = {}}}]',
    "led": "board.led_pin={}",
}
BME, SHT = (f'name = "{driver}", driver = "{driver}", sda = 8, scl = 9' for driver in ("bme280", "sht3x"))
ESP32_OUTPUTS = {0, 2, 4, 5, *range(12, 24), 25, 26, 27, 32, 33}
C3_OUTPUTS = {*range(11), 20, 21}
S3_OUTPUTS = {*range(19), 21, *range(33, 49)}


def on(job, pin):
    return JOBS[job].format(pin)


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "site.toml").write_text(SCENARIO)
    return path


@pytest.fixture
def command(path):
    def invoke(*words, overrides):
        sets = [word for each in overrides for word in ("--set", each)]
        return CliRunner().invoke(build(), [*map(str, words), str(path), "--json", *sets], catch_exceptions=False)

    return invoke


@pytest.fixture
def emulate(command, tmp_path):
    (tmp_path / "firmware").mkdir()
    (tmp_path / "firmware/main.py").write_text("import os\nprint(os.uname().machine)")
    return lambda *overrides: command("emulate", "--seconds", 5, tmp_path / "firmware", overrides=overrides)


@pytest.mark.parametrize(
    ("key", "job", "pins"),
    [
        ("esp32", "adc", {2, 4, 13, 14, 15, 25, 26, 27, *range(32, 40)}),
        ("esp32", "battery", set(range(32, 40))),
        ("esp32", "ds18b20", ESP32_OUTPUTS - {12}),
        ("esp32", "power", ESP32_OUTPUTS - {0}),
        ("esp32", "led", ESP32_OUTPUTS),
        ("esp32-c3", "adc", set(range(5))),
        ("esp32-c3", "battery", set(range(5))),
        ("esp32-c3", "ds18b20", C3_OUTPUTS),
        ("esp32-c3", "power", C3_OUTPUTS - {9}),
        ("esp32-c3", "led", C3_OUTPUTS),
        ("esp32-s3", "adc", set(range(1, 19))),
        ("esp32-s3", "battery", set(range(1, 11))),
        ("esp32-s3", "ds18b20", S3_OUTPUTS - {45}),
        ("esp32-s3", "power", S3_OUTPUTS - {0}),
        ("esp32-s3", "led", S3_OUTPUTS),
    ],
)
def test_each_job_has_its_pins_and_the_cure_lists_them(path, key, job, pins):
    found = {pin: obstacles(load_scenario(path, [on(job, pin)]), CHIPS_BY_KEY[key]) for pin in range(LAST_GPIO + 1)}
    assert {pin for pin in found if not found[pin]} == pins
    cures = {each.text.rpartition(". ")[2] for pin in found for each in found[pin]}
    assert cures == {f"Use one of {', '.join(map(str, sorted(pins)))}."}


def test_only_a_boards_own_pins_count_for_it(path):
    sensors = 'sensors=[{name = "x", pin = 34, nodes = ["a"]}]'
    scenario = load_scenario(path, [sensors, "board.battery_pin=0", "board.battery_divider=1", "board.led_pin=30"])
    counts = [len(obstacles(scenario, CHIPS_BY_KEY["esp32-c3"], board)) for board in (None, "a", "b", "east")]
    assert counts == [3, 3, 2, 1]


# Overrides, the cause, and whether the emulated chip could do it.
CASES = [
    ([C3, on("adc", 34)], 'sensor "x" is 34, which cannot read a voltage on the ESP32-C3', False),
    ([C3, on("led", 18)], "led_pin is 18, which belongs to the USB port", False),
    ([C3, on("ds18b20", 12)], "is 12, which belongs to the flash memory", True),
    ([C3, on("power", 9)], "the sensor's load holds it low at a reset, the chip waits in its boot loader", True),
    ([C3, on("sda", 18)], 'the sda of the sensor "x" is 18, which belongs to the USB port', False),
    ([ESP32, on("sda", 35)], "is 35, which cannot be an output on the ESP32", False),
    ([ESP32, on("sda", 12)], "the sensor's pull-up holds it high", True),
    ([C3, 'sensors=[{name = "x", driver = "sht3x", sda = 8, scl = 9, power_pin = 4}]'], "scl.*holds it low", True),
    ([ESP32, on("power", 34)], "is 34, which cannot be an output on the ESP32", False),
    ([ESP32, on("battery", 25)], "while its radio is on", False),
    ([ESP32, on("ds18b20", 12)], "the sensor's pull-up holds it high at a reset, the flash gets 1.8 V", True),
    ([ESP32, 'sensors=[{name = "x", driver = "dht22", pin = 0, power_pin = 4}]'], "holds it low", True),
    ([ESP32, on("battery", 35), "board.battery_divider=1"], r"puts 4200 mV on the pin.*1\.8 or more", True),
    ([S3, on("ds18b20", 22)], "is 22, which does not exist on the ESP32-S3", False),
    ([S3, "radio.channel=12"], "radio.channel is 12.*from 1 to 11", False),
]


@pytest.mark.parametrize(("overrides", "cause", "is_emulable"), CASES)
def test_a_scenario_without_board_chip_gets_a_warning_and_runs_if_it_can(command, path, overrides, cause, is_emulable):
    done = command("check", overrides=overrides)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert (done.exit_code, done.stderr) == (0, f"warning: {warning}\n")
    assert re.search(cause, warning)
    site = site_of(path, overrides)
    assert site.warnings == ((warning,) if is_emulable else ())  # what `run` and `fleet` print
    if is_emulable:
        wsn3d.Network(site, chip=site.scenario.chip.key).close()
    else:
        with pytest.raises(InputError, match=cause):
            wsn3d.Network(site, chip=site.scenario.chip.key)


@pytest.mark.parametrize(("overrides", "cause", "is_emulable"), CASES)
def test_with_board_chip_all_refuse_alike(command, path, overrides, cause, is_emulable):
    overrides = [*overrides, overrides[0].replace("energy.profile", "board.chip")]
    messages = set()
    for attempt in (
        lambda: command("check", overrides=overrides),
        lambda: command("flash", "--node", "east", "--port", path.with_name("absent"), overrides=overrides),
        lambda: wsn3d.Network(path, overrides),
    ):
        with pytest.raises(InputError, match=cause) as caught:
            attempt()
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ([C3, "board.chip=esp32-c3", on("adc", 2), on("led", 8), "radio.channel=11"], None),
        ([on("ds18b20", 12)], None),
        ([C3, f"sensors=[{{{BME}}}, {{{SHT}}}]"], None),
        ([C3, f"sensors=[{{{BME}}}, {{{SHT}, power_pin = 4}}]".replace("= 9", "= 7")], "a bus but not their power"),
        (["radio.channel=14"], "radio.channel is 14"),
        ([on("adc", 3)], "an ESP32 is emulated. For another, set board.chip"),
        ([ESP32, "board.chip=esp32-c3"], 'the currents are another chip\'s. Set energy.profile = "esp32-c3".'),
        (["board.chip=esp32-s3"], 'costs nothing. Set energy.profile = "esp32-s3".'),
    ],
)
def test_what_else_check_warns_of(command, overrides, warning):
    warnings = json.loads(command("check", overrides=overrides).stdout)["warnings"]
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("override", ["radio.channel=13", on("ds18b20", 45), on("power", 6)])
def test_with_no_chip_what_no_board_could_do_still_runs(path, override):
    with wsn3d.Network(path, [override, "plan.k=all"]) as net:
        net.run(2)
        values = [payload["values"] for topic, payload in net.messages if topic.endswith("/reading")]
    assert len(values) == 4
    assert all(None not in each.values() for each in values)


def test_emulate_takes_the_named_chips_currents(emulate):
    def board(*overrides):
        return json.loads(emulate(*overrides).stdout)["boards"]["a"]

    named = board("board.chip=esp32-c3")
    assert named["console"] == "ESP32C3 module with ESP32-C3\n"
    assert named["energy_used_j"] == pytest.approx(5 * 0.022 * 3.7)
    assert board("board.chip=esp32-c3", ESP32)["energy_used_j"] == pytest.approx(5 * 0.040 * 3.7)


@pytest.mark.parametrize("override", ["board.chip=esp32", ESP32, "energy.profile=paper"])
def test_emulate_leaves_the_channel_to_the_firmware(emulate, override):
    done = emulate("radio.channel=13", override)
    assert (done.exit_code, done.stderr) == (0, "")


def test_emulate_holds_the_wiring_to_a_named_chip_alone(emulate):
    assert emulate(C3, on("ds18b20", 18)).exit_code == 0
    with pytest.raises(InputError, match="is 18, which belongs to the USB port"):
        emulate("board.chip=esp32-c3", on("ds18b20", 18))
