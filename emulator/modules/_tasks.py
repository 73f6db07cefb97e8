# ruff: noqa: F821
"""The scheduler behind asyncio. A task is ready, running or parked; the loop blocks on the board when none is ready."""

from ._link import board, report, spend

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

READABLE, WRITABLE = 1, 4

now_us = board.clock.uptime_us
_select = board.system.select


class CancelledError(BaseException):
    pass


class Park:
    """Await it to leave the loop until `wake` is called on one of `queues`, or until the clock reads `due_us`."""

    def __init__(self, queues: list[list[Task]], due_us: int | None = None) -> None:
        self._queues = queues
        self._due_us = due_us

    def __iter__(self) -> Generator[None, None, None]:
        task = current_task()
        task.queues = self._queues
        if self._due_us is not None:
            task.due_us = self._due_us
            task.queues = self._queues + [loop.timed]
        for queue in task.queues:
            queue.append(task)
        yield

    __await__ = __iter__  # MicroPython awaits by the first name, CPython by the second


def wake(queue: list[Task]) -> None:
    for task in queue[:]:
        task.wake()


def ready_to(stream: Any, event: int) -> Park:
    if not hasattr(stream, "_stream"):
        raise NotImplementedError("asyncio streams are emulated only for stdin, stdout, ESPNow and UART")
    for key, queue in loop.streams:
        if key == (stream._stream, event):
            return Park([queue])
    loop.streams.append(((stream._stream, event), []))
    return Park([loop.streams[-1][1]])


def current_task() -> Task:
    if loop.running is None:
        raise RuntimeError("no running event loop")
    return loop.running


class Task:
    def __init__(self, coro: Any) -> None:
        if not hasattr(coro, "send"):
            raise TypeError("coroutine expected")
        self.coro = coro
        self.queues: list[list[Task]] = []
        self.waiters: list[Task] = []
        self.due_us = 0
        self.result: Any = None
        self.error: BaseException | None = None
        self.retrieved = self._done = self._cancelled = False
        loop.tasks.append(self)
        loop.ready.append(self)

    def done(self) -> bool:
        return self._done

    def cancel(self) -> bool:
        if self._done:
            return False
        if self is loop.running:
            raise RuntimeError("can't cancel self")
        self._cancelled = True
        self.wake()
        return True

    def wake(self) -> None:
        if self.queues:
            for queue in self.queues:
                queue.remove(self)
            self.queues = []
            loop.ready.append(self)

    def step(self) -> None:
        spend("task switch")
        cancelled, self._cancelled = self._cancelled, False
        try:
            if cancelled:
                self.coro.throw(CancelledError())
            else:
                self.coro.send(None)
            if not self.queues:
                loop.ready.append(self)
            return
        except StopIteration as stop:
            self.result = stop.value
        except (CancelledError, Exception) as error:
            self.error = error
            if not self.waiters and isinstance(error, Exception):
                loop.failed.append(self)
        self._done = True
        loop.tasks.remove(self)
        wake(self.waiters)

    def outcome(self) -> Any:
        self.retrieved = True
        if self.error is not None:
            raise self.error
        return self.result

    def __iter__(self) -> Generator[None, None, Any]:
        while not self._done:
            try:
                yield from Park([self.waiters])
            except CancelledError:  # goes on to the task that is awaited, which decides
                if not self.cancel():
                    raise
        return self.outcome()

    __await__ = __iter__


class Loop:
    def __init__(self) -> None:
        self.running: Task | None = None
        self._handler: Callable[[Loop, dict[str, Any]], object] | None = None
        self._stopping = False
        self.clear()

    def clear(self) -> None:
        self.tasks: list[Task] = []
        self.ready: list[Task] = []
        self.timed: list[Task] = []
        self.failed: list[Task] = []
        self.streams: list[tuple[tuple[str, int], list[Task]]] = []

    def create_task(self, coro: Any) -> Task:
        return Task(coro)

    def run_until_complete(self, awaitable: Any) -> Any:
        main = awaitable if isinstance(awaitable, Task) else Task(awaitable)
        main.retrieved = True
        self._run(main)
        return main.outcome()

    def run_forever(self) -> None:
        self._run(None)

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        pass

    def _run(self, main: Task | None) -> None:
        self._stopping = False
        while not (self._stopping or (main is not None and main.done())):
            self._gather_ready()
            # A task that failed has one turn of the loop in which to be awaited.
            failed, self.failed = self.failed, []
            for _ in range(len(self.ready)):
                if not self.ready or (main is not None and main.done()):
                    break
                self.running = self.ready.pop(0)
                try:
                    self.running.step()
                finally:
                    self.running = None
            for task in failed:
                if not task.retrieved:
                    message = "Task exception wasn't retrieved"
                    self.call_exception_handler({"message": message, "exception": task.error, "future": task})

    def _gather_ready(self) -> None:
        timeout_us = -1
        if self.ready or self.failed:
            timeout_us = 0
        elif self.timed:
            timeout_us = max(0, min([task.due_us for task in self.timed]) - now_us())
        watched = [entry for entry in self.streams if entry[1]]
        for index, _ in _select([entry[0] for entry in watched], timeout_us, True):
            wake(watched[index][1])
        now = now_us()
        due = [(task.due_us, index, task) for index, task in enumerate(self.timed) if task.due_us <= now]
        for _, _, task in sorted(due):
            task.wake()

    def set_exception_handler(self, handler: Callable[[Loop, dict[str, Any]], object] | None) -> None:
        self._handler = handler

    def get_exception_handler(self) -> Any:
        return self._handler

    def default_exception_handler(self, *loop_and_context: Any) -> None:
        context = loop_and_context[-1]
        report(context["exception"], context["message"] + "\n")

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        (self._handler or self.default_exception_handler)(self, context)


loop = Loop()
