# ruff: noqa: F821
"""The tasks of asyncio and their queues. The unix port has them in C, where they read the host's clock.

A task's `state` is True while it runs, or else the queue of those that await it, or a function to call at its end. At
its end it becomes None, and False once somebody has had the outcome. Its `data` is what it waits for, or the exception
that it is to get, or its outcome. Libraries read both.
"""

from ._link import board, report, spend, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICKS_MASK = (1 << 30) - 1
IDLE_MS = 3  # how long the loop waits when it has nothing to wait for
_FREE_TURNS = 200  # of tasks, with no wait between them, before time is hurried on
_ROUNDS_FOR_NEWS = 4  # of the ready tasks, in which what has just happened can pass from task to task

_uptime_us = board.clock.uptime_us
_loop: dict[str, Any] = {}  # the globals of asyncio.core


def _now_ms() -> int:
    return _uptime_us() // 1000 & _TICKS_MASK


def _is_after(ticks: int, other: int) -> bool:
    return 0 < (ticks - other) & _TICKS_MASK <= _TICKS_MASK >> 1


class TaskQueue:
    """Tasks in the order of their times, and of their coming where those are equal."""

    def __init__(self) -> None:
        self._tasks: list[Task] = []

    def peek(self) -> Task | None:
        return self._tasks[0] if self._tasks else None

    def push(self, task: Task, due_ms: int | None = None) -> None:
        task.data = None
        task.ph_key = due_ms = _now_ms() if due_ms is None else due_ms
        tasks = self._tasks
        place = len(tasks)
        while place and _is_after(tasks[place - 1].ph_key, due_ms):
            place -= 1
        tasks.insert(place, task)

    def pop(self) -> Task:
        if not self._tasks:
            raise IndexError("empty heap")
        if self is _loop.get("_task_queue"):
            spend("task switch")
        return self._tasks.pop(0)

    def remove(self, task: Task) -> None:
        if task in self._tasks:
            self._tasks.remove(task)


class Task:
    def __init__(self, coro: Any, loop: dict[str, Any] | None = None) -> None:
        global _loop
        if loop is not None:
            _loop = loop
        self.coro = coro
        self.state: Any = True
        self.data: Any = None
        self.ph_key = 0  # when it is due

    def __repr__(self) -> str:
        return "<Task>"

    def done(self) -> bool:
        return self.state is None or self.state is False

    def cancel(self) -> bool:
        if self.done():
            return False
        if self is _loop["cur_task"]:
            raise RuntimeError("can't cancel self")
        last = self
        while isinstance(last.data, Task):  # The task at the end of a chain of awaits gets it.
            last = last.data
        ready = _loop["_task_queue"]
        holder = last.data if hasattr(last.data, "remove") else ready
        if holder is not ready or _is_after(last.ph_key, _now_ms()):
            holder.remove(last)
            ready.push(last)
        last.data = _loop["CancelledError"]
        return True

    def __iter__(self) -> Task:
        if self.done():
            self.state = False
        elif self.state is True:
            self.state = TaskQueue()
        elif not isinstance(self.state, TaskQueue):
            raise RuntimeError("can't wait")
        return self

    def __next__(self) -> None:
        if self.done():
            raise self.data  # A result is in a StopIteration.
        waiter = _loop["cur_task"]
        self.state.push(waiter)
        waiter.data = self


def _report_failure(_: Any, context: dict[str, Any]) -> None:
    report(context["exception"], context["message"] + "\n")


class _Pace:
    """Passes time in a loop that never waits, as with a task that calls `sleep(0)` for ever.

    Left to the board, each look at the clock would take a step of time, and sleeping tasks would wake late.
    """

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._turns_left, self._since_us = _FREE_TURNS, -1

    def turn(self, queue: TaskQueue) -> None:
        self._turns_left -= 1
        if self._turns_left > 0:
            return
        now_us = _uptime_us()
        if self._since_us < 0:
            self._since_us = now_us
        now_ms = now_us // 1000 & _TICKS_MASK
        sleepers = [task for task in queue._tasks if _is_after(task.ph_key, now_ms)]
        room_us = ((sleepers[0].ph_key - now_ms) & _TICKS_MASK) * 1000 - now_us % 1000 if sleepers else None
        has_news = board.cpu.hurry(now_us - self._since_us, room_us)
        self._turns_left = (len(queue._tasks) - len(sleepers) + has_news) * (_ROUNDS_FOR_NEWS if has_news else 1)


def adopt(core: Any) -> None:
    """Make a failure that no task awaits a crash of the board, and spare the host a loop's idle turns."""
    if core.Loop.default_exception_handler is _report_failure:
        return
    core.Loop.default_exception_handler = _report_failure
    wait, pace = core.IOQueue.wait_io_event, _Pace()

    def wait_io_event(self: Any, timeout_ms: int) -> None:
        if timeout_ms:
            pace.restart()
        else:
            pace.turn(core._task_queue)
        if timeout_ms == IDLE_MS and not (self.map or core._task_queue.peek() or "threads" in state):
            board.system.select([], -1, True)  # Only a callback can bring work.
        else:
            wait(self, timeout_ms)

    core.IOQueue.wait_io_event = wait_io_event
