import random
from itertools import combinations

import pytest

from sink_controller.messaging.calendar import Calendar, iso_time
from sink_controller.messaging.schedules import Duty, Send
from sink_controller.messaging.topics import Topics
from sink_controller.service.timeline import Entry, Timeline, count_fitting, duties_of, same_from
from sink_controller.service.timetable import Hop, Limits, Timetable, make_timetable
from sink_controller.sync_layout import lay_out, shortest_round_ms


def random_flows(seed):
    """Points nearer the origin than their senders, two sinks, and nodes that split their packets."""
    draw = random.Random(seed)
    places = {"s": 0j, "t": 30j} | {f"n{i}": complex(draw.uniform(0, 300), draw.uniform(0, 300)) for i in range(60)}
    near = {a: [b for b in places if b != a and abs(places[a] - places[b]) < 90] for a in places}
    order = sorted((name for name in places if name[0] == "n"), key=lambda name: abs(places[name]))
    routed, hops = ["s", "t"], []
    for name in order:
        options = [peer for peer in near[name] if peer in routed]
        if options:
            routed.append(name)
            hops += [Hop(name, peer, draw.randint(1, 90)) for peer in draw.sample(options, min(2, len(options)))]
    return hops, near


@pytest.mark.parametrize("seed", range(8))
def test_children_send_first_and_no_two_links_in_a_slot_can_hear_each_other(seed):
    hops, near = random_flows(seed)
    table = make_timetable((), hops, Limits(near, 600_000, 750, 16))
    assert sorted(hop[:3] for hop in table.hops) == sorted(hop[:3] for hop in hops)
    assert all(hop.slot * table.slot_ms >= 750 for hop in table.hops)
    for a, b in combinations(table.hops, 2):
        if a.receiver == b.sender:
            assert a.slot + a.slots <= b.slot
        assert b.receiver != a.sender
        if a.slot < b.slot + b.slots and b.slot < a.slot + a.slots:
            assert not {a.sender, a.receiver, *near[a.sender], *near[a.receiver]} & {b.sender, b.receiver}


def test_links_far_apart_share_a_slot():
    near = {"a": ["s"], "s": ["a"], "b": ["t"], "t": ["b"]}
    table = make_timetable("ab", [Hop("a", "s", 1), Hop("b", "t", 1)], Limits(near, 60_000, 0, 16))
    assert [hop.slot * table.slot_ms for hop in table.hops] == [100, 100]  # as soon as the radio has started


@pytest.mark.parametrize(("round_ms", "slot_ms", "fits"), [(12_000, 50, True), (8000, 30, True), (4000, 30, False)])
def test_slots_shrink_until_a_crowd_fits_the_round(round_ms, slot_ms, fits):
    table = make_timetable((), [Hop(str(n), "s", 1) for n in range(100)], Limits({}, round_ms, 0, 16))
    assert (table.slot_ms, table.fits(round_ms)) == (slot_ms, fits)


def sends(to, first_round=0):
    return Entry(first_round, 10, Timetable(("a",), (Hop("a", to, 1, slot=1),)))


def test_a_node_is_told_only_where_its_work_changes():
    entries = [sends("s", 0), sends("s", 10), Entry(20, 10, Timetable()), sends("t", 30)]
    duties = duties_of("a", entries, 5)
    assert [(duty.first_round, [send.to for send in duty.send]) for duty in duties] == [
        (5, ["s"]),
        (20, []),
        (30, ["t"]),
    ]
    assert same_from(25, duties, duties_of("a", entries[2:], 25))
    assert not same_from(25, duties, duties_of("a", entries[2:3], 25))


def test_a_plan_is_in_force_until_the_next():
    timeline = Timeline([sends("s", 0), sends("t", 50)])
    assert [(entry.first_round, a, b) for entry, a, b in timeline.spans(40, 900)] == [(0, 40, 50), (50, 50, 900)]
    assert timeline.at(-1).hops == ()


def test_plans_that_would_overflow_rtc_memory_are_counted_out():
    assert Duty(sense=True, send=[Send(to="s", slot=1)]).wire_bytes() == 21
    assert count_fitting([sends("s", 10 * n) for n in range(200)]) == (1740 - 6) // 21


def test_a_new_era_starts_as_a_sync_ends_and_keeps_the_count_of_rounds():
    calendar = Calendar(join_round_ms=60_000).changed(130_000, 60_000, 20)
    assert (calendar.start_ms(0), calendar.round_at(179_999).number) == (180_000, -1)
    assert calendar.sync_round(180_000).number == 19
    longer = calendar.changed(calendar.start_ms(25), 300_000, 4)
    assert longer.start_ms(40) == calendar.start_ms(40)
    assert longer.round_at(longer.start_ms(41) + 3 * 300_000).number == 44
    assert [longer.sync_round(longer.start_ms(number)).number for number in (40, 41)] == [40, 44]
    assert iso_time(longer.start_ms(41)) == "1970-01-01T00:45:00Z"  # Round 40 fills the two minutes until then.


@pytest.mark.parametrize("shape", [[1], [1, 1, 1], [22, 24, 4], [109, 155, 89, 16], [5] * 30])
@pytest.mark.parametrize("schedule_bytes", [0, 40_000])
def test_a_sync_fits_its_half_of_the_round_and_reaches_past_the_deepest_node(shape, schedule_bytes):
    room_ms = shortest_round_ms(shape) // 2
    layout = lay_out(shape, schedule_bytes, room_ms)
    assert layout.length_ms(len(shape)) <= room_ms
    assert layout.levels > len(shape)


@pytest.mark.parametrize("name", ["007", "a/b", "+", "#", "100%2F", "é 'x'"])
def test_any_id_is_one_level_of_a_topic(name):
    topics = Topics("net/1")
    topic = topics.node(name, "reading")
    assert topic.count("/") == 4
    assert not set("+#") & set(topic)
    assert topics.split(topic) == (name, "reading")
