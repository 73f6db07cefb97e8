"""The BME280 and the SHT3x: the drivers against their makers' figures, and the devices against careless firmware."""

import json
from random import Random

import pytest

from emulator.board.sensors.bme280 import Trimming
from wsn3d.devices import BME280, SHT3x

BME = {"name": "air", "driver": "bme280", "sda": 8, "scl": 9}
SHT = {"name": "air", "driver": "sht3x", "sda": 8, "scl": 9}
# The worked example of Bosch's BMP280 datasheet, whose temperature and pressure the BME280 shares: registers from 0x88.
EXAMPLE_TRIMMING = "706b 4367 18fc 7d8e 43d6 d00b 270b 8c00 f9ff 8c3c f8c6 7017"
EXAMPLE_RAW = 519_888, 415_148


def test_the_bme280_driver_gives_the_results_of_boschs_worked_example(bench, runtime):
    node = bench(BME, runtime=runtime)
    node.devices[0].measure = lambda: (*EXAMPLE_RAW, 30_000)
    values = node.read()
    assert node.devices[0].registers[0x88:0xA0] == bytes.fromhex(EXAMPLE_TRIMMING)
    assert (values["air_temperature"], values["air_pressure"]) == (25.08, 1006.533)


def test_the_examples_intermediate_results_are_exact(bench, runtime):
    node = bench(BME, runtime=runtime)
    main = f"""
import wsn3d_drivers as drivers
trimming = {bytes.fromhex(EXAMPLE_TRIMMING)!r}
fine = drivers._fine_temperature({EXAMPLE_RAW[0]}, trimming)
print(fine, drivers._pressure({EXAMPLE_RAW[1]}, fine, trimming))
"""
    node.board.files["main.py"] = main.encode()
    node.fleet.run(2)
    # Bosch prints 25,767,236, from floating point. Its own 64-bit code gives this, which is 0.01 Pa less.
    assert node.board.console.split() == ["128422", "25767233"]


def test_the_devices_formulas_give_the_worked_example_too():
    celsius = Trimming().celsius(EXAMPLE_RAW[0])
    assert celsius == pytest.approx(25.08, abs=0.005)
    assert Trimming().pascals(EXAMPLE_RAW[1], celsius) == pytest.approx(100_653.27, abs=0.02)


def test_the_integer_compensation_follows_boschs_floating_point_over_the_whole_range(bench, runtime):
    """Humidity has no worked example, so this is its test. Some of the trimming values are negative."""
    node, stream = bench(BME, runtime=runtime), Random(1)
    device = node.devices[0]
    for _ in range(60):
        t, p, _ = (tuple(round(each * stream.uniform(0.95, 1.05)) for each in part) for part in Trimming())
        limits = (0, 100), (300, 400), (0, 40), (250, 350), (-60, 60), (-40, 40)
        device.trimming = trimming = Trimming(t, p, tuple(stream.randint(*each) for each in limits))
        device.write(b"\xe0\xb6")
        weather = stream.uniform(-39, 84), stream.uniform(0, 100), stream.uniform(301, 1099)
        device.celsius, device.humidity, device.pressure_hpa = weather
        found = list(node.read().values())
        raw_t, raw_p, raw_h = device.measure()
        celsius = trimming.celsius(raw_t)
        exact = celsius, trimming.percent(raw_h, celsius), trimming.pascals(raw_p, celsius) / 100
        assert found == pytest.approx(exact, abs=0.009)
        assert found == pytest.approx(weather, abs=0.03)


def test_the_humidity_trimming_is_packed_as_in_boschs_register_map():
    registers = Trimming(h=(75, 0x0166, 9, 0x141, -0x032, -30)).registers()
    assert (registers[0x88][0xA1 - 0x88], registers[0xE1].hex(" ")) == (75, "66 01 09 14 e1 fc e2")


@pytest.mark.parametrize(("humidity", "clipped"), [(-5, 0), (110, 100)])
def test_a_bme280s_humidity_stops_at_its_ends(bench, humidity, clipped):
    node = bench(BME)
    node.devices[0].humidity = humidity
    assert node.read()["air_humidity"] == clipped


def test_a_bme280_sleeps_after_its_reading(bench):
    node = bench(BME)
    node.read()
    assert node.devices[0].registers[0xF4] & 3 == 0


def test_a_bmp280_is_not_taken_for_one(bench):
    node = bench(BME)
    node.devices[0].registers[0xD0] = 0x58
    assert set(node.read().values()) == {None}
    assert "chip id is 0x58" in node.board.console


@pytest.mark.parametrize("fault", [{"celsius": 100}, {"pressure_hpa": 200}, {"trimming": Trimming(p=(0,) * 9)}])
def test_a_bme280_that_talks_nonsense_has_failed(bench, fault):
    node = bench(BME)
    vars(node.devices[0]).update(fault)
    if "trimming" in fault:
        node.devices[0].measure = lambda: (*EXAMPLE_RAW, 30_000)
    assert set(node.read().values()) == {None}


@pytest.mark.parametrize("entry", [BME, SHT])
def test_a_part_that_loses_power_while_it_converts_gives_no_stale_value(bench, entry):
    node = bench(entry | {"power_pin": 4})

    def glitch(pin, level):
        if (pin, level) == (4, 1):
            node.fleet.at(node.fleet.now_us + 18_000, lambda: node.board.pins.changed_at.update({4: 1}))

    assert None not in node.read().values()
    node.board.pins.on_change = glitch
    assert set(node.read().values()) == {None}


@pytest.mark.parametrize(
    ("answer", "values"),
    [
        ("beef92 beef92", [85.523, 74.585]),  # the datasheet's example of a CRC
        ("000081 ffffac", [-45, 100]),
        ("beee92 beef92", [None, None]),
        ("beef92 beef93", [None, None]),
        ("ffffff ffffff", [None, None]),
        ("000000 000000", [None, None]),
    ],
)
def test_the_sht3x_driver_checks_both_words_and_scales_them(bench, runtime, answer, values):
    node = bench(SHT, runtime=runtime)
    node.devices[0].measure = lambda: bytes.fromhex(answer)
    assert list(node.read().values()) == values


def test_parts_on_one_bus_and_on_two_are_told_apart_and_fail_alone(bench, runtime):
    entries = [BME, BME | {"address": 0x77}, SHT, SHT | {"address": 0x45}, SHT | {"sda": 6, "scl": 7}]
    node = bench(*(entry | {"name": f"s{n}"} for n, entry in enumerate(entries)), chip="esp32-c3", runtime=runtime)
    for number, device in enumerate(node.devices):
        device.celsius = -10.0 * number

    def temperatures():
        return [value for name, value in node.read().items() if name.endswith("temperature")]

    assert temperatures() == pytest.approx([0, -10, -20, -30, -40], abs=0.01)
    node.devices[2].present = False
    assert temperatures() == pytest.approx([0, -10, None, -30, -40], abs=0.01)


def talk(fleet, runtime, device, lines):
    """What each line gives on a board with that device, in hex; "nack" for an OSError."""
    main = f"""
import json, time
from binascii import hexlify
from machine import I2C, Pin
i2c, said = I2C(0, sda=Pin(21), scl=Pin(22)), []
for line in [{", ".join(f"lambda: {line}" for line in lines)}]:
    try:
        answer = line()
        if isinstance(answer, bytes):
            said.append(hexlify(answer).decode())
    except OSError:
        said.append("nack")
print(json.dumps(said))
"""
    net = fleet({"main.py": main}, {"a": (0, 0)}, runtime=runtime)
    net["a"].attach(device)
    net.run(2)
    return json.loads(net["a"].console)


def test_a_bme280_holds_its_reset_values_until_it_has_measured_and_latches_ctrl_hum(fleet, runtime):
    device = BME280()
    device.measure = lambda: (0x12345, 0x6789A, 0xBCDE)
    look = "i2c.readfrom_mem(0x76, 0xF3, 2) + i2c.readfrom_mem(0x76, 0xF7, 8)"
    force, wait = "i2c.writeto_mem(0x76, 0xF4, b'%')", "time.sleep_ms(10)"
    humidity_too_late = "i2c.writeto_mem(0x76, 0xF2, b'\\1')"
    assert talk(fleet, runtime, device, [force, humidity_too_late, look, wait, look, force, wait, look]) == [
        "0825" + "8000008000008000",
        "0024" + "6789a01234508000",
        "0024" + "6789a0123450bcde",
    ]


def test_an_sht3x_answers_once_and_only_when_it_is_ready(fleet, runtime):
    read, polled, stretched = "i2c.readfrom(0x44, 6)", "i2c.writeto(0x44, b'$\\0')", "i2c.writeto(0x44, b',\\6')"
    lines = [read, polled, "time.sleep_ms(14)", read, polled, "time.sleep_ms(2)", read, read, stretched, read]
    result = "beef92000081"
    assert talk(fleet, runtime, SHT3x(celsius=85.523, humidity=0), lines) == [*["nack"] * 3, result, "nack", result]


def test_a_device_does_not_answer_on_other_pins(fleet, runtime):
    assert talk(fleet, runtime, BME280(sda=22, scl=21), ["i2c.readfrom_mem(0x76, 0xD0, 1)"]) == ["nack"]
