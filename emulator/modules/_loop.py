# ruff: noqa: F821
"""`asyncio.core` for the cpython runtime. The micropython runtime has the interpreter's own.

Libraries reach for `cur_task`, `_task_queue`, `_io_queue` and `_promote_to_task`, so those names are a board's. Both
runtimes must give the same run, so the loop looks at the clock and polls exactly as often as a board's does.
"""

from ._asyncio import IDLE_MS, Task, TaskQueue
from .select import POLLIN, POLLOUT, poll
from .time import ticks_add, ticks_diff
from .time import ticks_ms as ticks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

_BOTH_WAYS = POLLIN | POLLOUT

cur_task: Any = None
_task_queue: TaskQueue
_io_queue: IOQueue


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
    """The tasks that wait for streams. A stream has room for one reader and one writer."""

    def __init__(self) -> None:
        self.poller = poll()
        self.map: dict[int, tuple[Any, dict[int, Task]]] = {}  # by a stream's id: itself, and its tasks by event

    def _watch(self, stream: Any, events: int) -> None:
        """With no events, the stream and its tasks are forgotten."""
        if events:
            self.poller.register(stream, events)
            self.map.setdefault(id(stream), (stream, {}))
        else:
            self.poller.unregister(stream)
            del self.map[id(stream)]

    def _park(self, stream: Any, event: int) -> None:
        # As on a board, a second reader or writer takes the place of the first, which then never wakes.
        self._watch(stream, _BOTH_WAYS if id(stream) in self.map else event)
        self.map[id(stream)][1][event] = cur_task
        cur_task.data = self

    def queue_read(self, s: Any) -> None:
        self._park(s, POLLIN)

    def queue_write(self, s: Any) -> None:
        self._park(s, POLLOUT)

    def remove(self, task: Task) -> None:
        for stream in [stream for stream, tasks in self.map.values() if task in tasks.values()]:
            self._watch(stream, 0)

    def wait_io_event(self, dt: int) -> None:
        for stream, events in self.poller.poll(dt):
            tasks, is_broken = self.map[id(stream)][1], events & ~_BOTH_WAYS
            for event in sorted(tasks):
                if event & events or is_broken:
                    _task_queue.push(tasks.pop(event))
            self._watch(stream, sum(tasks))


def until_readable(stream: Any) -> Generator[None, None, None]:
    _io_queue.queue_read(stream)
    yield


def until_writable(stream: Any) -> Generator[None, None, None]:
    _io_queue.queue_write(stream)
    yield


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
            cur_task, timeout_ms = None, IDLE_MS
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


class Loop:
    """The class itself is the loop."""

    _settings: dict[str, Any] = {}
    default_exception_handler: Any = None  # `_asyncio.adopt` sets it
    create_task = staticmethod(create_task)

    @classmethod
    def run_until_complete(cls, aw: Any) -> Any:
        return run_until_complete(_promote_to_task(aw))

    @classmethod
    def run_forever(cls) -> None:
        """That is, until the end of an empty task that only `stop` starts."""
        last = cls._settings["last task"] = Task((None for _ in range(0)), globals())
        run_until_complete(last)

    @classmethod
    def stop(cls) -> None:
        if last := cls._settings.pop("last task", None):
            _task_queue.push(last)

    @classmethod
    def close(cls) -> None:
        """A board's loop holds nothing to free."""

    @classmethod
    def set_exception_handler(cls, handler: Callable[[Any, dict[str, Any]], object] | None) -> None:
        cls._settings["handler"] = handler

    @classmethod
    def get_exception_handler(cls) -> Any:
        return cls._settings.get("handler")

    @classmethod
    def call_exception_handler(cls, context: dict[str, Any]) -> None:
        handler = cls.get_exception_handler() or cls.default_exception_handler
        handler(cls, context)


def get_event_loop(runq_len: int = 0, waitq_len: int = 0) -> Any:
    return Loop


def new_event_loop() -> Any:
    global _task_queue, _io_queue
    _task_queue, _io_queue = TaskQueue(), IOQueue()
    return Loop


new_event_loop()
