# ruff: noqa: F821
"""`asyncio.core` for the cpython runtime. The micropython runtime has the interpreter's own.

Libraries use its private names, so they are a board's. It also looks at the clock and polls exactly where a board's
loop does, since both runtimes must give the same run.
"""

from ._asyncio import Task, TaskQueue
from .select import POLLIN, POLLOUT, poll
from .time import ticks_add, ticks_diff
from .time import ticks_ms as ticks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

_EVENTS = (POLLIN, POLLOUT)  # by a waiter's place in its entry of IOQueue.map

cur_task: Any = None
_task_queue: TaskQueue
_io_queue: IOQueue
_stop_task: Task | None = None


class CancelledError(BaseException):
    @property
    def value(self) -> Any:
        return self.args[0] if self.args else None


class TimeoutError(Exception):
    pass


def _until(due_ms: int) -> Generator[None, None, None]:
    _task_queue.push(cur_task, due_ms)
    yield


class _Sleep:
    """It has no `send`, since a board refuses to make a task of a sleep."""

    def __init__(self, due_ms: int) -> None:
        self._steps = _until(due_ms)

    def __iter__(self) -> Generator[None, None, None]:
        return self._steps

    def __next__(self) -> None:
        next(self._steps)


def sleep_ms(t: int) -> Any:
    if not isinstance(t := max(0, t), int):
        raise TypeError(f"can't convert {type(t).__name__} to int")
    return _Sleep(ticks_add(ticks(), t))


def sleep(t: float) -> Any:
    return sleep_ms(int(t * 1000))


class IOQueue:
    def __init__(self) -> None:
        self.poller = poll()
        self.map: dict[int, list[Any]] = {}  # by a stream's id: its reader, its writer and itself

    def _enqueue(self, s: Any, idx: int) -> None:
        entry = self.map.get(id(s))
        # A board lets a second reader or writer take the place of the first, which then never wakes.
        self.poller.register(s, POLLIN | POLLOUT if entry else _EVENTS[idx])
        self.map.setdefault(id(s), [None, None, s])[idx] = cur_task
        cur_task.data = self

    def _dequeue(self, s: Any) -> None:
        self.poller.unregister(self.map.pop(id(s))[2])

    def queue_read(self, s: Any) -> None:
        self._enqueue(s, 0)

    def queue_write(self, s: Any) -> None:
        self._enqueue(s, 1)

    def remove(self, task: Task) -> None:
        for reader, writer, stream in list(self.map.values()):
            if task in (reader, writer):
                self._dequeue(stream)

    def wait_io_event(self, dt: int) -> None:
        for stream, events in self.poller.ipoll(dt):
            entry, still_wanted = self.map[id(stream)], 0
            for place, event in enumerate(_EVENTS):
                if entry[place] is None:
                    continue
                if events & ~_EVENTS[1 - place]:  # An error wakes both.
                    _task_queue.push(entry[place])
                    entry[place] = None
                else:
                    still_wanted = event
            if still_wanted:
                self.poller.modify(stream, still_wanted)
            else:
                self._dequeue(stream)


def create_task(coro: Any) -> Task:
    if not hasattr(coro, "send"):
        raise TypeError("coroutine expected")
    _task_queue.push(task := Task(coro, globals()))
    return task


def _promote_to_task(aw: Any) -> Task:
    return aw if isinstance(aw, Task) else create_task(aw)


def current_task() -> Any:
    if cur_task is None:
        raise RuntimeError("no running event loop")
    return cur_task


def _next_task(main: Task | None) -> Task | None:
    """Wait until one is due. None says that the loop has nothing left to do."""
    global cur_task
    while True:
        if first := _task_queue.peek():
            timeout_ms = max(0, ticks_diff(first.ph_key, ticks()))
        elif _io_queue.map:
            timeout_ms = -1
        else:
            cur_task, timeout_ms = None, 3
            if main is None or main.done():
                return None
        _io_queue.wait_io_event(timeout_ms)
        if timeout_ms <= 0:
            return _task_queue.pop()


def _step(task: Task) -> BaseException | None:
    """Run it to its next wait, or give the exception that it ended with."""
    thrown, task.data = task.data, None
    try:
        task.coro.throw(thrown) if thrown else task.coro.send(None)
    except (CancelledError, Exception) as outcome:
        return outcome
    return None


def _finish(task: Task, outcome: BaseException, is_awaited: bool) -> None:
    watcher = task.state
    if isinstance(watcher, TaskQueue):
        while watcher.peek():
            _task_queue.push(watcher.pop())
            is_awaited = True
    elif watcher is not True:
        watcher(task, outcome)
        is_awaited = True
    task.state = None if watcher is True and not is_awaited else False
    if not is_awaited and not isinstance(outcome, (StopIteration, CancelledError)):
        _task_queue.push(task)  # It has until that turn to be awaited.
    task.data = outcome


def run_until_complete(main_task: Task | None = None) -> Any:
    global cur_task
    while task := _next_task(main_task):
        cur_task = task
        if task.done():
            failure = task.data
            if task is main_task:
                cur_task, task.state = None, False
                return None
            if task.state is None:
                message = "Task exception wasn't retrieved"
                Loop.call_exception_handler({"message": message, "exception": failure, "future": task})
            else:
                task.data = None
        elif (outcome := _step(task)) is not None:
            if task is not main_task:
                _finish(task, outcome, False)
                continue
            cur_task = None
            if not isinstance(outcome, StopIteration):
                task.state = False
                raise outcome
            _finish(task, outcome, True)
            return outcome.value
    return None


def run(coro: Any) -> Any:
    return run_until_complete(create_task(coro))


async def _nothing() -> None:
    pass


class Loop:
    """The class itself is the loop."""

    _exc_handler: Any = None
    default_exception_handler: Any = None  # `_asyncio.adopt` sets it
    create_task = staticmethod(create_task)

    @staticmethod
    def run_until_complete(aw: Any) -> Any:
        return run_until_complete(_promote_to_task(aw))

    @staticmethod
    def run_forever() -> None:
        global _stop_task
        _stop_task = Task(_nothing(), globals())
        run_until_complete(_stop_task)

    @staticmethod
    def stop() -> None:
        global _stop_task
        if _stop_task:
            _task_queue.push(_stop_task)
        _stop_task = None

    @staticmethod
    def close() -> None:
        pass

    @staticmethod
    def set_exception_handler(handler: Callable[[Any, dict[str, Any]], object] | None) -> None:
        Loop._exc_handler = handler

    @staticmethod
    def get_exception_handler() -> Any:
        return Loop._exc_handler

    @staticmethod
    def call_exception_handler(context: dict[str, Any]) -> None:
        (Loop._exc_handler or Loop.default_exception_handler)(Loop, context)


def get_event_loop(runq_len: int = 0, waitq_len: int = 0) -> Any:
    return Loop


def new_event_loop() -> Any:
    global _task_queue, _io_queue
    _task_queue, _io_queue = TaskQueue(), IOQueue()
    return Loop


new_event_loop()
