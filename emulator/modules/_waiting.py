"""How tasks wait for each other, for the cpython runtime's asyncio."""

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


def _queue_up(queue: TaskQueue) -> None:
    queue.push(core.cur_task)
    core.cur_task.data = queue  # so that a cancellation takes it out


class Event:
    def __init__(self) -> None:
        self.state = False
        self.waiting = TaskQueue()

    def is_set(self) -> bool:
        return self.state

    def set(self) -> None:
        self.state = True
        while self.waiting.peek():
            core._task_queue.push(self.waiting.pop())

    def clear(self) -> None:
        self.state = False

    def wait(self) -> _Wait:
        if not self.state:
            _queue_up(self.waiting)
            yield
        return True


class ThreadSafeFlag(host.Stream):  # type: ignore[misc]
    """A stream that is readable while it is set."""

    def __init__(self) -> None:
        self.state = 0

    def ioctl(self, req: int, flags: int) -> int:
        return -1 if req != _STREAM_POLL else flags if self.state else 0

    def set(self) -> None:
        self.state = 1

    def clear(self) -> None:
        self.state = 0

    def wait(self) -> _Wait:
        if not self.state:
            core._io_queue.queue_read(self)
            yield
        self.state = 0


class Lock:
    def __init__(self) -> None:
        self.state: Any = 0  # 1 while it is held, or the task whose turn has come but which has yet to run
        self.waiting = TaskQueue()

    def locked(self) -> bool:
        return bool(self.state == 1)

    def _pass_on(self) -> None:
        self.state = self.waiting.pop() if self.waiting.peek() else 0
        if self.state:
            core._task_queue.push(self.state)

    def release(self) -> None:
        if not self.locked():
            raise RuntimeError("Lock not acquired")
        self._pass_on()

    def acquire(self) -> _Wait:
        if self.state:
            try:
                _queue_up(self.waiting)
                yield
            except CancelledError:
                if self.state is core.cur_task:
                    self._pass_on()
                raise
        self.state = 1
        return True

    def __aenter__(self) -> _Wait:
        return self.acquire()

    async def __aexit__(self, *error: object) -> None:
        self.release()


def _relay(task: Task, sleeper: Task) -> _Wait:
    """Await the task, and end the sleeper's sleep with (True, the result) or (the exception, None)."""
    outcome: tuple[object, object]
    try:
        outcome = (True, (yield from task))
    except (CancelledError, Exception) as error:
        outcome = (error, None)
    if sleeper.data is None and sleeper.cancel():
        sleeper.data = CancelledError(*outcome)


def wait_for(aw: Any, timeout: float | None, sleep: Callable[[Any], Any] = core.sleep) -> _Wait:
    task = core._promote_to_task(aw)
    if timeout is None:
        return (yield from task)
    relay = core.create_task(_relay(task, core.cur_task))
    try:
        yield from sleep(timeout)
    except CancelledError as interruption:
        if not interruption.args:  # Somebody else cancels this wait.
            relay.cancel()
            raise
        status, result = interruption.args
    else:
        relay.cancel()
        yield from relay
        raise TimeoutError
    if status is not True:
        raise status
    return result


def wait_for_ms(aw: Any, timeout: int | None) -> _Wait:
    return wait_for(aw, timeout, core.sleep_ms)


def _has_failed(task: Task) -> bool:
    return not isinstance(task.data, StopIteration)


class _Gathering:
    """What the task in `gather` waits for."""

    def __init__(self, stops_at_failure: bool) -> None:
        self._stops_at_failure = stops_at_failure
        self._waiter = core.cur_task
        self.left = 0
        self.failure: BaseException | None = None

    def remove(self, task: Task) -> None:
        pass

    def __call__(self, task: Task, outcome: BaseException) -> None:
        if self._waiter.data is not self:  # It is on its way already.
            return
        self.left -= 1
        if self._stops_at_failure and not isinstance(outcome, StopIteration):
            self.failure = outcome
        if self.failure or not self.left:
            core._task_queue.push(self._waiter)


def gather(*aws: Any, return_exceptions: bool = False) -> _Wait:
    tasks = [core._promote_to_task(aw) for aw in aws]
    gathering, is_cancelled = _Gathering(not return_exceptions), False
    for task in tasks:
        if task.state is True:
            task.state = gathering
            gathering.left += 1
        elif not task.done():
            raise RuntimeError("can't gather")
    if gathering.left and (return_exceptions or not any(task.done() and _has_failed(task) for task in tasks)):
        core.cur_task.data = gathering
        try:
            yield
        except CancelledError as error:
            gathering.failure, is_cancelled = error, True
    for task in tasks:
        if task.state is gathering:
            task.state = True
            if is_cancelled:
                task.cancel()
        elif _has_failed(task) and not return_exceptions:
            gathering.failure = gathering.failure or task.data
    if gathering.failure:
        raise gathering.failure
    return [task.data if _has_failed(task) else task.data.value for task in tasks]
