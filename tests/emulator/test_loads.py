"""Sensor current and self-discharge, on a board whose own states cost nothing."""

import pytest

from sink_controller.site.energy import EnergyProfile

IDLE = "import time; time.sleep(10**6)"
SWITCHED = """
import esp32, machine, time
pin = machine.Pin(4, machine.Pin.OUT, value=0)
time.sleep(1); pin.on(); time.sleep(2); pin.off()
machine.Pin(4, hold=%s)
machine.deepsleep(100_000)
"""
YEAR_S = 365.25 * 86_400


def free(percent_per_year=0, **options):
    return {"profile": EnergyProfile(boot_ms=500, self_discharge_percent_per_year=percent_per_year), **options}


@pytest.mark.parametrize(("is_held", "on_s"), [(True, 0.5 + 2), (False, 0.5 + 2 + 6.5)])
def test_a_load_draws_while_its_pin_is_high_or_floats(boards, is_held, on_s):
    net = boards(a=SWITCHED % is_held, options=free(battery_j=10))
    net["a"].add_load(2, power_pin=4)
    net.run(10)
    assert net["a"].energy_by_state["other"] == pytest.approx(on_s * 0.002 * 3.7)
    assert net["a"].remaining_j == pytest.approx(10 - on_s * 0.002 * 3.7)


def test_a_load_without_a_pin_stops_only_with_the_board_and_runs_it_flat(boards):
    net = boards(a=IDLE, options=free(battery_j=0.37))
    net["a"].add_load(1)
    net.run(40)
    net["a"].power_off()
    net.run(1000)
    net["a"].power_on()
    net.run(1000)
    assert net["a"].flat_at_us == pytest.approx(1100e6, abs=1)
    assert net["a"].energy_used_j == pytest.approx(0.37)


def test_a_cell_discharges_itself_even_while_off_but_not_below_empty(boards):
    net = boards(a=IDLE, options=free(25, battery_j=8))
    board = net["a"]
    board.power_off()
    net.run(YEAR_S)
    assert (board.remaining_j, board.energy_used_j) == pytest.approx((6, 2))
    net.run(9 * YEAR_S)
    board.power_on()
    net.run(YEAR_S)
    assert (board.alive, board.remaining_j, board.energy_used_j) == (False, 0, pytest.approx(8))
    board.new_battery(16)
    board.power_off()
    net.run(YEAR_S)
    assert (board.remaining_j, board.energy_used_j) == pytest.approx((12, 12))


def test_mains_does_not_discharge(boards):
    net = boards(a=IDLE, options=free(25))
    net.run(1000)
    assert (net["a"].alive, net["a"].energy_used_j) == (True, 0)
