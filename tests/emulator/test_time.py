"""Time on a named chip: code, the library, flash, ticks, boots and the sleep timer."""

import re
import statistics
from itertools import pairwise

import pytest

from sink_controller.site.energy import EnergyProfile
from wsn3d import InputError

ESP32 = {"chip": "esp32"}
TIMED = """
import time
def us(job):
    began = time.ticks_us()
    job()
    return time.ticks_diff(time.ticks_us(), began)
"""
WORK = """
class Point:
    def __init__(self, x):
        self.x = x
def work():
    points = [Point(n) for n in range(200)]
    total = 0
    while points:
        total += points.pop().x * len(points)
print(us(work))
"""


def numbers(board):
    return [int(word) for word in re.findall(r"-?\d+", board.console)]


def test_code_takes_the_same_time_on_both_runtimes_and_none_without_a_chip(boards, tool):
    tool("micropython")

    def took_us(**options):
        net = boards(a=TIMED + WORK, options=options)
        net.run(5)
        return numbers(net["a"])[0]

    assert took_us() == 0
    assert 7000 < (usual_us := took_us(**ESP32)) < 14_000
    assert took_us(**ESP32, runtime="micropython") == usual_us
    assert took_us(**ESP32, cpu_scale=3) == pytest.approx(3 * usual_us, abs=3)


@pytest.mark.parametrize(
    ("chip", "job", "least_ms", "most_ms"),
    [
        ("esp32", "hashlib.sha256(bytes(60000)).digest()", 10, 10.5),
        ("esp32-c3", "hashlib.sha256(bytes(90000)).digest()", 1, 1.5),
        ("esp32", "hashlib.md5().update(bytes(60000))", 10, 10.5),
        ("esp32", "binascii.crc32(bytes(10000))", 2, 2.2),
        ("esp32", "json.loads('[' + '1, ' * 333 + '1]')", 8, 8.3),
        ("esp32", "gc.collect()", 1.8, 1.9),
        ("esp32", "__import__('struct')", 3, 12),
        ("esp32", "__import__('ustruct')", 0, 0.1),
        ("esp32", "save(bytes(50))", 1, 12),
        ("esp32", "save(bytes(3 * 4096))", 3 * 45 + 33, 3 * 45 + 45),
        ("esp32", "open('big', 'rb').read()", 15, 22),
        ("esp32-c3", "open('big', 'rb').read()", 6, 9),
    ],
)
def test_the_librarys_work_takes_its_time(run, chip, job, least_ms, most_ms):
    source = f"""{TIMED}
import binascii, gc, hashlib, json
def save(data):
    with open("log", "wb") as file:
        file.write(data)
print(us(lambda: {job}))"""
    net = run(a=source, files={"big": bytes(12_800)}, options={"chip": chip})
    assert least_ms <= numbers(net["a"])[0] / 1000 <= most_ms


@pytest.mark.parametrize(
    ("mode", "job", "in_job", "in_close"),
    [
        ("wb", "file.write(bytes(10_000))", 2, 1),  # the same bytes as before
        ("wb", "[file.write(bytes(1024)) for _ in range(16)]", 4, 0),
        ("ab", "file.write(b'x')", 0, 1),
        ("r+b", "file.write(b'x')", 0, 3),
        ("r+b", "(file.seek(5000), file.write(b'x'), file.seek(0), file.write(b'x'))", 2, 3),
        ("r+b", "file.read(1)", 0, 0),
    ],
)
def test_each_block_is_erased_as_it_is_written(run, mode, job, in_job, in_close):
    source = f"{TIMED}file = open('old', '{mode}')\nprint(us(lambda: {job}), us(file.close))"
    board = run(a=source, files={"old": bytes(10_000)}, options=ESP32)["a"]
    assert [round(took_us / 56_000) for took_us in numbers(board)] == [in_job, in_close]
    assert board.flash.erases == in_job + in_close


def test_a_change_that_is_refused_writes_nothing(run):
    source = f"""{TIMED}
import esp32, os
for call in (os.mkdir, "lib"), (os.remove, "no"), (os.rename, "no", "b"), (open, "no/b", "w"):
    print(us(lambda: [raises(OSError, *call) for _ in range(32)]) // 32)
raises(OSError, esp32.NVS("a").set_blob, "b", bytes(30_000))"""
    board = run(a=source, files={"lib/a": b""}, options=ESP32)["a"]
    assert board.flash.erases == 0 and all(1000 < took_us < 6000 for took_us in numbers(board))


def test_a_write_that_loses_its_power_half_way_is_not_saved(boards):
    net = boards(a="with open('log', 'wb') as file:\n    file.write(bytes(40000))", options=ESP32)
    net.run(0.4)
    net["a"].power_off()
    assert net["a"].files["log"] == b""
    net["a"].power_on()
    net.run(1)
    assert len(net["a"].files["log"]) == 40_000


def test_computing_costs_energy_and_delays_what_follows_it(boards, runtime):
    net = boards(
        a="#radio\nsum(n for n in range(20000))\ne.send(ALL, b'x')\nmachine.deepsleep()",
        options=ESP32 | {"runtime": runtime},
    )
    net.run(5)
    assert 0.1 < net["a"].seconds_by_state["listen"] - 0.05 < 0.2
    assert net.frames[0].time_us > 250_000


def test_a_timer_interrupts_a_loop_that_never_calls_the_board(run):
    source = """
        import machine, time
        fired = []
        began = time.ticks_us()
        machine.Timer(0).init(mode=0, period=25, callback=lambda _: fired.append(time.ticks_us()))
        while not fired:
            pass
        print(time.ticks_diff(fired[0], began))
    """
    assert 25_000 < numbers(run(a=source, options=ESP32)["a"])[0] < 26_000


def test_a_receive_ends_on_a_tick_but_its_stamp_and_a_sleep_are_exact(run):
    sender = """#radio
time.sleep_ms(300)
for _ in range(20):
    e.send(ALL, b"x")
    time.sleep_ms(23)
"""
    receiver = """#radio
seen = []
for _ in range(20):
    mac, _ = e.recv()
    seen.append((time.ticks_us(), e.peers_table[mac][1]))
e.recv(1)
seen.append((time.ticks_us(), 0))
began = time.ticks_us()
time.sleep_ms(13)
print(time.ticks_diff(time.ticks_us(), began), seen)
"""
    slept_us, *seen = numbers(run(a=sender, b=receiver, options=ESP32)["b"])
    ends_us, stamps_ms = seen[::2], seen[1:-1:2]
    assert 13_000 <= slept_us < 13_100
    assert all(min(off := (end_us - ends_us[0]) % 10_000, 10_000 - off) < 100 for end_us in ends_us)
    waits_ms = [end_us / 1000 - stamp_ms for end_us, stamp_ms in zip(ends_us, stamps_ms, strict=False)]
    assert 0 <= min(waits_ms) < 3 and 8 < max(waits_ms) < 11.1


def boot_ms(boards, library="", **options):
    net = boards(a="import library, time\nprint(time.ticks_ms())", files={"library.py": library}, options=options)
    net.run(5)
    return numbers(net["a"])[0]


def test_a_boot_takes_as_long_as_what_it_loads_unless_its_time_was_measured(boards):
    large = "# padding\n" * 1000
    assert boot_ms(boards, large) == 418
    assert 120 < (usual_ms := boot_ms(boards, **ESP32)) < 160
    assert boot_ms(boards, large, **ESP32) - usual_ms == pytest.approx(150 + 12, abs=5)
    assert boot_ms(boards, **ESP32, cpu_scale=2) == pytest.approx(2 * usual_ms, abs=2)
    measured = EnergyProfile.model_validate({"profile": "esp32", "boot_ms": 300})
    assert boot_ms(boards, large, **ESP32, cpu_scale=2, profile=measured) == 300


@pytest.mark.parametrize(("name", "fails"), [("absent", True), ("broken", True), ("sound", False), ("dht", False)])
def test_an_import_is_searched_for_until_it_succeeds(run, name, fails):
    source = f"""{TIMED}
def attempt():
    try:
        import {name}
    except ImportError:
        pass
print(us(attempt), us(attempt))"""
    files = {"lib/broken.py": "raise ImportError", "lib/sound.py": ""}
    first_us, second_us = numbers(run(a=source, files=files, options=ESP32)["a"])
    assert first_us > 3000 and second_us == pytest.approx(first_us if fails else 20, abs=20)


def sleep_errors_ppm(net, state):
    errors = {}
    for board in net:
        trace = list(board.power_trace)
        spans_us = [end - start for (start, name), (end, _) in pairwise(trace) if name == state]
        errors[board.id] = [(1e7 / span_us - 1) * 1e6 for span_us in spans_us]
    return errors


def sleepers(fleet, count, seconds, **options):
    source = "import machine\nmachine.lightsleep(10000)\nmachine.deepsleep(10000)"
    net = fleet({"main.py": source}, {str(n): (n, 0) for n in range(count)}, history=5000, **options)
    net.trace_power()
    net.run(seconds)
    return sleep_errors_ppm(net, "light_sleep"), sleep_errors_ppm(net, "deep_sleep")


def test_each_sleep_has_a_calibration_error_of_its_own(fleet):
    for errors in sleepers(fleet, 1, 8000, **ESP32):
        assert 300 < max(map(abs, errors["0"])) <= 375.2
        assert statistics.stdev(errors["0"]) == pytest.approx(375 / 6**0.5, rel=0.1)
    assert {error for errors in sleepers(fleet, 1, 100) for error in errors["0"]} == {0}


def test_light_and_deep_sleep_run_at_different_rates(fleet):
    light, deep = sleepers(fleet, 40, 300, drift_ppm=5000, **ESP32)
    gaps_ppm = [statistics.mean(light[name]) - statistics.mean(deep[name]) for name in light]
    assert -2200 < min(gaps_ppm) < -1500 and 1500 < max(gaps_ppm) < 2200


@pytest.mark.parametrize(("options", "message"), [({"chip": "esp8266"}, "esp32-s3"), ({"cpu_scale": 0}, "cpu_scale")])
def test_a_chip_or_a_scale_that_cannot_be_is_refused(fleet, options, message):
    with pytest.raises(InputError, match=message):
        fleet({"main.py": ""}, **options)
