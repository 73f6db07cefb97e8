"""A quick seeded case of each row that benchmarks/field.py measures."""

import pytest

from benchmarks import field_cases as cases

PERIOD = 10


def test_k_is_met_under_loss_and_drift(meadow):
    met, rounds = cases.harsh_life(meadow, 1, ["nodes.battery_j=0.5"])
    assert rounds > 150
    assert met >= 0.99 * rounds


@pytest.mark.parametrize("kind", ["kill", "cut"])
def test_k_is_back_within_two_periods_of_a_failure(meadow, kind):
    assert 0 < cases.relay_failure(meadow, 2, kind, ["plan.k=7"]) <= 2 * PERIOD


@pytest.mark.parametrize("whose", ["node", "gateway"])
def test_a_board_is_back_within_three_periods_of_its_power(meadow, whose):
    assert cases.power_loss(meadow, 3, whose) <= 3 * PERIOD


@pytest.mark.parametrize("controller", ["first", "last"])
def test_nodes_that_come_on_in_any_order_all_join_cheaply(meadow, controller):
    never, share = cases.staggered_start(meadow, 4, controller, hours=2)
    assert never == 0
    assert share < 0.005


@pytest.mark.parametrize("kind", ["controller-down", "broker-down"])
def test_the_fleet_delivers_through_an_outage_and_every_reading_is_stored(meadow, kind):
    assert cases.outage(meadow, 5, kind, rounds=50) == (50, 0)


def test_an_esp32_fleet_keeps_its_radio_off_and_lives_as_long_as_planned(meadow):
    share, lived, planned = cases.esp32_life(meadow, 6, 35, ["plan.sync_rounds=20"])
    assert share < 0.005
    assert lived == pytest.approx(planned, rel=0.05)


def test_a_seed_repeats_and_another_differs(meadow):
    first = cases.fingerprint(meadow, 7, 25)
    assert cases.fingerprint(meadow, 7, 25) == first
    assert cases.fingerprint(meadow, 8, 25) != first
