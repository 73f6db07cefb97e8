"""The firmware's clock by itself, on a sleep timer whose drift the test chooses."""

import importlib
import sys
from types import SimpleNamespace

import pytest

from node_firmware.frames import NO_TIME
from node_firmware.timing import LEAST_RESIDUAL_DRIFT_PPM, error_growth_ms

START_MS = 1_767_225_600_000
PERIOD_MS = 1_200_000


class Board:
    """Its own time advances by what the timer was asked for. True time advances by that plus the drift."""

    def __init__(self, module):
        self.own_us, self.true_us, self.drift_ppm = 0, START_MS * 1000, 0
        self.clock = module.Clock()

    @property
    def error_ms(self):
        return self.true_us // 1000 - self.clock.now_ms()

    def sleep(self, span_ms):
        timer_us = 1000 * self.clock.plan_sleep(span_ms)
        self.own_us += timer_us
        self.true_us += timer_us + timer_us * self.drift_ppm // 1_000_000

    def sync(self, span_ms=PERIOD_MS):
        """Sleep until a sync beside a gateway. Returns the error on waking, and the bound that was claimed for it."""
        self.sleep(span_ms)
        found = self.error_ms, self.clock.error_bound_ms(self.clock.now_ms())
        self.clock.correct(self.error_ms, 0, 0)
        self.clock.estimate_drift(self.clock.now_ms() - span_ms)
        return found


@pytest.fixture
def board(monkeypatch):
    monkeypatch.setitem(sys.modules, "micropython", SimpleNamespace(const=int))
    module = importlib.import_module("node_firmware.clock")
    board = Board(module)
    monkeypatch.setattr(module, "time", SimpleNamespace(time_ns=lambda: 1000 * board.own_us))
    return board


def join(board, drift_ppm=0):
    board.drift_ppm = drift_ppm
    board.clock.step(board.error_ms, 0, 0)


def test_a_clock_that_was_never_set_says_so(board):
    assert board.clock.errors_to_send(5) == (NO_TIME, 0)


@pytest.mark.parametrize("drift_ppm", [-25_000, -5000, 40, 5000, 25_000])
def test_one_sync_period_gives_the_drift_and_the_bound_always_holds(board, drift_ppm):
    join(board, drift_ppm)
    found = [board.sync() for _ in range(6)]
    assert found[0][0] == pytest.approx(1.2 * drift_ppm, abs=1)
    assert all(abs(error_ms) <= 7 for error_ms, _ in found[1:])
    assert all(abs(error_ms) <= bound_ms for error_ms, bound_ms in found)
    assert (found[0][1], found[-1][1]) == pytest.approx((36_003, 722), abs=1)


def test_a_change_of_drift_widens_the_bound_which_then_halves_with_each_sync(board):
    join(board, 5000)
    board.sync()
    board.drift_ppm = 6000
    assert board.sync()[0] == pytest.approx(1200, abs=10)
    assert [board.sync()[1] for _ in range(4)] == pytest.approx([1920, 1020, 723, 723], rel=0.02)


def test_a_step_of_the_networks_time_is_not_taken_for_drift(board):
    join(board, 5000)
    board.sync()
    board.true_us += 3_600_000_000
    board.clock.step(board.error_ms, 0, 0)
    assert [abs(board.sync()[0]) <= 7 for _ in range(2)] == [True, True]


def test_a_correction_within_the_error_bounds_changes_no_estimate(board):
    join(board)
    board.sleep(60_000)
    board.clock.correct(40, 50, 0)
    board.clock.estimate_drift(START_MS)
    assert board.clock.plan_sleep(PERIOD_MS) == PERIOD_MS


def test_a_short_sleep_changes_no_estimate(board):
    join(board, 25_000)
    assert board.sync(10_000)[0] == 250
    assert board.clock.plan_sleep(PERIOD_MS) == PERIOD_MS


def test_the_error_bound_adds_up_along_a_chain_but_the_hop_error_is_its_largest_part(board):
    clock = board.clock
    clock.step(START_MS, 500, 120)
    soon_ms, later_ms = START_MS + 1000, START_MS + 10_000  # 30 and 300 ms of growth, at 3%
    assert (clock.error_bound_ms(soon_ms), clock.link_error_ms(1000)) == (533, 60)
    assert (clock.errors_to_send(soon_ms), clock.errors_to_send(later_ms)) == ((533, 120), (803, 300))
    assert clock.errors_to_send(START_MS + 86_400_000) == (NO_TIME - 1, NO_TIME - 1)


def test_a_time_source_has_no_error_however_old(board):
    board.clock.set_as_time_source(START_MS)
    assert board.clock.errors_to_send(START_MS + PERIOD_MS) == (0, 0)


def test_the_estimate_survives_deep_sleep(board):
    join(board, 5000)
    board.sync()
    board.clock = type(board.clock)(board.clock.save())
    assert abs(board.sync()[0]) <= 7


def test_the_error_grows_faster_with_age_up_to_a_limit():
    ages_ms = (-5, PERIOD_MS, 2 * PERIOD_MS, 100 * PERIOD_MS)
    grown_ms = [error_growth_ms(age_ms, LEAST_RESIDUAL_DRIFT_PPM) for age_ms in ages_ms]
    assert grown_ms == [0, 720, 1680, 300_000]  # 600, 700 and 2,500 ppm


def test_a_correction_moves_neither_the_clock_for_sending_nor_that_for_listening(board):
    join(board)
    clock = board.clock
    assert (clock.send_lead_ms, clock.listen_lead_ms) == (0, 0)
    clock.correct(40, 0, 0)
    clock.step(-3_600_000, 0, 0)
    assert clock.now_ms() == START_MS + 40 - 3_600_000
    assert (clock.now_ms() + clock.send_lead_ms, clock.now_ms() + clock.listen_lead_ms) == (START_MS, START_MS)


def test_a_links_phase_teaches_a_change_of_drift_but_a_jump_does_not(board):
    join(board, 5000)
    board.sync()
    board.drift_ppm, errors_ms = 5400, []
    for _ in range(20):
        board.sleep(900_000)
        errors_ms.append(board.error_ms)
        board.clock.correct(errors_ms[-1], 0, 0)
        board.clock.track_drift(errors_ms[-1], 900_000, 0)
    assert errors_ms[0] == pytest.approx(360, abs=7)
    assert max(map(abs, errors_ms[-5:])) <= 7
    timer_ms = board.clock.plan_sleep(900_000)
    board.clock.track_drift(60_000, 900_000, 0)
    assert board.clock.plan_sleep(900_000) == timer_ms


@pytest.mark.parametrize("shared_ppm", [0, 3300, -3300])
def test_the_bound_holds_after_a_branch_that_drifted_as_one_is_back(board, shared_ppm):
    join(board, 5000)
    board.sync()
    clock, last_sync_ms = board.clock, board.clock.now_ms()
    board.drift_ppm += shared_ppm
    for _ in range(16):  # Its next hop drifts with it, so their link shows nothing.
        board.sleep(900_000)
        clock.correct(0, 60_000, 0)
        clock.track_drift(0, 900_000, 0)
    clock.correct(board.error_ms, 0, 0)
    clock.estimate_drift(last_sync_ms)
    board.sleep(900_000)
    assert abs(board.error_ms) < clock.error_bound_ms(clock.now_ms()) < 2 * abs(board.error_ms) + 1000
