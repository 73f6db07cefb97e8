import subprocess

import pytest
import trustme

from emulator.board.board import FirmwareCrash
from wsn3d.devices import UARTDevice

TASKS = """
import asyncio, time
log = []
async def after(ms, result):
    try:
        await asyncio.sleep_ms(ms)
    except asyncio.CancelledError:
        log.append(("cancelled", result))
        raise
    if isinstance(result, Exception):
        raise result
    log.append(result)
    return result
async def hold(lock, name):
    async with lock:
        await after(40, name)
async def follow(event, name):
    await event.wait()
    log.append(name)
async def main():
    assert await asyncio.gather(after(90, "slow"), after(30, "quick")) == ["slow", "quick"]
    assert await asyncio.wait_for(after(10, "in time"), 1) == "in time"
    try:
        await asyncio.wait_for_ms(after(5000, "late"), 30)
    except asyncio.TimeoutError:
        log.append("timeout")
    results = await asyncio.gather(after(1, ValueError()), after(30, "spared"), return_exceptions=True)
    log.append(isinstance(results[0], ValueError))
    try:
        await asyncio.create_task(after(1, KeyError()))
    except KeyError:
        log.append("raised")
    task = asyncio.create_task(after(5000, "dropped"))
    await asyncio.sleep(0.03)
    task.cancel()
    await asyncio.sleep(0.03)
    log.append(task.done())
    lock, event = asyncio.Lock(), asyncio.Event()
    followers = [asyncio.create_task(follow(event, name)) for name in "xy"]
    await asyncio.gather(hold(lock, "first"), hold(lock, "second"))
    event.set()
    await asyncio.gather(*followers)
    return "done"
start = time.ticks_ms()
result = asyncio.run(main())
elapsed_ms = time.ticks_ms() - start
print(result, log)
"""


def test_tasks_behave_as_under_micropython_s_own_asyncio(run, tool, tmp_path):
    (tmp_path / "tasks.py").write_text(TASKS)
    real = subprocess.run([tool("micropython"), tmp_path / "tasks.py"], capture_output=True, text=True, check=True)
    net = run(a=TASKS + "assert elapsed_ms == 301")
    assert net["a"].console == real.stdout + "end\n"


# Tasks that do things at random to each other. Every outcome is logged, so any difference in order shows.
MELEE = """
import asyncio
state, log, tasks = SEED, [], []
lock, event = asyncio.Lock(), asyncio.Event()
def draw(limit):
    global state
    state = (state * 1103515245 + 12345) % (1 << 31)
    return (state >> 16) % limit
def spawn(depth):
    tasks.append(asyncio.create_task(actor(len(tasks), depth + 1)))
    return tasks[-1]
async def act(kind, name, depth):
    if kind == 0: await asyncio.sleep_ms(draw(PAUSES) * 5)
    elif kind == 1:
        async with lock: await asyncio.sleep_ms(0)
    elif kind == 2: await event.wait()
    elif kind == 3: event.set(); event.clear()
    elif kind == 4: return tasks[draw(len(tasks))].cancel()
    elif kind == 5: return lock.locked(), tasks[draw(len(tasks))].done()
    elif depth > 2: await asyncio.sleep(0)
    elif kind == 6: return await spawn(depth)
    elif kind == 7: return await asyncio.wait_for_ms(spawn(depth), draw(PAUSES) * 5)
    elif kind == 8:
        results = await asyncio.gather(spawn(depth), spawn(depth), return_exceptions=draw(2))
        return [each if type(each) is int else type(each).__name__ for each in results]
    else: spawn(depth)
async def actor(name, depth):
    for _ in range(3):
        kind = draw(10)
        try:
            log.append((name, kind, await act(kind, name, depth)))
        except BaseException as error:
            log.append((name, kind, type(error).__name__))
            if draw(2): raise
    if not draw(4): raise KeyError(name)
    return name
async def main():
    asyncio.get_event_loop().set_exception_handler(lambda _, context: log.append(type(context["exception"]).__name__))
    for _ in range(8):
        spawn(0), spawn(0)
        for _ in range(4): await asyncio.sleep_ms(draw(PAUSES) * 5)
        event.set(); event.clear()
asyncio.run(main())
print(log)
"""


@pytest.mark.parametrize(("seed", "chip"), [(1, None), (2, None), (3, None), (4, "esp32")])
def test_cpython_s_asyncio_runs_tasks_as_the_interpreter_s_own_does(same_run, seed, chip):
    console = same_run(a=f"SEED, PAUSES = {seed}, 3" + MELEE, options={"chip": chip})["a"]
    assert all(name in console for name in ("CancelledError", "TimeoutError", "KeyError"))


def test_our_tasks_and_queues_act_as_the_interpreter_s_in_c(boards, tool):
    source = "SEED, PAUSES = 5, 1" + MELEE  # With no pauses, the host's clock cannot change the order.
    real = subprocess.run([tool("micropython"), "-c", source], capture_output=True, text=True, check=True)
    net = boards(a=source, options={"runtime": "micropython"})
    net.run(10)
    assert net["a"].console == real.stdout


def test_a_released_lock_is_free_and_a_timeout_hides_a_failure_to_clean_up(run):
    run(
        a="""
        import uasyncio as asyncio
        async def fragile():
            try: await asyncio.sleep(1)
            finally: raise OSError(5)
        async def main():
            lock = asyncio.Lock()
            await lock.acquire()
            asyncio.create_task(lock.acquire())
            await asyncio.sleep(0)
            lock.release()
            assert not lock.locked()
            await asyncio.wait_for(fragile(), 0.01)
        raises(asyncio.TimeoutError, asyncio.run, main())
        """
    )


def test_a_task_that_never_sleeps_makes_no_other_late(same_run):
    source = """
        import asyncio, time
        async def spin():
            while True: await asyncio.sleep(0)
        async def main():
            asyncio.create_task(spin())
            start = time.ticks_ms()
            for _ in range(4): await asyncio.sleep_ms(333)
            print(time.ticks_ms() - start)
        asyncio.run(main())
        """
    assert same_run(a=source)["a"] == "1332\n"


def test_libraries_may_wait_on_streams_of_their_own(same_run):
    source = """
        import asyncio, io, select, time
        from asyncio.core import _io_queue
        class Alarm(io.IOBase):
            def __init__(self, at_ms): self.at_ms, self.got = at_ms, b""
            def ioctl(self, request, mask): return mask if time.ticks_ms() >= self.at_ms else 0
            def write(self, data):
                self.got += bytes(data[:2])
                return min(2, len(data))
            async def wait(self):
                yield _io_queue.queue_read(self)
                return time.ticks_ms()
        poller, alarm = select.poll(), Alarm(600)
        poller.register(alarm, select.POLLIN)
        print(poller.poll(25), time.ticks_ms(), poller.poll()[0] == (alarm, select.POLLIN), time.ticks_ms())
        print(asyncio.run(Alarm(805).wait()), raises(OSError, poller.register, object()))
        asyncio.run(asyncio.StreamWriter(alarm, {}).awrite(b"abcdefg", 1, 5))
        print(alarm.got)
        """
    assert same_run(a=source)["a"] == "[] 443 True 600\n810 ('stream operation not supported',)\nb'bcdef'\n"


def test_radio_timers_and_streams_wake_tasks(run):
    def wire(net):
        gps = net["b"].attach(UARTDevice(2))
        net.at(3_000_000, lambda: gps.send(b"$GPGGA\n"))

    run(
        a="""
        #radio
        import aioespnow, asyncio
        async def main():
            await asyncio.sleep(1)
            assert await aioespnow.AIOESPNow().asend(ALL, b"hello")
        asyncio.run(main())
        """,
        b="""
        #radio
        import aioespnow, asyncio
        flag = asyncio.ThreadSafeFlag()
        machine.Timer(0, mode=0, period=1500, callback=lambda _: flag.set())
        async def main():
            assert (await aioespnow.AIOESPNow().arecv())[1] == b"hello" and 1467 <= time.ticks_ms() <= 1468
            await flag.wait()
            assert time.ticks_ms() == 1967
            assert await asyncio.StreamReader(machine.UART(2)).readline() == b"$GPGGA\\n"
        asyncio.run(main())
        """,
        prepare=wire,
    )


def test_a_task_that_fails_unawaited_is_a_crash(boards, runtime):
    net = boards(
        a="""
        import asyncio
        async def worker():
            await asyncio.sleep(2)
            1 // 0
        asyncio.create_task(worker())
        asyncio.get_event_loop().run_forever()
        """,
        options={"runtime": runtime},
    )
    with pytest.raises(FirmwareCrash, match=r"(?s)at 2\.418.*wasn't retrieved.*line 4, in worker\nZeroDivisionError"):
        net.run(5)


@pytest.mark.filterwarnings("error")
def test_tasks_do_not_outlive_their_boot(boards, runtime):
    net = boards(
        a="""
        import asyncio, machine
        async def old():
            try:
                await asyncio.sleep(3)
            except asyncio.CancelledError:
                pass
            finally:
                print("a ghost")
        async def main():
            asyncio.create_task(old())
            await asyncio.sleep(1)
            asyncio.create_task(old())
            machine.deepsleep(1000)
        asyncio.run(main())
        """,
        options={"runtime": runtime},
    )
    net.run(10)
    assert (net["a"].boots, net["a"].console) == (4, "")


ONLINE = """\
import asyncio, network, time
sta = network.WLAN(0); sta.active(True); sta.connect("home", "secret12")
while not sta.isconnected(): time.sleep_ms(10)
"""


@pytest.mark.parametrize("is_secure", [False, True])
def test_streams_carry_a_request_from_one_board_to_another(same_run, is_secure):
    identity = trustme.CA().issue_cert("server.test")
    server = f"""
        from online import *
        import ssl
        context = {is_secure} and ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if context: context.load_cert_chain("cert", "key")
        async def handle(reader, writer):
            print(await reader.readline(), await reader.readexactly(2))
            await writer.awrite(b"x" * 9000)
            await writer.aclose()
        async def main():
            async with await asyncio.start_server(handle, "0.0.0.0", 80, ssl=context):
                await asyncio.sleep(3)
        asyncio.run(main())
        """
    client = f"""
        from online import *
        async def fetch():
            reader, writer = await asyncio.open_connection("192.168.1.100", 80, ssl={is_secure})
            await writer.awrite("GET\\nab")
            return len(await reader.read())
        time.sleep(0.5)
        print(asyncio.run(fetch()))
        time.sleep(3)
        print(raises(OSError, asyncio.run, fetch()))
        """
    files = {"online.py": ONLINE, "cert": identity.cert_chain_pems[0].bytes(), "key": identity.private_key_pem.bytes()}
    consoles = same_run(a=server, b=client, files=files, prepare=lambda net: net.add_access_point("home", "secret12"))
    assert consoles == {"a": "b'GET\\n' b'ab'\n", "b": "9000\n(104,)\n"}
