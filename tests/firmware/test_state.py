"""What a node keeps in RTC memory and in NVS."""

import struct
from pathlib import Path
from zlib import crc32

import pytest

from node_firmware import records, schedule
from node_firmware.timing import SyncLayout

VERSION_1 = (Path(__file__).parents[1] / "release/v1/boards/every_field.rtc").read_bytes()
NOW_MS = 1_767_225_600_000
ADDED = {
    "clock.send_lead_ms": -1234,
    "clock.listen_lead_ms": 3_600_000,
    "contact_ms": NOW_MS,
    "peer": b"next",
    "is_peer_gateway": True,
    "silent_rounds": 254,
    "advertises_until_s": 4_000_000_000,
    "log.newest_s": 4_000_000_001,
    "log.unwritten": records.reading(b"self", 9, 8, 7, []),
    "requested_per_round": 200,
    "requested": bytes(range(16)),
    "queue": records.reading(b"kids", 6, 5, 4, [(1, 2)]) * 20,
}


def place(state, path):
    part, _, name = path.rpartition(".")
    return getattr(state, part) if part else state, name


def added(state):
    return {path: getattr(*place(state, path)) for path in ADDED}


def of_version_1(state):
    plain = {name: value for name, value in vars(state).items() if isinstance(value, int | bytes | dict)}
    radio = [getattr(state.radio, name) for name in ("sync_ms", "sent_ms", "sequence", "rejected", "ack_wait_ms")]
    parts = state.clock.save(), state.battery.save(), state.layout.to_bytes()
    return {name: value for name, value in plain.items() if name not in {*ADDED, "boot_ms"}}, radio, parts


def test_version_1_wakes_with_no_link_no_queue_and_an_empty_log(bench):
    fresh = added(bench.state)
    state = bench.wake(VERSION_1)
    assert (VERSION_1[0], state.is_cold, state.restarts, state.schedule_check) == (1, False, 300, 0xDEADBEEF)
    assert added(state) == fresh
    assert (state.peer, state.queue, state.log.newest_s) == (bytes(4), b"", 0)


def test_version_2_keeps_all_that_version_1_held_and_all_that_it_added(bench):
    state = bench.wake(VERSION_1)
    before = of_version_1(state)
    for path, value in ADDED.items():
        setattr(*place(state, path), value)
    state = bench.wake()
    assert (bench.rtc_memory[0], of_version_1(state), added(state)) == (2, before, ADDED)


def signed(data):
    return data + struct.pack(">I", crc32(data))


@pytest.mark.parametrize(
    "memory",
    [signed(b"\x03" + VERSION_1[1:-4]), signed(b"\x00" + VERSION_1[1:-4]), b"\x02" + VERSION_1[1:], VERSION_1[:-1]],
    ids=["a later version", "version 0", "a wrong checksum", "cut short"],
)
def test_memory_that_it_cannot_read_is_a_cold_start(bench, memory):
    state = bench.wake(memory)
    assert (state.is_cold, state.schedule, state.clock.last_set_ms) == (True, b"", 0)


def test_the_longest_schedule_displaces_the_rest_but_no_reading_of_the_nodes_own(bench, monkeypatch):
    monkeypatch.setattr(bench.module("node").sensors, "read", lambda *_: [(code, 1) for code in range(8)])
    taken = [bench.sense(NOW_MS // 1000 + 60 * number) for number in range(3)]
    state, longest, ranges = bench.state, bytes(schedule.MAX_BYTES), bytes(range(8 * records.MAX_RANGES))
    state.schedule, state.queue, state.requested = longest, ADDED["queue"], ranges
    state.note_restart("x" * 99)
    for number in range(records.MAX_TRIED):
        state.count_try(bytes([number]) * 4, True)
    state = bench.wake()
    assert (state.schedule, len(state.tried), state.queue, state.restart_cause) == (longest, 8, b"", b"x" * 20)
    assert state.requested == ranges[:24]
    assert Path("log/0").read_bytes() == b"".join(taken)


def test_the_schedule_outlasts_a_power_loss_but_not_a_new_identity(bench):
    state, data = bench.state, schedule.encode(7, 0, 0, [schedule.Duty(0, True, 50, [], [])])
    state.clock.step(NOW_MS, 0, 0)
    state.schedule, state.schedule_check, state.layout.round_ms = data, crc32(data), 900_000
    layout = state.layout.to_bytes()
    state.save_to_flash(True)
    state.schedule = b""
    state.save_to_flash(False)
    state = bench.lose_power()
    # With a check of 0 it asks for the schedule in the next sync, since this one may be out of date.
    assert (state.schedule, state.schedule_check, state.layout.to_bytes()) == (data, 0, layout)
    assert (state.replay_floor_ms, state.clock.last_set_ms) == (NOW_MS, 0)
    for change in ({"id": "b"}, {"key": "11" * 32}):
        state = bench.lose_power(**change)
        assert (state.schedule, state.layout.to_bytes(), state.replay_floor_ms) == (b"", SyncLayout().to_bytes(), 0)


def test_nvs_gives_nothing_for_a_new_name_and_keeps_what_was_saved_through_a_power_loss(bench):
    memory = bench.state.memory
    assert (memory.number("count"), memory.blob("words", 9)) == (0, b"")
    memory.save_number("count", -5)
    memory = bench.lose_power().memory
    assert memory.number("count") == -5
    memory.save_blob("words", b"abc")
    memory = bench.lose_power().memory
    assert [memory.blob("words", most_bytes) for most_bytes in (9, 3, 2)] == [b"abc", b"abc", b""]


def test_nvs_is_opened_once_in_a_boot_and_not_at_all_in_an_ordinary_wake(bench):
    bench.state.clock.step(NOW_MS, 0, 0)
    before = bench.nvs.handles
    bench.wake()
    bench.sense(NOW_MS // 1000)
    assert bench.nvs.handles == before
    bench.state.save_to_flash(True)
    bench.state.log.head()
    assert bench.nvs.handles == before + 1
