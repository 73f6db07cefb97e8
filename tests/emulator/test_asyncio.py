import subprocess

import pytest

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
