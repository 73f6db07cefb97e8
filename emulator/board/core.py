"""The core that runs a board's firmware: its boots, its waits, its callbacks and the time that its work takes.

Firmware runs in a greenlet, and virtual time passes only where it blocks in `wait` or is seen to spin. On a named chip
its work runs up a debt of time. Its clocks show the debt at once, and it is paid before anything outside can notice.
"""

from collections import deque
from heapq import heappush
from typing import Protocol

from greenlet import getcurrent, greenlet

from ..kernel import FOREVER, Kernel
from .threads import Threads
from .waits import BY_TICKS, CALLBACK, TICK_US, WAITING, Halt

SCHEDULER_DEPTH = 8


class Program(Protocol):
    """A board's interpreter."""

    def run(self) -> None:
        """Boot, run boot.py and main.py, and idle. It ends only in Halt."""

    def interrupt(self, key: str) -> None:
        """Run the callback that the firmware registered under `key`."""

    def kill(self) -> None:
        """From now on, no code of this boot may have any effect."""

    def close(self) -> None: ...


class Core:
    __slots__ = (
        "_alarms",
        "_deadline",
        "_killer",
        "_resumed_at",
        "_scale_ppm",
        "_thread",
        "blocks",
        "busy_until",
        "by_ticks",
        "events",
        "has_waited",
        "is_unscaled",
        "kernel",
        "masked",
        "paid_us",
        "pending",
        "polls",
        "program",
        "running",
        "step_ns",
        "threads",
        "tick_zero",
        "worked_ns",
    )
    program: Program

    def __init__(self, kernel: Kernel, step_ns: int, scale: float) -> None:
        """With a `step_ns` of 0, code takes no time and waits end exactly."""
        self.kernel = kernel
        self.step_ns = step_ns
        self.blocks = kernel.blocks
        self.by_ticks = BY_TICKS if step_ns else 0  # Add it to the events of a wait that a board ends on a tick.
        self.has_waited = False  # in this boot
        self._scale_ppm = round(scale * 1e6)
        self.is_unscaled = self._scale_ppm == 1_000_000
        self.worked_ns = self.paid_us = self.busy_until = self.tick_zero = 0
        self.running = False
        self.masked = False  # callbacks wait while one runs, and while interrupts are off
        self.events = self.polls = 0
        self._resumed_at = 0  # when the firmware last ceased to block
        self._thread: greenlet | None = None
        self.threads: Threads | None = None  # only once the firmware has started one
        self._killer: greenlet | None = None
        self._deadline = FOREVER
        self._alarms = [FOREVER]  # our entries in the kernel's queue, latest first
        self.pending: deque[str] = deque()  # callbacks

    def start(self) -> None:
        self.running, self.has_waited = True, False
        self.polls = self.worked_ns = self.paid_us = self.busy_until = 0
        self.blocks.clear()
        self.tick_zero = self._resumed_at = self.kernel.now
        if not self._thread:
            self._thread = greenlet(self._live)
        self._thread.switch()

    def _live(self) -> None:
        # One greenlet serves every boot, since a new one costs a system call.
        while True:
            try:  # noqa: SIM105
                self.program.run()
            except Halt:
                pass
            self.blocks.clear()
            back, self._killer = self._killer or self.kernel.hub, None
            back.switch()

    def stop(self) -> None:
        """End the boot. Called from the board's own thread, it leaves the unwinding to `check`."""
        if not self.running:
            return
        self.running = self.masked = False
        self.events = 0
        self.pending.clear()
        self.program.kill()
        if threads := self.threads:
            self.threads, self._thread = None, threads.main.runner
            threads.end()
        if self._thread and self._thread is not getcurrent():
            self._killer = getcurrent()
            self._thread.throw(Halt)

    def check(self) -> None:
        if not self.running:
            raise Halt

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.parent = getcurrent()
            self._thread.throw()
        self.program.close()

    def wait(self, deadline: int, events: int) -> None:
        """Block until the deadline, one of `events` or a callback. Callers loop on their own condition."""
        if not self.running:
            raise Halt
        self.polls, self.has_waited = 0, True
        if self.threads:
            self.debt_us()
            self.threads.wait(self.next_tick(deadline) if events & BY_TICKS else deadline, events)
            self._resumed_at = self.kernel.now
        elif not self.pending or self.masked:
            kernel = self.kernel
            if self.blocks:
                self.debt_us()
            if events & BY_TICKS and deadline < FOREVER:
                deadline += (self.tick_zero - deadline) % TICK_US
            self._deadline = deadline
            self.events = events | WAITING if self.masked else events | WAITING | CALLBACK
            # Reuse an earlier alarm, which `_ring` sets again, so that unused timeouts do not fill the queue.
            if deadline < self._alarms[-1]:
                self._alarms.append(deadline)
                heappush(kernel.queue, (deadline, next(kernel.order), self._ring, None))
            kernel.hub.switch()
            self._resumed_at = kernel.now
        if self.pending:
            self.run_callbacks()

    def _sleep_until(self, deadline: int) -> None:
        while self.kernel.now < deadline:
            self.wait(deadline, 0)

    def _ring(self, _: None) -> None:
        alarms = self._alarms
        now = alarms.pop()
        if not self.events:
            return
        if self._deadline <= now:
            self.events = 0
            self._thread.switch()  # type: ignore[union-attr]
        else:
            self._set_alarm()

    def _set_alarm(self) -> None:
        if self._deadline < self._alarms[-1]:
            self._alarms.append(self._deadline)
            heappush(self.kernel.queue, (self._deadline, next(self.kernel.order), self._ring, None))

    def next_tick(self, time_us: int) -> int:
        """The first tick at that time or after it."""
        return time_us + (self.tick_zero - time_us) % TICK_US if self.by_ticks and time_us < FOREVER else time_us

    def signal(self, events: int) -> None:
        """Resume the firmware now if it waits for one of `events`. Only an event of the kernel may call this."""
        if not self.events & events:
            return
        now = self.kernel.now
        if self.threads:
            if self.threads.signal(events):
                self.events = 0
                self._thread.switch()  # type: ignore[union-attr]
        elif now < self.busy_until:
            self._deadline = self.busy_until
            self._set_alarm()
        elif self.events & BY_TICKS and events != CALLBACK:
            if (tick := self.next_tick(now)) < self._deadline:
                self._deadline = tick
                self._set_alarm()
        else:
            self.events = 0
            self._thread.switch()  # type: ignore[union-attr]

    def signal_soon(self, events: int) -> None:
        if self.events & events:
            self.kernel.at(self.kernel.now, self.signal, events)

    def owe_us(self, duration_us: float) -> None:
        """Add work that the firmware's statements do not count."""
        self.worked_ns += int(duration_us * 1000)

    def debt_us(self) -> int:
        # Whole numbers since the boot, so that the result does not depend on how often the debt is paid.
        if blocks := self.blocks:
            self.worked_ns += sum(blocks) * self.step_ns
            blocks.clear()
        if self.is_unscaled:  # The usual case is spared a product too large for the host's quick integers.
            return self.worked_ns // 1000 - self.paid_us
        return self.worked_ns * self._scale_ppm // 1_000_000_000 - self.paid_us

    def pay(self) -> None:
        """Let the time pass that the firmware's work has taken."""
        debt_us = self.debt_us()
        if not debt_us or not self.running:
            return
        self.paid_us += debt_us
        kernel = self.kernel
        until = kernel.now + debt_us
        if until < kernel.queue[0][0] and until <= kernel.skip_until:
            kernel.now = until  # Nothing else happens before then, so there is no need to switch.
        elif self.threads:
            self.threads.hold(until)
        else:
            self._deadline, self.events = until, WAITING
            if until < self._alarms[-1]:
                self._alarms.append(until)
                heappush(kernel.queue, (until, next(kernel.order), self._ring, None))
            kernel.hub.switch()
        if self.threads:
            self.threads.take_turns()
        if self.pending:
            self.run_callbacks()

    def pay_while_waiting(self) -> int:
        """For a call that is about to wait, which saves a switch. The wait ends no sooner than the time returned.

        A wait with a callback pending ends at once, so the caller must `pay` first if there is one.
        """
        if not self.step_ns:
            return self.kernel.now
        debt_us = self.debt_us()
        self.paid_us += debt_us
        self.busy_until = self.kernel.now + debt_us
        return self.busy_until

    def idle(self) -> None:
        while True:
            self.wait(FOREVER, 0)

    def schedule(self, key: str, wakes: bool = True) -> bool:
        """Queue a callback; False if the queue is full. Unless its driver `wakes` the firmware, it waits for a tick."""
        if not self.running or len(self.pending) >= SCHEDULER_DEPTH:
            return False
        self.pending.append(key)
        if wakes or not self.by_ticks:
            self.signal_soon(CALLBACK)
        else:
            self.kernel.at(self.next_tick(self.kernel.now), self.signal, CALLBACK)
        return True

    def run_callbacks(self) -> None:
        if self.thread_number():
            return
        # Only those queued so far, so that a callback that schedules itself cannot stop time.
        for _ in range(0 if self.masked else len(self.pending)):
            self.masked = True
            try:
                self.program.interrupt(self.pending.popleft())
                self.pay()
                if self.pending:
                    self._sleep_until(self.kernel.now + 10)
            finally:
                self.masked = False

    def mask(self, masked: bool) -> bool:
        before, self.masked = self.masked, masked
        return before

    def thread_number(self) -> int:
        """That of the thread that runs. The main one has 0."""
        return self.threads.current.number if self.threads else 0

    def block(self, deadline: int) -> None:
        """Leave the present thread until the deadline, or until `signal` comes back to it."""
        self._thread, self._deadline = getcurrent(), deadline
        self._set_alarm()
        self.kernel.hub.switch()
