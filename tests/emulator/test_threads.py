import pytest

from emulator.board.board import FirmwareCrash

WORKERS = """
import _thread, time
lock, log = _thread.allocate_lock(), []
def work(name, ms, times=2):
    for _ in range(times):
        with lock:
            time.sleep_ms(ms)
            log.append((name, time.ticks_diff(time.ticks_ms(), start)))
    _thread.exit()
    log.append("went on")
start = time.ticks_ms()
idents = [_thread.start_new_thread(work, ["a", 30]), _thread.start_new_thread(work, ("b", 5), {"times": 3})]
time.sleep_ms(1)
assert lock.locked() and not lock.acquire(0) and len(set(idents + [_thread.get_ident()])) == 3
time.sleep(1)
raises(RuntimeError, lock.release)
assert (_thread.stack_size(8192), _thread.stack_size(), _thread.stack_size()) == (0, 8192, 0)
assert log == [("a", 30), ("b", 35), ("a", 65), ("b", 70), ("b", 75)], log
"""
BUSY = """
import _thread, time
ticks, done = [], []
def tick():
    for _ in range(3):
        time.sleep_ms(40)
        ticks.append(time.ticks_diff(time.ticks_ms(), start))
    done.append(True)
def spin():
    while not done: {}
start = time.ticks_ms()
_thread.start_new_thread({}, ())
{}()
time.sleep_ms(100)
print("ticks", ticks)
assert 120 <= ticks[2] <= 160, ticks
"""


def test_threads_take_a_lock_in_turn(run):
    run(a=WORKERS)


@pytest.mark.parametrize("chip", [None, "esp32"])
@pytest.mark.parametrize(
    "case", [("pass", "spin", "tick"), ("time.ticks_ms()", "tick", "spin"), ("print('x' * 50)", "spin", "tick")]
)
def test_a_busy_thread_starves_no_other_and_both_runtimes_agree(same_run, case, chip):
    assert "ticks [" in same_run(a=BUSY.format(*case), options={"chip": chip})["a"]


def test_a_thread_waits_for_a_frame_while_the_others_and_callbacks_run(run):
    run(
        a="""
        #radio
        time.sleep(1)
        e.send(ALL, b"late")
        """,
        b="""
        #radio
        import _thread, asyncio
        flag, heard, fired = asyncio.ThreadSafeFlag(), [], []
        def listen():
            heard.append(e.recv(-1)[1])
            flag.set()
        _thread.start_new_thread(listen, ())
        machine.Timer(0, period=300, callback=fired.append)
        assert e.send(ALL, b"meanwhile") and time.ticks_ms() < 470
        asyncio.run(flag.wait())
        assert heard == [b"late"] and len(fired) == 3 and 1467 <= time.ticks_ms() <= 1480
        """,
    )


@pytest.mark.parametrize("ending", ["machine.deepsleep(100)", "machine.reset()", "machine.WDT(timeout=50)"])
def test_threads_outlive_main_py_and_end_with_the_boot(boards, runtime, ending):
    source = f"""
        import _thread, machine, time
        def ghost():
            try: time.sleep(2)
            finally: print("a ghost")
        def end():
            time.sleep(1)
            print("ends")
            _thread.start_new_thread(ghost, ())
            {ending}
        _thread.start_new_thread(ghost, ())
        _thread.start_new_thread(end, ())
        """
    net = boards(a=source, options={"runtime": runtime})
    net.run(5.3)
    net["a"].kill()
    net.run(5)
    assert (net["a"].boots, net["a"].console) == (4, "ends\n" * 3)


def test_light_sleep_stops_every_thread(run):
    run(
        a="""
        import _thread, machine, time
        woke = []
        _thread.start_new_thread(lambda: time.sleep_ms(50) or woke.append(time.ticks_ms()), ())
        time.sleep_ms(2)
        machine.lightsleep(1000)
        time.sleep_ms(1)
        assert woke == [1420], woke
        """
    )


def test_a_thread_that_fails_is_reported_and_the_others_go_on(boards, runtime):
    net = boards(
        a="""
        import _thread, time
        def worker():
            1 // 0
        _thread.start_new_thread(worker, ())
        time.sleep(1)
        print("went on")
        """,
        options={"runtime": runtime},
    )
    with pytest.raises(FirmwareCrash, match=r"(?s)thread started by <function worker>.*line 3, in worker\nZeroDiv"):
        net.run(2)
    net.run(2)
    assert net["a"].console.endswith("went on\n")


def test_threads_block_in_sockets_while_another_runs(same_run):
    online = """
        import _thread, network, socket, time
        sta = network.WLAN(0); sta.active(True); sta.connect("home", "secret12")
        while not sta.isconnected(): time.sleep_ms(10)
        """
    server = """
        def echo(connection):
            while data := connection.recv(9): connection.send(data.upper())
        def serve():
            listener = socket.socket(); listener.bind(("0.0.0.0", 7)); listener.listen(2)
            while True: _thread.start_new_thread(echo, (listener.accept()[0],))
        _thread.start_new_thread(serve, ())
        for n in range(3): time.sleep(1); print(n)
        """
    client = """
        def call(word, pause_s):
            s = socket.socket(); s.connect(("192.168.1.100", 7))
            time.sleep(pause_s)
            s.send(word)
            print(s.recv(9))
        time.sleep(0.3)
        _thread.start_new_thread(call, (b"slow", 2))
        _thread.start_new_thread(call, (b"quick", 1))
        """
    consoles = same_run(
        a=online + server, b=online + client, prepare=lambda net: net.add_access_point("home", "secret12")
    )
    assert consoles == {"a": "0\n1\n2\n", "b": "b'QUICK'\nb'SLOW'\n"}


def test_firmware_with_threads_may_have_a_filter_of_its_own(run):
    run(a="import _thread\nfilter = []\nfor i in range(3): filter.append(i)\nassert filter == [0, 1, 2]")
