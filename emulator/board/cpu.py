"""The thread of a board's firmware: blocking, callbacks, timers and the watchdog.

Firmware runs in a greenlet, and virtual time passes only where it blocks in `wait` or is seen to spin. On a named chip
its work runs up a debt of time. Its clocks show the debt at once, and it is paid before anything outside can notice.
"""

from collections import deque
from collections.abc import Callable
from heapq import heappush
from typing import Protocol

from greenlet import getcurrent, greenlet

from ..kernel import FOREVER, Kernel
from .threads import Threads
from .waits import ANY_IO, BY_TICKS, CALLBACK, FRAME, INPUT, RELEASED, SENT, TICK_US, WAITING, WAKE_PIN, Halt

__all__ = ["ANY_IO", "CALLBACK", "FRAME", "INPUT", "SENT", "TICK_US", "WAITING", "WAKE_PIN", "Cpu", "Halt"]

ETIMEDOUT = 116  # the board's number, which is not the host's
SCHEDULER_DEPTH = 8
# Looks at a clock or a buffer, with no blocking call between them, before time is hurried on. Where code takes time,
# that only saves the host work, so these looks must also have lasted long.
_FREE_POLLS, _FREE_TIMED_POLLS = 1000, 50_000
# Time with no blocking call, after which a named chip's loop counts as endless. One that only works gets longer, since
# hurrying does little harm to a loop that waits for something.
_LOOKING_US, WORKING_US = 10_000_000, 60_000_000
SLICE_BLOCKS = 128  # Code with no call on the board pays its debt after this many charges.
_SHORTEST_POLL_US, _LONGEST_POLL_US = 10, 10_000
_SHORTEST_SPIN_US, _LONGEST_SPIN_US = 50_000, 10_000_000


class Program(Protocol):
    """A board's interpreter."""

    def run(self) -> None:
        """Boot, run boot.py and main.py, and idle. It ends only in Halt."""

    def interrupt(self, key: str) -> None:
        """Run the callback that the firmware registered under `key`."""

    def kill(self) -> None:
        """From now on, no code of this boot may have any effect."""

    def close(self) -> None: ...


class Cpu:
    __slots__ = (
        "_alarms",
        "_checked_at",
        "_deadline",
        "_hurried_since",
        "_killer",
        "_log",
        "_on_watchdog",
        "_resumed_at",
        "_scale_ppm",
        "_spinning_since",
        "_thread",
        "_timers",
        "_watchdog_at",
        "_watchdog_check_at",
        "_watchdog_us",
        "blocks",
        "busy_until",
        "by_ticks",
        "events",
        "free_polls",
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

    def __init__(
        self, kernel: Kernel, on_watchdog: Callable[[], None], log: Callable[[str], None], step_ns: int, scale: float
    ) -> None:
        """With a `step_ns` of 0, code takes no time and waits end exactly."""
        self.kernel = kernel
        self.step_ns = step_ns
        self.blocks = kernel.blocks
        self.by_ticks = BY_TICKS if step_ns else 0  # Add it to the events of a wait that a board ends on a tick.
        self.free_polls = _FREE_TIMED_POLLS if step_ns else _FREE_POLLS
        self.has_waited = False  # in this boot
        self._scale_ppm = round(scale * 1e6)
        self.is_unscaled = self._scale_ppm == 1_000_000
        self.worked_ns = self.paid_us = self.busy_until = self.tick_zero = 0
        self.running = False
        self.masked = False  # callbacks wait while one runs, and while interrupts are off
        self.events = 0
        self._on_watchdog = on_watchdog
        self._log = log
        self._resumed_at = 0  # when the firmware last ceased to block
        self._checked_at = self._hurried_since = -1
        self._thread: greenlet | None = None
        self.threads: Threads | None = None  # only once the firmware has started one
        self._killer: greenlet | None = None
        self._deadline = FOREVER
        self._alarms = [FOREVER]  # our entries in the kernel's queue, latest first
        self.pending: deque[str] = deque()  # callbacks
        self._timers: dict[str, object] = {}
        self.polls = self._spinning_since = self._watchdog_us = 0
        self._watchdog_at = self._watchdog_check_at = FOREVER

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

    def stop(self, keeps_watchdog: bool = False) -> None:
        """End the boot. Called from the board's own thread, it leaves the unwinding to `check`."""
        if not keeps_watchdog:
            self._watchdog_us, self._watchdog_at = 0, FOREVER
        if not self.running:
            return
        self.running = self.masked = False
        self.events = 0
        self.pending.clear()
        self._timers.clear()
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

    def sleep_us(self, duration_us: int) -> None:
        kernel = self.kernel
        deadline = kernel.now + duration_us
        if duration_us <= 0:
            self.poll()
        while kernel.now < deadline:
            self.wait(deadline, 0)

    def stall_us(self, duration_us: int | None) -> None:
        """Block inside a driver, where no callback runs; with None, for good."""
        masked, self.masked = self.masked, True
        duration_us = FOREVER if duration_us is None else duration_us
        if (threads := self.threads) and duration_us > 0:
            self.polls = 0
            threads.hold(self.kernel.now + duration_us)
            self._resumed_at, self.masked = self.kernel.now, masked
            threads.take_turns()
        else:
            self.sleep_us(duration_us)
            self.masked = masked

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

    def compute(self) -> None:
        """Called for each slice of code that makes no call on the board."""
        self.check()
        self.pay()
        if self.kernel.now - self._resumed_at >= WORKING_US:
            self.spin()

    def idle(self) -> None:
        while True:
            self.wait(FOREVER, 0)

    def poll(self, patience_us: int = _LOOKING_US) -> None:
        """Count a call that returns at once. A loop of them passes time, in steps of 1% of the time it has spun."""
        self.polls += 1
        if self.polls > self.free_polls and self._seems_endless(patience_us):
            self._busy(100, _SHORTEST_POLL_US, _LONGEST_POLL_US)
        elif self.pending:
            self.run_callbacks()

    def _seems_endless(self, patience_us: int) -> bool:
        now = self.kernel.now
        # Time stands still in code that is not counted, such as text given to `exec`.
        if not self.step_ns or now == self._checked_at or now - self._resumed_at >= patience_us:
            return True
        self.polls, self._checked_at = 0, now
        return False

    def spin(self) -> None:
        """Pass time in a loop that has long made no call at all, so that only a callback can end it."""
        self._busy(20, _SHORTEST_SPIN_US, _LONGEST_SPIN_US)

    def hurry(self, spun_us: int, room_us: int | None) -> bool:
        """Pass a step of time for an event loop that never waits. True if `room_us` or some event cut it short."""
        now, resumed_at = self.kernel.now, self._resumed_at
        if self.step_ns:
            if now - resumed_at < _LOOKING_US:
                return True
            self._log_hurry()
        step_us = max(_SHORTEST_POLL_US, min(spun_us // 100, _LONGEST_POLL_US))
        self.wait(now + min(step_us, room_us or step_us), ANY_IO)
        self._resumed_at = resumed_at
        return self.kernel.now < now + step_us

    def _log_hurry(self) -> None:
        if self._hurried_since != self._resumed_at:
            self._hurried_since = self._resumed_at
            busy_s = (self.kernel.now - self._resumed_at) / 1e6
            self._log(f"has not blocked for {busy_s:.0f} s, so its time is hurried on")

    def _busy(self, share: int, shortest_us: int, longest_us: int) -> None:
        now, resumed_at = self.kernel.now, self._resumed_at
        if self.step_ns:
            self._spinning_since = resumed_at
            self._log_hurry()
        elif self.polls <= self.free_polls + 1:
            self._spinning_since = now
        span_us = max(shortest_us, min((now - self._spinning_since) // share, longest_us))
        self.wait(now + span_us, 0 if self.step_ns else ANY_IO)
        self.polls, self._resumed_at, self._checked_at = self.free_polls + 2, resumed_at, self.kernel.now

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
                    self.sleep_us(10)
            finally:
                self.masked = False

    def mask(self, masked: bool) -> bool:
        before, self.masked = self.masked, masked
        return before

    def start_thread(self, key: str) -> int:
        self.check()
        self.threads = self.threads or Threads(self)
        return self.threads.start(key)

    def thread_number(self) -> int:
        """That of the thread that runs. The main one has 0."""
        return self.threads.current.number if self.threads else 0

    def block(self, deadline: int) -> None:
        """Leave the present thread until the deadline, or until `signal` comes back to it."""
        self._thread, self._deadline = getcurrent(), deadline
        self._set_alarm()
        self.kernel.hub.switch()

    @property
    def loop_state(self) -> tuple[int, ...]:
        """What is known of how long the running thread has not blocked."""
        return self.polls, self._resumed_at, self._spinning_since, self._hurried_since

    @loop_state.setter
    def loop_state(self, state: tuple[int, ...]) -> None:
        self.polls, self._resumed_at, self._spinning_since, self._hurried_since = state

    def await_release(self) -> None:
        self.wait(FOREVER, RELEASED)

    def release(self) -> None:
        """A lock has passed to a thread that waits for it."""
        if self.threads:
            self.threads.signal(RELEASED)

    def start_timer(self, key: str, period_us: int, periodic: bool) -> None:
        period_us = max(period_us, 100)
        timer = self._timers[key] = (key, period_us, periodic)
        self.kernel.at(self.kernel.now + period_us, self._fire, timer)

    def stop_timer(self, key: str) -> None:
        self._timers.pop(key, None)

    def _fire(self, timer: tuple[str, int, bool]) -> None:
        key, period_us, periodic = timer
        if self._timers.get(key) is not timer:
            return
        if not self.events & WAKE_PIN:  # hardware timers have no clock in light sleep
            self.schedule(key)
        if periodic:
            self.kernel.at(self.kernel.now + period_us, self._fire, timer)

    def start_watchdog(self, timeout_us: int) -> None:
        debt_us = self.debt_within_watchdog_us()
        self._watchdog_us = timeout_us
        self.resume_watchdog(timeout_us + debt_us)

    def debt_within_watchdog_us(self) -> int:
        """The debt. It is paid first if the watchdog would end the boot before then."""
        if self._watchdog_at > self.kernel.now + (debt_us := self.debt_us()):
            return debt_us
        self.pay()
        return self.debt_us()

    def feed(self) -> None:
        if self._watchdog_us:
            self.resume_watchdog(self._watchdog_us)
        self.poll(WORKING_US)

    def pause_watchdog(self) -> int:
        left_us, self._watchdog_at = self._watchdog_at - self.kernel.now, FOREVER
        return left_us

    def resume_watchdog(self, left_us: int) -> None:
        if self._watchdog_us:
            self._watchdog_at = self.kernel.now + left_us
            if self._watchdog_at < self._watchdog_check_at:
                self._watchdog_check_at = self._watchdog_at
                self.kernel.at(self._watchdog_at, self._check_watchdog)

    def _check_watchdog(self, _: None) -> None:
        now = self.kernel.now
        if now != self._watchdog_check_at:
            return
        self._watchdog_check_at = FOREVER
        if self._watchdog_at <= now:
            self._on_watchdog()
        elif self._watchdog_at < FOREVER:
            self.resume_watchdog(self._watchdog_at - now)
