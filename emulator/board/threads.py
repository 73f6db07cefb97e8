"""A board's threads, once its firmware has started one. Each is a greenlet, and one runs at a time.

A thread runs until it blocks, or until it has had the processor for a tick while another is due. Callbacks run in the
main thread. To the kernel they are all one waiter, with the earliest deadline and all the events of any of them.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, Protocol

from greenlet import getcurrent, greenlet

from ..kernel import FOREVER, Kernel
from .waits import BY_TICKS, CALLBACK, TICK_US, WAITING, WAKE_PIN, Halt


class Processor(Protocol):
    """What the threads share."""

    kernel: Kernel
    program: Any
    pending: deque[str]
    masked: bool
    events: int
    busy_until: int
    loop_state: tuple[int, ...]

    def block(self, deadline: int) -> None: ...

    def next_tick(self, time_us: int) -> int: ...

    def pay(self) -> None: ...


@dataclass(eq=False, slots=True)
class _Thread:
    number: int
    runner: greenlet
    deadline: int
    events: int = 0


class Threads:
    def __init__(self, cpu: Processor) -> None:
        self._cpu, self._kernel = cpu, cpu.kernel
        self.main = self.current = _Thread(0, getcurrent(), 0)
        self._waiting: list[_Thread] = []  # in the order in which they began to
        self._started = 0
        self._ends_on = 0  # the events that end the present block; with CALLBACK among them, any does
        self._turn_began = self._kernel.now

    def start(self, key: str) -> int:
        """The thread runs the callback that the firmware registered under `key`."""
        self._started += 1
        runner = greenlet(lambda *_: self._live(key), self._kernel.hub)
        self._waiting.append(_Thread(self._started, runner, self._kernel.now))
        return self._started

    def _live(self, key: str) -> None:
        cpu, own = self._cpu, self.current
        try:
            cpu.loop_state = (0, self._kernel.now, 0, -1)
            cpu.program.interrupt(key)
            cpu.pay()
            self._pass_on()
            own.runner.parent = self.current.runner
        except Halt:
            pass

    def end(self) -> None:
        """Unwind every thread but the main one and the caller's."""
        caller = getcurrent()
        for thread in {self.current: None, **dict.fromkeys(self._waiting)}:
            if thread is self.main:
                continue
            if thread.runner is caller:
                caller.parent = self._kernel.hub
            elif thread.runner:  # It has begun.
                thread.runner.parent = caller
                thread.runner.throw(Halt)

    def wait(self, deadline: int, events: int) -> None:
        own = self.current
        own.deadline, own.events = deadline, events
        if events & WAKE_PIN:  # Light sleep stops them all.
            self._block(deadline, events)
            return
        self._waiting.append(own)
        self._pass_on()
        if self.current is not own:
            loop = self._cpu.loop_state
            self.current.runner.switch()
            self._cpu.loop_state = loop

    def hold(self, until: int) -> None:
        """Let time pass with the processor taken."""
        while self._kernel.now < until:
            self._block(until, 0)

    def take_turns(self) -> None:
        """Let the others run, if this thread has had its share."""
        now = self._kernel.now
        if now - self._turn_began >= TICK_US and not self._cpu.masked and self._due():
            self.wait(now, 0)

    def _due(self) -> _Thread | None:
        cpu, now = self._cpu, self._kernel.now
        has_callback = cpu.pending and not cpu.masked
        for thread in self._waiting:
            if thread.deadline <= now or (has_callback and thread is self.main):
                return thread
        return None

    def _pass_on(self) -> None:
        """Wait until a thread is due, and make it the current one."""
        self.hold(self._cpu.busy_until)
        while (thread := self._due()) is None:
            self._block(min((each.deadline for each in self._waiting), default=FOREVER), CALLBACK)
        self._waiting.remove(thread)
        self.current, self._turn_began = thread, self._kernel.now
        self._listen(0)

    def _listen(self, events: int) -> None:
        for thread in self._waiting:
            events |= thread.events
        self._cpu.events = events

    def _block(self, deadline: int, events: int) -> None:
        self._listen(events | WAITING)
        self._ends_on = events
        self._cpu.block(deadline)
        self._listen(0)

    def signal(self, events: int) -> bool:
        """Bring forward those that wait for one of `events`, and say whether `_block` has anything to look at."""
        now = self._kernel.now
        for thread in self._waiting:
            if thread.events & events:
                thread.deadline = min(thread.deadline, self._cpu.next_tick(now) if thread.events & BY_TICKS else now)
        return bool(self._ends_on & (events | CALLBACK))
