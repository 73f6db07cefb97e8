import pytest

from sink_controller.messaging.calendar import Calendar, Round

MINUTE_MS = 60_000
JOINING = Calendar(join_round_ms=MINUTE_MS)


def test_one_long_joining_round_ends_on_the_clock():
    calendar = JOINING.changed(3 * MINUTE_MS, 15 * MINUTE_MS, 4)
    assert [calendar.round_at(minute * MINUTE_MS) for minute in (3, 4, 14, 15)] == [
        Round(-2, 3 * MINUTE_MS, MINUTE_MS, 1, 0),
        Round(-1, 4 * MINUTE_MS, 11 * MINUTE_MS, 1, 0),
        Round(-1, 4 * MINUTE_MS, 11 * MINUTE_MS, 1, 0),
        Round(0, 15 * MINUTE_MS, 15 * MINUTE_MS, 4, 3),
    ]


@pytest.mark.parametrize(("minute", "round_s", "start_minute"), [(14, 900, 15), (3, 700, 4), (3, 21_600, 360)])
def test_there_is_no_wait_on_the_boundary_or_for_rounds_that_do_not_divide_a_day(minute, round_s, start_minute):
    assert JOINING.changed(minute * MINUTE_MS, round_s * 1000, 1).start_ms(0) == start_minute * MINUTE_MS


@pytest.mark.parametrize("join_s", [60, 120, 420])
@pytest.mark.parametrize("rounds_s", [(900, 3600, 60), (700, 900, 450), (480, 7200, 900)])
def test_rounds_follow_without_a_gap_and_none_is_too_short_for_a_sync(join_s, rounds_s):
    calendar, now_ms = Calendar(join_round_ms=join_s * 1000), 1_000_000_000
    for round_s in rounds_s:
        calendar = calendar.changed(calendar.eras[-1].time_ms if calendar.eras else now_ms, round_s * 1000, 3)
        assert round_s == 700 or calendar.eras[-1].time_ms % (round_s * 1000) == 0
    now = calendar.round_at(now_ms)
    while now.start_ms <= calendar.eras[-1].time_ms:
        after = calendar.round_at(now.end_ms)
        assert (after.number, after.start_ms) == (now.number + 1, now.end_ms)
        assert after.length_ms >= 1000 * min(join_s, *rounds_s)
        assert after.length_ms == now.length_ms or now.to_sync == 0  # Only a sync can announce a change.
        now = after


def test_a_stored_calendar_that_is_off_the_clock_reads_as_it_was_written():
    era = {"first_round": 0, "time_ms": 4 * MINUTE_MS, "round_ms": 15 * MINUTE_MS, "sync_rounds": 2}
    calendar = Calendar.model_validate({"join_round_ms": MINUTE_MS, "eras": [era]})
    assert [calendar.round_at(minute * MINUTE_MS).number for minute in (2, 3, 4, 18, 19)] == [-2, -1, 0, 0, 1]


def test_a_last_joining_round_needs_a_round_0():
    with pytest.raises(ValueError, match="needs an era"):
        Calendar(join_round_ms=MINUTE_MS, last_join_round_ms=MINUTE_MS)
