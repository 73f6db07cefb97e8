"""A node's log of its readings, and the answers that it gives to requests."""

import errno
import io
import struct
from pathlib import Path

import pytest

from benchmarks.flash_wear import Littlefs
from node_firmware import records

START_S, ROUND_S, DAY_S = 1_767_225_600, 900, 86_400
READING_BYTES = 24
PER_SEGMENT = 168  # 42 writes of 4 readings. One more would pass 4,096 bytes.
ALL = (0, 0xFFFFFFFF)


def at(number):
    return START_S + number * ROUND_S


def sense(bench, numbers):
    return [bench.sense(at(number)) for number in numbers]


def ask(bench, per_round, *ranges):
    """The numbers of the readings that it sends, round by round, until the request is done."""
    state, rounds = bench.state, []
    state.requested_per_round, state.requested = records.parse_request(records.request(b"node", per_round, ranges))
    while state.requested:
        found, state.requested = bench.module("repair").next_readings(state)
        rounds.append([(records.time_of(reading) - START_S) // ROUND_S for reading in records.split(b"".join(found))])
        assert len(rounds) < 200, "the request never ends"
    return rounds


def held(bench):
    return [number for found in ask(bench, 255, ALL) for number in found]


def previous_s(reading):
    return records.parse_reading(reading)[1]


def sizes():
    return {path.name: path.stat().st_size for path in Path("log").glob("*")}


@pytest.fixture
def small_ring(bench, monkeypatch):
    monkeypatch.setattr(bench.module("log"), "SEGMENTS", 3)


@pytest.fixture
def small_flash(bench, monkeypatch):
    """A real littlefs, with room for about four segments."""
    files = Littlefs(blocks=9)
    monkeypatch.setattr(bench.module("log"), "os", files)
    for name in ("log", "repair"):
        monkeypatch.setattr(bench.module(name), "open", files.open, raising=False)
    return files


def test_each_reading_names_the_one_before_and_comes_back_byte_for_byte(bench):
    taken = []
    for number in (0, 1, 2, 7, 8, 9):
        taken += sense(bench, [number])
        bench.wake()
    assert [previous_s(reading) for reading in taken] == [0, at(0), at(1), at(2), at(7), at(8)]
    bench.state.requested_per_round, bench.state.requested = 9, struct.pack(">II", *ALL)
    assert bench.module("repair").next_readings(bench.state) == ([b"".join(taken)], b"")


def test_flash_is_written_for_every_fourth_reading_and_the_node_knows_beforehand(bench):
    seen = []
    for number in range(8):
        is_due = bench.state.log.is_write_next()
        sense(bench, [number])
        seen.append((is_due, sum(sizes().values()) // READING_BYTES))
    assert seen == [(False, 0)] * 3 + [(True, 4)] + [(False, 4)] * 3 + [(True, 8)]


@pytest.mark.parametrize("count", [0, 3, 4, 5, 6, 7, 8, PER_SEGMENT, PER_SEGMENT + 3, PER_SEGMENT + 4])
def test_a_power_loss_costs_at_most_three_readings_and_the_chain_skips_them(bench, count):
    sense(bench, range(count))
    bench.lose_power()
    kept = count - count % 4
    assert held(bench) == list(range(kept))
    assert previous_s(bench.sense(at(count))) == (at(kept - 1) if kept else 0)


def test_a_segment_never_outgrows_its_flash_block(bench):
    sense(bench, range(2 * PER_SEGMENT + 4))
    assert sizes() == {"0": 4032, "1": 4032, "2": 96}


def test_the_ring_holds_thirty_days_of_24_values(bench, monkeypatch):
    monkeypatch.setattr(bench.module("node").sensors, "read", lambda *_: [(code, 1) for code in range(24)])
    end = 40 * 96  # once round the ring, and just as a segment has been emptied
    sense(bench, range(end))
    bench.wake()
    assert held(bench)[-30 * 96 :] == list(range(end - 30 * 96, end))
    assert max(sizes().values()) <= 4096


@pytest.mark.parametrize("counts", [(32, 1), (1, 32)])
def test_every_fourth_reading_is_written_though_new_settings_change_their_length(bench, monkeypatch, counts):
    for count, numbers in zip(counts, ([0], range(1, 7)), strict=True):
        monkeypatch.setattr(bench.module("node").sensors, "read", lambda *_, count=count: [(300, 1)] * count)
        sense(bench, numbers)
    bench.lose_power()
    assert held(bench) == [0, 1, 2, 3]


def test_a_full_ring_overwrites_its_oldest_segment_and_says_from_when_it_holds(bench, small_ring):
    oldest_s = bench.module("repair").oldest_s
    sense(bench, range(3 * PER_SEGMENT - 1))
    assert (oldest_s(bench.state.log), held(bench)[0]) == (0, 0)
    sense(bench, [3 * PER_SEGMENT - 1])
    assert (oldest_s(bench.state.log), held(bench)[0]) == (at(PER_SEGMENT), PER_SEGMENT)
    end = 7 * PER_SEGMENT + 8
    sense(bench, range(3 * PER_SEGMENT, end))
    log = bench.lose_power().log
    assert (oldest_s(log), log.newest_s, len(sizes())) == (at(5 * PER_SEGMENT), at(end - 1), 3)
    assert held(bench) == list(range(5 * PER_SEGMENT, end))
    assert ask(bench, 9, (at(5), at(9)), (at(5), at(5 * PER_SEGMENT + 1))) == [[840, 841]]


@pytest.mark.parametrize("segments", [128, 6])
def test_a_full_flash_costs_the_oldest_segments_and_the_log_goes_on(bench, small_flash, monkeypatch, capsys, segments):
    monkeypatch.setattr(bench.module("log"), "SEGMENTS", segments)
    for end in range(100, 2001, 100):
        sense(bench, range(end - 100, end))
        log, numbers = bench.lose_power().log, held(bench)
        assert numbers == list(range(log.first() * PER_SEGMENT, end))
        assert bench.module("repair").oldest_s(log) == (at(numbers[0]) if numbers[0] else 0)
        assert len(numbers) >= min(end, 3 * PER_SEGMENT)
    assert "cannot write" not in capsys.readouterr().out


def test_a_full_flash_gives_up_a_forgotten_log_before_any_of_the_new_one(bench, small_flash):
    sense(bench, range(5000, 5000 + 5 * PER_SEGMENT))
    sense(bench, range(3 * PER_SEGMENT))
    assert held(bench) == list(range(3 * PER_SEGMENT))
    assert bench.module("repair").oldest_s(bench.state.log) == at(0)


def test_a_log_with_nothing_left_in_flash_says_that_it_starts_in_rtc_memory(bench):
    sense(bench, [1000, 0, 1])
    assert bench.module("repair").oldest_s(bench.state.log) == at(0)


def test_a_request_spans_segments_and_ends_in_rtc_memory(bench):
    end = 3 * PER_SEGMENT + 6
    sense(bench, range(end))
    rounds = ask(bench, 100, (at(170), at(end + 50)))
    assert [len(found) for found in rounds] == [100, 100, 100, 39]
    assert [number for found in rounds for number in found] == list(range(171, end))


@pytest.mark.parametrize("number", [0, *(n * PER_SEGMENT + step for n in range(1, 5) for step in (-1, 0, 1))])
def test_a_range_leaves_out_its_first_time_and_includes_its_second(bench, number):
    sense(bench, range(4 * PER_SEGMENT + 4))
    assert ask(bench, 5, (at(number - 1), at(number))) == [[number]]


def test_a_request_takes_no_large_piece_of_the_heap(bench, monkeypatch):
    sense(bench, range(2 * PER_SEGMENT))
    repair, sizes_read = bench.module("repair"), []

    class Measured(io.FileIO):
        def read(self, size=-1):
            sizes_read.append(len(data := super().read(size)))
            return data

    monkeypatch.setattr(repair, "open", Measured, raising=False)
    bench.state.requested_per_round, bench.state.requested = 255, struct.pack(">II", *ALL)
    runs, _ = repair.next_readings(bench.state)
    assert max(*sizes_read, *map(len, runs)) <= 256
    assert (len(runs), len(b"".join(runs))) == (32, 255 * READING_BYTES)


def test_ranges_share_a_round_and_an_empty_one_takes_no_share(bench):
    sense(bench, range(40))
    ranges = (at(1), at(3)), (at(5), at(5) + 9), (at(9), at(13)), (at(30), at(31))
    assert ask(bench, 3, *ranges) == [[2, 3, 10], [11, 12, 13], [31]]


def test_a_share_that_was_not_handed_on_is_offered_again(bench):
    sense(bench, range(8))
    bench.state.requested_per_round, bench.state.requested = 2, struct.pack(">II", *ALL)
    first = bench.module("repair").next_readings(bench.state)
    assert bench.module("repair").next_readings(bench.wake()) == first
    assert first[1] == struct.pack(">II", at(1), 0xFFFFFFFF)


def test_readings_from_when_the_board_was_another_node_are_not_sent(bench):
    sense(bench, range(8))
    bench.lose_power(id="b")
    assert previous_s(sense(bench, range(8, 13))[0]) == 0
    assert held(bench) == [8, 9, 10, 11, 12]


@pytest.mark.parametrize("tail", [bytes(30), b"\xff" * 30, bytes([READING_BYTES, records.READING, 1])])
def test_rubbish_at_the_end_of_a_segment_is_passed_over(bench, tail):
    sense(bench, range(8))
    Path("log/0").write_bytes(Path("log/0").read_bytes() + tail)
    assert bench.lose_power().log.newest_s == at(7)
    assert held(bench) == list(range(8))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EIO], ids=["full", "failing"])
def test_a_flash_that_refuses_costs_only_those_readings_and_does_not_stop_the_node(bench, monkeypatch, capsys, code):
    def refuse(*_):
        raise OSError(code)

    sense(bench, range(4))
    with monkeypatch.context() as broken:
        for name in ("log", "repair"):
            broken.setattr(bench.module(name), "open", refuse, raising=False)
        taken = sense(bench, range(4, 13))
        assert held(bench) == [12]
    assert [previous_s(reading) for reading in taken] == [at(number) for number in range(3, 12)]
    assert capsys.readouterr().out.count("cannot write the log") == 2
    sense(bench, range(13, 16))
    bench.lose_power()
    assert held(bench) == [0, 1, 2, 3, 12, 13, 14, 15]


def test_times_that_come_again_are_sent_but_not_logged_twice(bench):
    sense(bench, range(10))
    again = sense(bench, range(6, 12))
    assert [previous_s(reading) for reading in again] == [at(n) - 1 for n in range(6, 10)] + [at(9), at(10)]
    assert held(bench) == list(range(12))


@pytest.mark.parametrize(("back_s", "kept"), [(DAY_S, 6), (DAY_S + 1, 1)])
def test_only_a_clock_set_back_by_over_a_day_starts_the_log_afresh(bench, back_s, kept):
    sense(bench, range(6))
    bench.sense(at(5) - back_s)
    assert len(held(bench)) == kept


def test_a_log_from_the_future_stays_forgotten_through_a_power_loss(bench):
    sense(bench, range(1000, 1000 + PER_SEGMENT + 6))
    assert previous_s(bench.sense(at(0))) == 0
    assert (bench.lose_power().log.newest_s, held(bench)) == (0, [])
    sense(bench, range(1, 6))
    log = bench.lose_power().log
    assert (bench.module("repair").oldest_s(log), log.newest_s, held(bench)) == (at(1), at(4), [1, 2, 3, 4])
