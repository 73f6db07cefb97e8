"""Firmware that does not block, on a named chip: slices, the watchdog, and the hurrying of endless loops."""

import pytest

from sink_controller.flashing.compiling import compiled

HEAD = """
import hashlib, machine, random, time
def fib(n): return n if n < 2 else fib(n - 1) + fib(n - 2)
def lap():
    global began
    now = time.ticks_us()
    print(time.ticks_diff(now, began))
    time.sleep_ms(5)
    began = time.ticks_us()
began = time.ticks_us()
"""


@pytest.fixture
def start(boards):
    return lambda source, runtime="cpython", files=None: boards(
        a=HEAD + source, files=files, options={"chip": "esp32", "runtime": runtime}
    )


@pytest.fixture
def printed(start):
    def words(source, runtime="cpython", files=None, seconds=30):
        net = start(source, runtime, files)
        net.run(seconds)
        return [int(word) if word.isdigit() else word for word in net["a"].console.split()]

    return words


def test_a_timer_reaches_a_loop_of_unpaid_calls_at_the_same_turn_on_both_runtimes(printed, tool):
    tool("micropython")
    source = """
fired, turns = [], 0
machine.Timer(0).init(mode=0, period=20, callback=fired.append)
while not fired:
    turns += 1
    random.getrandbits(8)
lap()
print(turns)"""
    usual = printed(source)
    assert 20_000 < usual[0] < 22_000 and printed(source, "micropython") == usual


def test_many_calls_within_one_statement_take_only_their_own_time(printed, tool):
    tool("micropython")
    source, files = "open('lines').readlines()\nlap()", {"lines": b"\n" * 20_100}
    usual = printed(source, files=files)
    assert usual[0] < 40_000 and printed(source, "micropython", files) == usual


def test_the_hosts_own_time_does_not_count(printed, tool):
    tool("micropython")
    assert printed("sum(range(40_000_000))\nfor _ in (1, 2): pass\nlap()", "micropython")[0] < 200


def test_run_until_sees_a_state_that_passes_while_the_board_computes(start, runtime):
    net = start("pin = machine.Pin(4, machine.Pin.OUT, value=1)\nfor i in range(2000): pass\npin(0)", runtime)
    pins = net["a"].pins
    net.run_until(lambda: pins[4], 2)
    assert (pins[4], net.now_us) == (1, pins.changed_at[4])


def test_a_timer_feeds_the_watchdog_during_a_recursion(printed, runtime):
    source = """
dog = machine.WDT(timeout=30)
machine.Timer(0).init(period=10, callback=lambda _: dog.feed())
print(machine.reset_cause(), fib(18))"""
    assert printed(source, runtime, seconds=1) == [1, 2584]


def test_a_timer_interrupts_a_recursion_in_bare_bytecode(printed, tool):
    tool("micropython")
    files = {"bare.mpy": bytes(compiled("bare.py", b"def f(n): return n if n < 2 else f(n - 1) + f(n - 2)"))}
    source = """
import bare
fired = []
machine.Timer(0).init(period=5, callback=fired.append)
began = time.ticks_us()
bare.f(18)
print(time.ticks_diff(time.ticks_us(), began) // 5000, len(fired))"""
    periods, fired = printed(source, "micropython", files, seconds=1)
    assert periods > 15 and fired == pytest.approx(periods, abs=1)


@pytest.mark.parametrize("deed", ["rtc.memory(b'late')", "machine.WDT(timeout=100_000)"])
def test_nothing_takes_effect_after_the_watchdog_was_due(printed, runtime, deed):
    source = f"""
rtc = machine.RTC()
if machine.reset_cause() != machine.WDT_RESET:
    machine.WDT(timeout=5)
    hashlib.sha256(bytes(60_000))
    {deed}
print(machine.reset_cause(), rtc.memory())"""
    assert printed(source, runtime) == [3, "b''"]


@pytest.mark.parametrize("call", ["pin(i & 1)", "pin()", "time.ticks_ms()"])
def test_a_long_loop_on_a_pin_or_a_clock_takes_time_in_proportion(printed, call):
    source = f"""
pin = machine.Pin(4, machine.Pin.OUT)
for count in 0, 1000, 110_000:
    for i in range(count): {call}
    lap()"""
    _, short_us, long_us = printed(source)
    assert long_us == pytest.approx(110 * short_us, rel=0.02)


@pytest.mark.parametrize(
    ("loop", "after_s"),
    [
        ("while True: pass", 60),
        ("while True: x = f'{1}{2}', f'{3}'", 60),
        ("pin = machine.Pin(4, machine.Pin.OUT)\nwhile True: pin((f'{1}', f'{2}', f'{3}', f'{4}', f'{5}'))", 60),
        ("while True: time.ticks_ms()", 10),
        ("exec('while True: time.ticks_ms()')", 0),
    ],
)
def test_an_endless_loop_is_hurried_after_its_time_and_says_so_once(start, loop, after_s):
    net = start(loop)
    net.run(600)
    (time_us,) = (time_us for time_us, _, what in net.events if "hurried" in what)
    assert after_s <= time_us / 1e6 <= 1.2 * after_s + 0.3
    assert net["a"].seconds_by_state["cpu"] == pytest.approx(600, abs=1)
