import math
import statistics
from random import Random

import pytest

from emulator.board.clock import Oscillator

DAY_US = 86_400_000_000
CYCLE = """
import machine, network, time
time.sleep_ms(100)
wlan = network.WLAN(0); wlan.active(True); time.sleep_ms(51); wlan.active(False)
machine.lightsleep(2000)
machine.deepsleep(60_000)
"""


def test_each_state_is_charged_at_its_current(boards):
    net = boards(a=CYCLE)
    net.trace_power()
    net.run(12.618)
    seconds = {"boot": 0.418, "cpu": 0.1, "listen": 0.1, "light_sleep": 2, "deep_sleep": 10}
    amperes = {"boot": 0.04, "cpu": 0.04, "listen": 0.1, "light_sleep": 833e-6, "deep_sleep": 43e-6}
    joules = {state: seconds[state] * amperes[state] * 3.7 for state in seconds}
    assert net["a"].energy_by_state == pytest.approx(joules | {"send": 0, "other": 0})
    assert net["a"].radio_on_s == pytest.approx(0.1)
    assert dict(net["a"].power_trace) == {
        0: "boot",
        418_000: "cpu",
        518_000: "listen",
        618_000: "light_sleep",
        2_618_000: "deep_sleep",
    }


def test_a_battery_runs_flat_to_the_microsecond_in_sleep(boards):
    net = boards(a="import machine; print('up'); machine.deepsleep(10_000_000)", options={"battery_j": 1})
    net.run(20_000)
    flat_s = 0.418 + (1 - 0.418 * 0.04 * 3.7) / (43e-6 * 3.7)
    assert net["a"].flat_at_us == pytest.approx(flat_s * 1e6, abs=1)
    assert (net["a"].alive, net["a"].console, net["a"].remaining_j) == (False, "up\n", 0)
    net["a"].reboot()
    assert not net["a"].alive
    net["a"].new_battery()
    net.run(1)
    assert net["a"].console == "up\nup\n"
    assert net["a"].energy_used_j + net["a"].remaining_j == pytest.approx(2)


@pytest.mark.parametrize("battery_j", [0.03, 0.07, 0.09, 0.5, 3.3])
def test_a_battery_gives_its_charge_and_no_more_in_any_state(boards, battery_j):
    net = boards(a=CYCLE, options={"battery_j": battery_j})
    net.run(math.inf)
    assert net["a"].energy_used_j == pytest.approx(battery_j, abs=1e-6)


def test_the_paper_profile_charges_only_what_is_spent(boards):
    net = boards(a=CYCLE, options={"profile": "paper", "battery_j": 1})
    net.run(1000)
    net["a"].spend(1)
    assert (net["a"].alive, net["a"].energy_used_j) == (True, 1)
    net["a"].spend(0.001)
    assert (net["a"].flat_at_us, net["a"].energy_used_j) == (1_000_000_000, 1)


def test_what_outlives_each_kind_of_restart(boards, runtime):
    net = boards(
        a="""
        import machine, sys, time
        rtc = machine.RTC()
        step = len(rtc.memory())
        print(machine.reset_cause(), step, time.ticks_ms(), time.time_ns() // 1_000_000, "kept" in globals())
        kept = rtc.memory(bytes(step + 1))
        if step == 0: machine.deepsleep(1000)
        if step == 1: machine.reset()
        if step == 2: machine.WDT(timeout=9000); machine.WDT(timeout=1000)
        if step == 3: sys.exit()
        """,
        options={"runtime": runtime},
    )
    net.run(10)
    net["a"].reboot()
    net.run(0.5)
    assert net["a"].console.splitlines() == [
        "1 0 418 418 False",
        "4 1 418 1836 False",
        "2 2 418 2254 False",
        "3 3 418 3672 False",
        "5 4 836 4090 False",
        "1 0 418 418 False",
    ]


def test_a_fed_watchdog_keeps_quiet_through_light_sleep_too(boards):
    net = boards(
        a="""
        import machine, time
        dog = machine.WDT(timeout=1000)
        for _ in range(10):
            time.sleep_ms(900); machine.lightsleep(5000); dog.feed()
        """
    )
    net.run(0.418 + 59 + 0.999)
    assert (net["a"].boots, net["a"].state) == (1, "cpu")
    net.run(0.002)
    assert net["a"].state == "boot"


@pytest.mark.parametrize("ending", ["machine.deepsleep()", "time.sleep(100)"])
def test_a_board_without_power_runs_no_more_code(boards, runtime, ending):
    net = boards(
        a=f"""
        import machine, time
        class Guard:
            def __enter__(self): pass
            def __exit__(self, *error): print("exit")
        def pending():
            try: yield
            except OSError: pass
            finally: print("generator")
        generator = pending(); next(generator)
        while True:
            try:
                with Guard(), open("log", "w") as file:
                    file.write("never flushed")
                    {ending}
            except:
                print("except")
            finally:
                print("finally")
        """,
        options={"runtime": runtime},
    )
    net.run(1)
    net["a"].reboot()
    net.run(1)
    net.close()
    assert (net["a"].boots, net["a"].console, net["a"].files["log"]) == (2, "", b"")


@pytest.mark.parametrize("sleep", ["lightsleep", "deepsleep"])
def test_a_drifting_board_sees_the_sleep_it_asked_for_and_the_world_does_not(boards, sleep):
    source = f"""
    import machine, time
    if machine.reset_cause() == 1:
        machine.{sleep}(1_000_000)
    print(time.time_ns() // 1000)
    """
    net = boards(**{f"n{number}": source for number in range(40)}, options={"drift_ppm": 5000})
    woke = {}
    for board in net:
        board.serial.on_write = lambda _, board=board: woke.setdefault(board.id, net.now_us)
    net.run(1100)
    own_us = 1_000_000_000 + 418_000 * (2 if sleep == "deepsleep" else 1)
    assert {board.console for board in net} == {f"{own_us}\n"}
    errors_ppm = [(time_us - own_us) / 1000 for time_us in woke.values()]
    assert -6100 < min(errors_ppm) < -3500 and 3500 < max(errors_ppm) < 6100


def test_an_oscillator_swings_daily_and_walks():
    def rates_ppm(seed, step_us, steps):
        oscillator, now_us, rates = Oscillator(5000, Random(seed)), 0, []
        for _ in range(steps):
            true_us = oscillator.true_us(now_us, step_us, is_light=False)
            rates.append((step_us / true_us - 1) * 1e6)
            now_us += true_us
        return rates

    swings = [(max(rates) - min(rates)) / 2 for rates in (rates_ppm(seed, DAY_US // 24, 24) for seed in range(100))]
    assert 850 < max(swings) < 1300 and statistics.mean(swings) == pytest.approx(540, abs=100)
    # Whole days average the sine out. Neighbouring means of a walk differ by the root of 2/3 of its step.
    steps = [second - first for first, second in (rates_ppm(seed, DAY_US, 2) for seed in range(1000))]
    assert statistics.stdev(steps) == pytest.approx(5 * math.sqrt(1440 * 2 / 3), rel=0.1)


def test_ticks_wrap_as_on_the_board(run):
    run(
        a="""
        import machine, time
        machine.lightsleep(2**30 - 500)
        before = time.ticks_ms()
        time.sleep_ms(100)
        assert (before, time.ticks_ms()) == (2**30 - 82, 18)
        assert time.ticks_diff(18, before) == 100 and time.ticks_add(before, 100) == 18
        raises(OverflowError, time.ticks_add, 0, 2**29)
        raises(TypeError, time.sleep_ms, 1.5)
        """,
        seconds=2**30 / 1000 + 1,
    )
