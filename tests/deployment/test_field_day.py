"""Install mode: boards are switched on one by one, each further out than the last."""

import pytest

SLOW = {"k": "all", "round_s": 600, "sync_rounds": 6}


@pytest.fixture
def day(make_rig):
    rig = make_rig(install=True, real_boards=True, plan=SLOW)
    for node in "abcd":
        rig.fleet[node].power_off()
    return rig


def switch_on(rig, node):
    """Returns the LED's blinks in the next two minutes."""
    blinks = []
    rig.fleet[node].pins.on_change = lambda pin, level: blinks.append(pin) if level else None
    rig.fleet[node].power_on()
    rig.run(2)
    return blinks


@pytest.mark.parametrize("pause_s", [7, 31])
def test_each_node_joins_within_two_minutes_and_says_so_on_its_led(day, pause_s):
    for node, parent in [("a", "east"), ("b", "a"), ("c", "b"), ("d", "east")]:
        day.fleet.run(pause_s)
        assert switch_on(day, node)[:3] == [2, 2, 2]
        state = day.store.nodes()[node]
        assert (state.health, state.parent) == ("well", parent)
        assert -90 < state.rssi_dbm < 0
    day.run(12)
    day.run_to_round(day.round)
    day.assert_whole(day.round - 1, day.round)
    day.assert_none_lost()


def test_a_node_joins_as_fast_when_the_controller_has_given_up_waiting_for_a_first(day):
    day.run(40)
    assert day.controller.status.round_0_time
    assert switch_on(day, "a")
    day.run_to_round(day.round + 4)
    day.assert_whole(day.round, day.round, "a")


def test_the_signal_follows_a_node_that_is_carried_about(day):
    switch_on(day, "a")
    for rssi_dbm in (-85, -55):
        day.fleet.set_link("a", "east", 1, rssi_dbm)
        day.run(1)
        assert day.store.nodes()["a"].rssi_dbm == pytest.approx(rssi_dbm, abs=3)


def test_a_node_out_of_reach_stays_dark_and_joins_when_switched_on_again_nearer(day):
    assert switch_on(day, "b") == []
    assert day.store.nodes()["b"].health == "absent"
    day.fleet["b"].power_off()
    day.fleet.set_link("b", "east")
    assert switch_on(day, "b")
    assert day.store.nodes()["b"].parent == "east"


def test_leaving_install_mode_takes_up_the_scenarios_pace_and_the_led_stays_dark(day):
    for node in "abcd":
        switch_on(day, node)
    day.run(10)
    first = day.round
    day.start_controller()
    day.run(5)
    blinks = []
    day.fleet["a"].pins.on_change = lambda pin, level: blinks.append(pin) if level else None
    day.run_to_round(first + 20)
    era = day.calendar.eras[-1]
    assert (era.round_ms, era.sync_rounds) == (600_000, 6)
    assert not blinks
    day.assert_whole(first, first + 20)
    day.assert_none_lost()
