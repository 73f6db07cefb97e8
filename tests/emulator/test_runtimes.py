import gc
import os
import subprocess
import tracemalloc
from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.board.board import FirmwareCrash
from emulator.runtime import wire
from sink_controller.site.energy import EnergyProfile
from wsn3d import Fleet, InputError

CHATTER = """
#radio
import os, random
for _ in range(5):
    time.sleep_ms(random.randrange(20))
    e.send(ALL, os.urandom(random.randint(1, 40)))
    print(e.recv(random.getrandbits(5)), time.ticks_us(), random.choice("abc"), int(random.uniform(0, 1e6)))
wlan.active(False)
machine.deepsleep(500)
"""


@pytest.fixture
def real(tool):
    tool("micropython")
    return {"runtime": "micropython"}


def test_both_interpreters_give_the_same_run(boards, real):
    def outcome(**options):
        net = boards(a=CHATTER, b=CHATTER, c=CHATTER, options={"loss": 0.2, "drift_ppm": 5000} | options)
        net.run(6)
        frames = [(frame.time_us, frame.sender, frame.payload, frame.received_by) for frame in net.frames]
        return frames, [(board.console, board.energy_used_j) for board in net]

    expected = outcome()
    assert len(expected[0]) > 60
    assert outcome(**real) == expected != outcome(seed=2)


def test_a_crash_names_its_board_time_and_lines(boards, runtime):
    net = boards(
        a="import time, part\ntime.sleep(2)\npart.fail()",
        b="import time\ntime.sleep(5)\nprint('went on')",
        files={"lib/part.py": "def fail():\n    open('absent')"},
        options={"runtime": runtime},
    )
    with pytest.raises(FirmwareCrash) as caught:
        net.run(10)
    assert str(caught.value).replace("/lib", "lib").splitlines() == [
        "board a crashed at 2.418000 s",
        "Traceback (most recent call last):",
        '  File "main.py", line 3, in <module>',
        '  File "lib/part.py", line 2, in fail',
        "OSError: [Errno 2] ENOENT",
    ]
    net.run(10)
    assert (net["a"].console, net["b"].console) == (caught.value.traceback, "went on\n")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef (", 'last):\n  File "main.py", line 2\nSyntaxError'),
        ("def f(): f()\nf()", "recursion"),
        ("raise BaseException('odd')", "BaseException: odd"),
        ("import machine\nmachine.Timer(0, mode=0, period=5, callback=lambda _: {}[1])", "KeyError"),
    ],
)
def test_crashes_may_be_collected_instead(boards, runtime, source, message):
    net = boards(a=source, options={"runtime": runtime, "raise_crashes": False})
    net.run(1)
    assert [message in crash.traceback for crash in net.crashes] == [True]


@pytest.mark.parametrize(
    "loop",
    [
        "while True: pass",
        "for _ in range(10**15): pass",
        "while not e.any(): pass",
        "while True: time.sleep_ms(0)",
        "while True: print(1)",
    ],
)
def test_a_loop_that_never_sleeps_lets_time_pass(boards, runtime, loop):
    net = boards(a=f"#radio\nmachine.WDT(timeout=300)\n{loop}", options={"runtime": runtime})
    net.run(0.8)
    assert list(net.events)[-1] == (767_000, "a", "boots after the watchdog")


def test_busy_loops_see_clocks_and_callbacks(run):
    run(
        a="""
        import machine, time
        deadline = time.ticks_add(time.ticks_us(), 250_000)
        while time.ticks_diff(deadline, time.ticks_us()) > 0: pass
        assert time.ticks_diff(time.ticks_us(), deadline) < 6000
        flag = []
        machine.Timer(0, mode=0, period=200, callback=flag.append)
        while not flag: pass
        """
    )


def test_the_host_s_ctrl_c_is_not_the_firmware_s_to_catch(boards):
    def interrupted(_):
        raise KeyboardInterrupt

    net = boards(
        a="""
        import machine
        try: machine.ADC(34).read()
        except: print("swallowed")
        finally: machine.deepsleep()
        """
    )
    net["a"].adc[34] = interrupted
    with pytest.raises(KeyboardInterrupt):
        net.run(1)
    assert net["a"].console == ""


def test_the_heap_cap_holds_and_the_peak_is_read(boards, real):
    source = "import time\nkept = [bytearray(1000) for _ in range({})]\ntime.sleep(1)"
    net = boards(a=source.format(40), b=source.format(70), options=real | {"heap_bytes": 64_000})
    with pytest.raises(FirmwareCrash, match=r"(?s)board b .*main\.py.*MemoryError"):
        net.run(2)
    net.run(2)
    assert 40_000 < net["a"].peak_heap_bytes < 52_000


def test_compiled_modules_boot_on_micropython_alone(boards, real, tool, tmp_path):
    (tmp_path / "part.py").write_text("print('compiled')")
    subprocess.run([tool("mpy-cross"), tmp_path / "part.py"], check=True)
    files = {"package/part.mpy": tmp_path / "part.mpy"}
    net = boards(a="import package.part", files=files, options=real)
    net.run(1)
    assert net["a"].console == "compiled\n"
    with pytest.raises(FirmwareCrash, match="needs the micropython runtime"):
        boards(a="import package.part", files=files).run(1)


def test_closing_ends_the_interpreter(boards, real):
    net = boards(a="import time; time.sleep(100)", options=real)
    net.run(1)
    process = net["a"].cpu.program._process
    net.close()
    with pytest.raises(ProcessLookupError):
        os.kill(process.pid, 0)


def test_a_missing_interpreter_is_named(monkeypatch):
    monkeypatch.setenv("WSN3D_MICROPYTHON", "no-such-interpreter")
    with pytest.raises(InputError, match=r"no-such-interpreter.*conda-forge"):
        Fleet({"main.py": ""}, runtime="micropython")


plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.binary() | st.text()


@given(st.recursive(plain, lambda inner: st.lists(inner) | st.lists(inner).map(tuple), max_leaves=10))
def test_plain_data_crosses_the_wire_unchanged(value):
    message = wire.encode(value)
    assert repr(wire.decode(message, 4)) == repr((value, len(message)))


def test_memory_stays_flat(boards):
    waiter = "#radio\nmachine.WDT(timeout=10**8)\nwhile True: e.recv(10**8); time.sleep_ms(1); print('x' * 900)"
    net = boards(a=CHATTER, b=waiter, options={"history": 10, "battery_j": 1e5})

    def held_after(seconds):
        net.run(seconds)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(50), held_after(450)
    finally:
        tracemalloc.stop()
    assert net["a"].boots > 400
    assert late - early < 100_000  # the consoles' bound


ROUGH = """
#radio
import random
peers = [open(name, "rb").read() for name in "abc"]
for peer in peers: e.add_peer(peer)
e.irq(lambda radio: radio.recv(0))
machine.Timer(0, period=7, callback=lambda _: wlan.active() and e.send(ALL, b"timer", False))
machine.WDT(timeout=400)
while True:
    step = random.randrange(40)
    try:
        if step < 25: e.send(random.choice(peers + [ALL]), bytes(random.randint(1, 250)), step % 2)
        elif step < 35: e.recv(step - 25)
        elif step < 37: machine.lightsleep(random.randrange(3))
        elif step < 39: wlan.active(False); wlan.active(True)
        else: machine.deepsleep(random.randrange(20))
    except OSError as error:
        print(error.args)
"""


@pytest.mark.parametrize("seed", range(2))
def test_power_and_links_may_fail_at_any_moment(boards, seed):
    profile = EnergyProfile(profile="esp32", boot_ms=5, radio_start_ms=seed % 2)
    options = {"seed": seed, "loss": 0.2, "profile": profile, "battery_j": 0.1, "raise_crashes": False}
    net = boards(a=ROUGH, b=ROUGH, c=ROUGH, at={"a": (0, 0), "b": (90, 0), "c": (180, 0)}, options=options)
    changes = []
    net.on_power(lambda board, state: changes.append((board, state, board.radio.listening)))
    stream = Random(seed)
    for _ in range(300):
        board = net[stream.choice("abc")]
        link = partial(stream.choice([net.cut_link, net.restore_link]), "a", "b")
        stream.choice([board.kill, board.reboot, board.new_battery, board.new_battery, link])()
        net.run(stream.uniform(0, 0.04))
    assert net.frames_sent > 1000
    assert [crash for crash in net.crashes if "ESP_ERR_ESPNOW_IF" not in crash.traceback] == []
    assert not any(listening for _, state, listening in changes if state in ("off", "boot", "deep_sleep"))
    assert all(listening for _, state, listening in changes if state == "send")
    assert all(sum(board.seconds_by_state.values()) == pytest.approx(net.now_us / 1e6) for board in net)
