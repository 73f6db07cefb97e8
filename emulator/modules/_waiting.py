"""How tasks wait for each other, for the cpython runtime's asyncio.

Each wait takes as many turns of the loop as on a board, since they decide the order of tasks and take time.
"""

from . import _loop as core
from ._asyncio import Task, TaskQueue
from ._link import host
from ._loop import CancelledError, TimeoutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any

    _Wait = Generator[Any, None, Any]

_STREAM_POLL = 3


class _Gate:
    """Tasks line up at it, and are let through in that order."""

    def __init__(self) -> None:
        self.waiting = TaskQueue()

    def _line_up(self) -> _Wait:
        task = core.cur_task
        self.waiting.push(task)
        task.data = self.waiting  # so that a cancellation takes it out
        yield

    def _let_one_through(self) -> Task | None:
        if task := self.waiting.peek():
            core._task_queue.push(self.waiting.pop())
        return task


class _Flag:
    state = False

    def set(self) -> None:
        self.state = True

    def clear(self) -> None:
        self.state = False


class Event(_Flag, _Gate):
    def is_set(self) -> bool:
        return self.state

    def set(self) -> None:
        _Flag.set(self)
        while self._let_one_through():
            pass

    def wait(self) -> _Wait:
        yield from () if self.state else self._line_up()
        return True


class ThreadSafeFlag(_Flag, host.Stream):  # type: ignore[misc]
    """A stream that is readable while it is set."""

    def ioctl(self, req: int, flags: int) -> int:
        return -1 if req != _STREAM_POLL else flags if self.state else 0

    def wait(self) -> _Wait:
        yield from () if self.state else core.until_readable(self)
        _Flag.clear(self)


class Lock(_Gate):
    _is_held = False
    _heir: Task | None = None  # It has been let through, and has yet to run. Meanwhile the lock looks free.

    def locked(self) -> bool:
        return self._is_held

    def release(self) -> None:
        if not self._is_held:
            raise RuntimeError("Lock not acquired")
        self._is_held, self._heir = False, self._let_one_through()

    def acquire(self) -> _Wait:
        try:
            yield from self._line_up() if self._is_held or self._heir else ()
        except CancelledError:
            if self._heir is core.cur_task:
                self._heir = self._let_one_through()
            raise
        self._is_held, self._heir = True, None
        return True

    def __aenter__(self) -> _Wait:
        return self.acquire()

    async def __aexit__(self, *error: object) -> None:
        self.release()


def _outcome(awaitable: Any) -> _Wait:
    """(True, its result), or (its exception, None)."""
    try:
        return True, (yield from awaitable)
    except (CancelledError, Exception) as error:
        return error, None


class _Race:
    """Between a task and the present task's sleep. A third task watches, and cuts the sleep short with the outcome."""

    def __init__(self, task: Task) -> None:
        self._sleeper = core.cur_task
        self._watcher = core.create_task(self._watch(task))

    def _watch(self, task: Task) -> _Wait:
        news = CancelledError(*(yield from _outcome(task)))
        is_asleep = self._sleeper.data is None
        if is_asleep and self._sleeper.cancel():
            self._sleeper.data = news

    def run(self, sleep: Any) -> _Wait:
        """Gives the outcome. Cancelling the watcher cancels the task that it awaits."""
        ending, _ = yield from _outcome(sleep)
        if ending is not True and ending.args:
            return ending.args
        self._watcher.cancel()
        if ending is not True:  # Somebody has cancelled the sleeper.
            return ending, None
        yield from self._watcher
        return TimeoutError(), None


def wait_for(aw: Any, timeout: float | None, sleep: Callable[[Any], Any] = core.sleep) -> _Wait:
    task = core._promote_to_task(aw)
    ending, result = yield from _outcome(task) if timeout is None else _Race(task).run(sleep(timeout))
    if ending is not True:
        raise ending
    return result


def wait_for_ms(aw: Any, timeout: int | None) -> _Wait:
    return wait_for(aw, timeout, core.sleep_ms)


class _Gathering:
    """What the task in `gather` waits for. Each of its members calls it when it ends."""

    def __init__(self, tasks: list[Task], are_failures_results: bool) -> None:
        self._tasks, self._waiter, self._are_failures_results = tasks, core.cur_task, are_failures_results
        self._first_failure: BaseException | None = None
        for task in tasks:
            if not task.done():
                if task.state is not True:  # Somebody else awaits it.
                    raise RuntimeError("can't gather")
                task.state = self

    def _running(self) -> list[Task]:
        return [task for task in self._tasks if task.state is self]

    def _is_fatal(self, outcome: BaseException) -> bool:
        return not (self._are_failures_results or isinstance(outcome, StopIteration))

    def _failures(self) -> list[BaseException]:
        return [task.data for task in self._tasks if task.done() and self._is_fatal(task.data)]

    def remove(self, task: Task) -> None:
        """A cancellation calls this, but the waiter is in no queue."""

    def __call__(self, task: Task, outcome: BaseException) -> None:
        is_waiting = self._waiter.data is self
        if is_waiting and (self._is_fatal(outcome) or self._running() == [task]):
            self._first_failure = outcome if self._is_fatal(outcome) else None
            core._task_queue.push(self._waiter)

    def _let_go(self) -> list[Task]:
        for task in (running := self._running()):
            task.state = True
        return running

    def results(self) -> _Wait:
        try:
            if self._running() and not self._failures():
                self._waiter.data = self
                yield
        except CancelledError:
            for task in self._let_go():
                task.cancel()
            raise
        self._let_go()
        if failures := self._failures():
            raise self._first_failure or failures[0]
        return [task.data.value if isinstance(task.data, StopIteration) else task.data for task in self._tasks]


def gather(*aws: Any, return_exceptions: bool = False) -> _Wait:
    return (yield from _Gathering([core._promote_to_task(aw) for aw in aws], return_exceptions).results())
