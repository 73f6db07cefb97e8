"""A board's processor as its firmware uses it: sleeps, loops that never block, threads, timers and the watchdog."""

from collections.abc import Callable

from ..kernel import FOREVER, Kernel
from .core import Core, Program
from .threads import Threads
from .waits import ANY_IO, CALLBACK, FRAME, INPUT, RELEASED, SENT, TICK_US, WAITING, WAKE_PIN, Halt

__all__ = ["ANY_IO", "CALLBACK", "FRAME", "INPUT", "SENT", "TICK_US", "WAITING", "WAKE_PIN", "Cpu", "Halt", "Program"]

ETIMEDOUT = 116  # the board's number, which is not the host's
# Looks at a clock or a buffer, with no blocking call between them, before time is hurried on. Where code takes time,
# that only saves the host work, so these looks must also have lasted long.
_FREE_POLLS, _FREE_TIMED_POLLS = 1000, 50_000
# Time with no blocking call, after which a named chip's loop counts as endless. One that only works gets longer, since
# hurrying does little harm to a loop that waits for something.
_LOOKING_US, WORKING_US = 10_000_000, 60_000_000
SLICE_BLOCKS = 128  # Code with no call on the board pays its debt after this many charges.
_SHORTEST_POLL_US, _LONGEST_POLL_US = 10, 10_000
_SHORTEST_SPIN_US, _LONGEST_SPIN_US = 50_000, 10_000_000


class Cpu(Core):
    __slots__ = (
        "_checked_at",
        "_hurried_since",
        "_log",
        "_on_watchdog",
        "_spinning_since",
        "_timers",
        "_watchdog_at",
        "_watchdog_check_at",
        "_watchdog_us",
        "free_polls",
    )

    def __init__(
        self, kernel: Kernel, on_watchdog: Callable[[], None], log: Callable[[str], None], step_ns: int, scale: float
    ) -> None:
        super().__init__(kernel, step_ns, scale)
        self.free_polls = _FREE_TIMED_POLLS if step_ns else _FREE_POLLS
        self._on_watchdog = on_watchdog
        self._log = log
        self._checked_at = self._hurried_since = -1
        self._timers: dict[str, object] = {}
        self._spinning_since = self._watchdog_us = 0
        self._watchdog_at = self._watchdog_check_at = FOREVER

    def stop(self, keeps_watchdog: bool = False) -> None:
        if not keeps_watchdog:
            self._watchdog_us, self._watchdog_at = 0, FOREVER
        self._timers.clear()
        super().stop()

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

    def compute(self) -> None:
        """Called for each slice of code that makes no call on the board."""
        self.check()
        self.pay()
        if self.kernel.now - self._resumed_at >= WORKING_US:
            self.spin()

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

    def start_thread(self, key: str) -> int:
        self.check()
        self.threads = self.threads or Threads(self)
        return self.threads.start(key)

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
