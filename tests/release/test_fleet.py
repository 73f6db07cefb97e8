"""Emulated boards that hold the first release's firmware, or what it remembered, under today's host."""

import json
import zipfile

import pytest

from sink_controller.flashing.firmware import installed_files
from wsn3d import devices

PLACES = {"east": (0, 0), "a": (80, 0), "b": (160, 0), "c/ü": (-60, 0)}
# The thermometer of c/ü is not plugged in.
VALUES = {
    "a": {"soil": 50, "air_temperature": 12.5, "air_humidity": 78},
    "b": {"soil": 50, "water": -3.25, "depth": 33.125},
    "c/ü": {"soil": 50, "water": None},
}
# This boot.py runs once. It puts back what a board held, and sleeps until its clock reads what it then did.
RESTORE = """
import esp32, machine, os, time
os.remove("boot.py")
for space, key, blob in {nvs!r}:
    nvs = esp32.NVS(space)
    nvs.set_blob(key, blob)
    nvs.commit()
machine.RTC().memory({rtc_memory!r})
machine.deepsleep({wakes_ms} - time.ticks_ms())
"""


@pytest.fixture
def saved(golden):
    return golden("boards/state.json")


@pytest.fixture
def image(v1, saved):
    """image("a", is_new) is a board's files: the release's settings and driver, with its firmware or today's."""
    with zipfile.ZipFile(v1 / "firmware.zip") as archive:
        old = {name: archive.read(name) for name in archive.namelist()}

    def files(name, is_new):
        settings = v1 / "boards" / saved["boards"][name]["settings"]
        new = dict(installed_files("gateway" if name == "east" else "node"))
        return (new if is_new else old) | {"settings.json": settings, "driver_depth.py": v1 / "scenarios/depth.py"}

    return files


def restoring(board):
    nvs = [(space, key, bytes.fromhex(blob)) for space, key, blob in board["nvs"]]
    wakes_ms = (board["wakes_us"] - board["powered_us"]) // 1000
    return {"boot.py": RESTORE.format(nvs=nvs, rtc_memory=bytes.fromhex(board["rtc_memory"]), wakes_ms=wakes_ms)}


def wire_up(boards):
    for board in boards:
        board.attach(devices.AnalogSensor(34, 1.75, power_pin=25))
        board.attach(devices.AnalogSensor(35, 2.09))
    boards["a"].attach(devices.DHT22(4, 12.5, 78))
    boards["b"].attach(devices.DS18B20(5, -3.25))


def start(host, boards, start_ms):
    gateway = boards["east"]
    gateway.on_serial = lambda data: gateway.serial_write(host.feed(data))
    host.start_controller()
    host.start_bridge(lambda: start_ms + boards.now_us // 1000)


def run_through(number, host, boards):
    for _ in range(60):
        boards.run(30)
        host.pump()
        if any(batch["round"] == number for batch in host.payloads("sink/east/batch")):
            return
    pytest.fail(f"round {number} never came")


def assert_delivered(host, rounds):
    for name, values in VALUES.items():
        readings = host.payloads(f"node/{name.replace('/', '%2F')}/reading")
        found = [(each["round"], each["values"]) for each in readings if each["round"] in rounds]
        assert found == [(number, values) for number in rounds], name
    assert host.spool.count() == 0
    assert not any(answer["refused"] for answer in host.payloads("sink/east/ack"))


def last_reports(host):
    return {report["node"]: report for batch in host.payloads("sink/east/batch") for report in batch["reports"]}


def restarts(host):
    batches = host.payloads("sink/east/batch")
    return {(each["node"], each["count"], each["why"]) for batch in batches for each in batch["restarts"]}


@pytest.mark.parametrize("reflashed", [(), ("a",), ("east", "b")], ids=["all old", "a new relay", "a new gateway"])
def test_a_fleet_flashed_from_the_release_joins_and_delivers(reflashed, fleet, image, saved, new_host):
    boards = fleet(lambda name: image(name, name in reflashed), PLACES)
    wire_up(boards)
    start(new_host, boards, saved["start_ms"])
    run_through(6, new_host, boards)
    assert_delivered(new_host, range(7))
    parents = {name: report["parent"] for name, report in last_reports(new_host).items()}
    assert parents == {"a": "east", "b": "a", "c/ü": "east"}


@pytest.fixture
def carry_on(fleet, image, saved, old_host):
    """carry_on(is_new) is the fleet as the release left it in round 10, with the host resuming from its folder."""

    def build(is_new):
        boards = fleet(lambda name: image(name, is_new) | restoring(saved["boards"][name]))
        for name in VALUES:
            board = boards.add_node(name, PLACES[name], powered=False)
            boards.at(saved["boards"][name]["powered_us"], board.power_on)
        boards.run(saved["stopped_us"] / 1e6)
        boards.add_node("east", PLACES["east"], firmware=image("east", is_new))
        wire_up(boards)
        start(old_host, boards, saved["start_ms"])
        return boards

    return build


@pytest.mark.parametrize("is_new", [False, True], ids=["the release's firmware", "today's firmware"])
def test_a_sleeping_fleet_carries_on_without_losing_a_round(is_new, carry_on, old_host):
    # Rounds 11 to 14 come before the next sync, so the nodes have only their RTC memory to go by.
    run_through(16, old_host, carry_on(is_new))
    assert_delivered(old_host, range(10, 17))
    energies_j = [each["remaining_j"] for each in old_host.payloads("node/a/energy") if each["round"] == 11]
    assert energies_j == [pytest.approx(26_633.51, abs=0.1)]
    # The host knows these schedules by their checksums.
    assert {name: report["schedule"] for name, report in last_reports(old_host).items()} == {"a": 1, "b": 1, "c/ü": 2}
    assert restarts(old_host) == set()


def test_todays_firmware_takes_its_counts_from_the_releases_flash_after_a_power_cut(carry_on, old_host):
    boards = carry_on(True)
    before_j = boards["a"].energy_used_j
    for name in VALUES:
        boards[name].reboot()
    run_through(16, old_host, boards)
    assert_delivered(old_host, range(15, 17))
    assert restarts(old_host) == {("a", 2, "power-on"), ("b", 2, "power-on"), ("c/ü", 3, "power-on")}
    reports = last_reports(old_host)
    assert {name: report["battery_changes"] for name, report in reports.items()} == {"a": 0, "b": 0, "c/ü": 1}
    # A board that had forgotten would count down from a full 26,640 J.
    left_j = 26_633.76 - (boards["a"].energy_used_j - before_j)
    assert old_host.payloads("node/a/energy")[-1]["remaining_j"] == pytest.approx(left_j, abs=2)


READ_MEMORY = """
import json, time
from wsn3d_node import Settings, State

state = State(Settings())
settings, radio, clock, battery = state.settings, state.radio, state.clock, state.battery
state.save()
set_ms, cause, weak = clock.last_set_ms, state.restart_cause.decode(), state.accepts_weak_parent
print(json.dumps({
    "jobs": [state.done_ms, state.search_ms, state.searches, state.missed_syncs, state.level, weak],
    "troubles": [state.restarts, state.crashes, cause, state.hung, state.sensor, state.hung_syncs],
    "links": [[peer.decode(), counts] for peer, counts in state.tried.items()],
    "radio": [radio.sync_ms, radio.sent_ms, radio.sequence, radio.rejected, radio.start_ms, radio.ack_wait_ms],
    "clock": [(clock.now_ms() - time.time_ns() // 1000000), set_ms, clock.errors_to_send(set_ms + 20000)],
    "timer": [clock.plan_sleep(60000), state.boot_ms],
    "battery": [battery.left_pj, battery.counted_us, battery.changes],
    "schedule": [state.schedule_check, state.schedule.hex(), state.layout.to_bytes().hex()],
    "board": [settings.id, settings.is_gateway, settings.channel, settings.long_range, settings.led_pin],
    "cell": [settings.battery_uj, settings.battery_pin, settings.divider_permille, settings.battery_curve[1]],
    "power": [settings.cpu_uw, settings.listen_uw, settings.send_uw, settings.light_sleep_uw, settings.deep_sleep_uw],
    "times": [settings.sense_ms, settings.boot_ms, settings.radio_start_ms],
    "charges": [settings.sense_nj, settings.receive_nj, settings.send_nj],
}))
"""


def test_todays_firmware_reads_every_field_of_the_settings_and_rtc_memory(v1, golden, fleet, image):
    memory, wire = (v1 / "boards/every_field.rtc").read_bytes(), golden("wire/records.json")
    files = {"boot.py": RESTORE.format(nvs=[], rtc_memory=memory, wakes_ms=2000), "main.py": READ_MEMORY}
    boards = fleet(image("a", True) | files, {"a": (0, 0)})
    boards.run(5)
    assert json.loads(boards["a"].console.splitlines()[-1]) == {
        "jobs": [1_748_757_601_000, 1_748_757_602_000, 3, 4, 6, 1],
        "troubles": [300, 2, "watchdog", 5, 7, 71],
        "links": [["peer", [9, 8]]],
        "radio": [1_748_757_603_000, 1_748_757_604_000, 65_000, 11, 52, 16],
        "clock": [1_748_757_605_000, 1_748_757_606_000, [18, 10]],
        "timer": [60_090, 421],
        "battery": [12_345_678_901_234_567, 987_654_321, 12],
        "schedule": [0xDEADBEEF, wire["schedule"], wire["terms"]],
        "board": ["a", False, 6, False, 2],
        "cell": [26_640_000_000, 35, 2000, [3600, 50]],
        "power": [148_000, 370_000, 888_000, 3082, 159],
        "times": [376, 418, 49],
        "charges": [256_000, 128_000, 512_000],
    }
    # Version 2 has 39 more bytes after the layout, and the release's state gives them all as zero.
    assert boards["a"].rtc_memory[:-4] == b"\x02" + memory[1:167] + bytes(39) + memory[167:-4]
