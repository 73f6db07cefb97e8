import pytest

from sink_controller.bridge.network_clock import NetworkClock
from sink_controller.messaging.calendar import Calendar
from sink_controller.messaging.payloads import ControllerStatus

START_MS = 1_777_000_000_000


class Host:
    def __init__(self):
        self.steady_ms, self.offset_ms = 5000, START_MS - 5000

    def wall_ms(self):
        return self.steady_ms + self.offset_ms

    def clock(self, lag_ms=0):
        return NetworkClock(self.wall_ms, lambda: self.steady_ms, lag_ms)


@pytest.fixture
def host():
    return Host()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_is_news_once_and_is_worked_off_at_300_ppm_however_often_the_clock_is_read(host, sign):
    clock = host.clock()
    host.offset_ms += sign * 2000
    assert (clock.now_ms(), clock.news()) == (START_MS, (sign * 2000, sign * 2000))
    for _ in range(5000):
        host.steady_ms += 20
        clock.now_ms()
    assert (clock.now_ms(), clock.news()) == (START_MS + 100_000 + sign * 30, (0, sign * 1970))
    host.steady_ms += 7_200_000  # a suspend
    assert (clock.now_ms(), clock.news()) == (host.wall_ms(), (0, 0))


def test_a_wall_clock_that_ntp_slews_is_followed_and_is_no_news(host):
    clock = host.clock()
    for _ in range(1000):
        host.steady_ms += 10_000
        host.offset_ms += 1
        clock.now_ms()
    assert (host.wall_ms() - clock.now_ms(), clock.news()) == (1, (0, 1))  # The last 1 ms has only just come.


def test_the_next_bridge_goes_on_from_the_lag_that_was_kept(host):
    clock = host.clock()
    assert clock.lag_to_keep_ms() is None
    host.offset_ms -= 3_600_000
    assert (clock.lag_to_keep_ms(), clock.lag_to_keep_ms()) == (-3_600_000, None)
    host.steady_ms += 100_000
    assert host.clock(clock.lag_to_keep_ms()).now_ms() == clock.now_ms() == START_MS + 99_970


def test_the_hosts_time_is_taken_at_once_until_round_0_is_named(host):
    clock, status = host.clock(), ControllerStatus(state="joining", run="r", calendar=Calendar(join_round_ms=60_000))
    clock.status = lambda: status
    host.offset_ms += 9000
    assert clock.now_ms() == START_MS + 9000
    status.calendar = status.calendar.changed(START_MS, 60_000, 4)
    host.offset_ms += 9000
    assert clock.now_ms() == START_MS + 9000
