"""MicroPython's asyncio, in virtual time."""

from ._link import Missing, as_bytes, as_int
from ._tasks import READABLE, CancelledError, Park, Task, current_task, loop, now_us, ready_to, wake

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

__version__ = (3, 0, 0)

Loop = loop
open_connection, start_server = Missing("asyncio.open_connection"), Missing("asyncio.start_server")
core = Missing("asyncio.core")


class TimeoutError(Exception):
    pass


def _discard() -> None:
    """CPython warns of a coroutine that is dropped before its first step."""
    for task in loop.tasks:
        task.coro.close()


def create_task(coro: Any) -> Task:
    return Task(coro)


def run(coro: Any) -> Any:
    return loop.run_until_complete(coro)


def get_event_loop(runq_len: int = 0, waitq_len: int = 0) -> Any:
    return loop


def new_event_loop() -> Any:
    loop.clear()
    return loop


async def sleep_ms(t: int) -> None:
    await Park([], now_us() + max(0, as_int(t)) * 1000)


def sleep(t: float) -> Any:
    return sleep_ms(int(t * 1000))


def _as_task(awaitable: Any) -> Task:
    task = awaitable if isinstance(awaitable, Task) else Task(awaitable)
    task.retrieved = True
    return task


async def wait_for_ms(aw: Any, timeout: int | None) -> Any:
    task = _as_task(aw)
    if timeout is not None and not task.done():
        try:
            await Park([task.waiters], now_us() + max(0, timeout) * 1000)
        except CancelledError:
            task.cancel()
            raise
        if task.cancel():
            try:
                await task
            except CancelledError:
                pass
            raise TimeoutError
    return await task


def wait_for(aw: Any, timeout: float | None) -> Any:
    return wait_for_ms(aw, None if timeout is None else int(timeout * 1000))


async def gather(*aws: Any, return_exceptions: bool = False) -> list[Any]:
    tasks = [_as_task(each) for each in aws]
    while True:
        for task in tasks:
            if task.error is not None and not return_exceptions:
                raise task.error
        waiting = [task.waiters for task in tasks if not task.done()]
        if not waiting:
            return [task.result if task.error is None else task.error for task in tasks]
        try:
            await Park(waiting)
        except CancelledError:
            for task in tasks:
                task.cancel()
            raise


class Event:
    def __init__(self) -> None:
        self.state = False
        self._waiters: list[Task] = []

    def is_set(self) -> bool:
        return self.state

    def set(self) -> None:
        self.state = True
        wake(self._waiters)

    def clear(self) -> None:
        self.state = False

    async def wait(self) -> bool:
        if not self.state:
            await Park([self._waiters])
        return True


class ThreadSafeFlag(Event):
    async def wait(self) -> Any:
        while not self.state:
            await Park([self._waiters])
        self.state = False


class Lock:
    def __init__(self) -> None:
        self._turns: list[tuple[Task, list[Task]]] = []  # the holder, then those who wait

    def locked(self) -> bool:
        return bool(self._turns)

    def release(self) -> None:
        if not self._turns:
            raise RuntimeError("Lock not acquired")
        self._turns.pop(0)
        if self._turns:
            wake(self._turns[0][1])

    async def acquire(self) -> bool:
        turn: tuple[Task, list[Task]] = (current_task(), [])
        self._turns.append(turn)
        try:
            while self._turns[0] is not turn:
                await Park([turn[1]])
        except CancelledError:
            if self._turns[0] is turn:
                self.release()
            else:
                self._turns = [other for other in self._turns if other is not turn]
            raise
        return True

    async def __aenter__(self) -> bool:
        return await self.acquire()

    async def __aexit__(self, *error: object) -> None:
        self.release()


class Stream:
    def __init__(self, s: Any, e: dict[str, Any] | None = None) -> None:
        self.s = s

    async def read(self, n: int = -1) -> Any:
        await ready_to(self.s, READABLE)
        return self.s.read(n)

    async def readinto(self, buf: Any) -> Any:
        await ready_to(self.s, READABLE)
        return self.s.readinto(buf)

    async def readexactly(self, n: int) -> bytes:
        data = b""
        while len(data) < n:
            data += as_bytes(await self.read(n - len(data)) or b"")
        return data

    async def readline(self) -> bytes:
        line = b""
        while not line.endswith(b"\n"):
            await ready_to(self.s, READABLE)
            line += as_bytes(self.s.readline() or b"")
        return line

    def write(self, buf: Any) -> None:
        self.s.write(buf)

    async def drain(self) -> None:
        await sleep_ms(0)

    async def awrite(self, buf: Any) -> None:
        self.write(buf)
        await self.drain()

    def close(self) -> None:
        pass

    async def wait_closed(self) -> None:
        pass


StreamReader = StreamWriter = Stream
