import random
from itertools import pairwise

import pytest

from sink_controller.service.holes import MAX_FUTILE_REQUESTS, MAX_HOLES, Holes, merged, rounds_in
from sink_controller.service.repair import share_out


def holes_after(*readings):
    holes = Holes()
    assert not any(holes.take_reading(*each) for each in readings)
    return holes


@pytest.mark.parametrize("seed", range(20))
def test_in_any_order_and_with_repeats_the_holes_are_what_has_not_come(seed):
    chance = random.Random(seed)
    log = list(pairwise([0, *sorted(chance.sample(range(1, 1000), 60))]))
    came = chance.choices(log, k=70)
    holes = holes_after(*came)
    assert not holes.take_log(0, log[-1][1])
    missing = [each for each in log if each not in came]
    assert [each for each in log if any(after < each[1] <= last for after, last in holes.intervals)] == missing
    assert not any(holes.take_reading(*each) for each in missing)
    assert holes.intervals == []


def test_a_hole_after_one_that_was_given_up_gets_all_its_requests():
    holes = holes_after((0, 10), (20, 30))
    for start_s in (30, 50):
        assert [holes.note_request() for _ in range(MAX_FUTILE_REQUESTS)] == [[]] * MAX_FUTILE_REQUESTS
        assert holes.note_request() == [(start_s - 20, start_s - 10)]
        holes.take_reading(start_s + 10, start_s + 20)


def test_too_many_holes_are_merged_and_none_is_forgotten():
    log = list(pairwise(range(1001)))
    holes = holes_after(*log[1::2])
    assert len(holes.intervals) == MAX_HOLES
    assert all(any(after < time_s <= last for after, last in holes.intervals) for _, time_s in log[::2])
    assert not any(holes.take_reading(*each) for each in log)
    assert holes.intervals == []


def test_what_a_power_loss_or_an_erasure_took_is_given_up():
    holes = holes_after((0, 10), (40, 50))
    assert holes.take_reading(30, 90) == [(30, 40)]
    assert holes.intervals == [(10, 30)]
    assert holes.take_reading(0, 200) == [(10, 30)]
    assert holes.intervals == []


def test_a_hole_is_given_up_once_all_that_is_left_of_it_is_overwritten():
    holes = holes_after((0, 10), (40, 50))
    assert holes.take_log(40, 50) == []
    holes.take_reading(30, 40)
    assert holes.take_log(40, 50) == [(10, 30)]


def test_only_requests_that_bring_nothing_give_a_hole_up():
    holes = holes_after((0, 10), (30, 40), (50, 60))
    assert not any(holes.note_request() for _ in range(MAX_FUTILE_REQUESTS))
    holes.take_reading(10, 20)
    assert not any(holes.note_request() for _ in range(MAX_FUTILE_REQUESTS))
    assert [holes.note_request() for _ in range(3)] == [[(20, 30)], [(40, 50)], []]


def test_an_earlier_run_is_not_missed_and_a_rewind_forgets_the_future():
    holes = Holes()
    holes.start_after(599)
    holes.take_reading(720, 780)
    assert rounds_in(holes.intervals, 60_000) == 3
    holes.take_log(0, 9000)
    assert holes.rewound(779) == Holes(779, [(599, 720)])


def test_the_narrowest_gaps_are_closed():
    assert merged([(0, 1), (2, 3), (50, 51), (60, 61), (63, 64)], 3) == [(0, 3), (50, 51), (60, 64)]


def test_what_one_node_does_not_need_goes_to_the_others():
    assert share_out({"a": 255, "b": 2, "c": 255}, 21, 0) == {"a": 9, "b": 2, "c": 10}


def test_too_many_nodes_take_turns():
    turns = [share_out(dict.fromkeys("abcde", 9), 2, turn) for turn in range(3)]
    assert ["".join(name * share for name, share in turn.items()) for turn in turns] == ["ab", "cd", "ae"]
