"""Booting, sleeping and resetting, and what outlives each of them.

| after            | heap, ESP-NOW, sockets | ticks, Wi-Fi, watchdog, pins | system clock, RTC memory | files, NVS |
| light sleep      | kept                   | go on                        | kept                     | kept       |
| soft reset       | lost                   | go on                        | kept                     | kept       |
| deep sleep, reset| lost                   | start anew                   | kept                     | kept       |
| power loss       | lost                   | start anew                   | lost                     | kept       |
"""

from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING

from ..battery import BOOT, CPU, DEEP_SLEEP, LIGHT_SLEEP, OFF
from ..kernel import FOREVER
from .cpu import ANY_IO, WAKE_PIN, Halt
from .parts import Parts

if TYPE_CHECKING:
    from .sockets import Sockets

POWER_ON, HARD_RESET, WATCHDOG, DEEP_SLEEP_RESET, SOFT_RESET = range(1, 6)
CAUSES = ("", "power-on", "reset", "the watchdog", "deep sleep", "soft reset")
TIMER_WAKE = 4
RTC_MEMORY_BYTES = 2048
_SHORTEST_RESTART_US = 1000  # so that time passes in a reset loop even when booting is set to take none
_READABLE, _WRITABLE = 1, 4


class System:
    def __init__(
        self, parts: Parts, boot_us: int, stream: Random, log: Callable[[str], None], on_crash: Callable[[str], None]
    ) -> None:
        self._parts = parts
        self._log = log
        self._on_crash = on_crash
        self._kernel = parts.cpu.kernel
        self._boot_us = boot_us
        self._entropy = stream
        self._seeded: Random | None = None  # after random.seed
        self._generation = 0  # Each reset, sleep or wake raises it, which cancels a boot or a wake that is pending.
        self._cause = POWER_ON
        self._wake_reason = 0
        self._asleep: tuple[int, int, int | None] = (0, 0, None)
        self.memory = b""
        self.on_memory: Callable[[bytes], object] | None = None  # called after each write to RTC memory
        self.boots = 0
        self.sockets: Sockets | None = None  # once the firmware has used one

    def _end_boot(self, state: int) -> None:
        parts = self._parts
        if self.sockets:
            self.sockets.end_boot(closes=False)
        parts.radio.reset()
        parts.battery.enter(state)
        self._end_interpreter(keeps_watchdog=False)
        parts.pins.reset(keep_held=state == DEEP_SLEEP)
        parts.buses.reset()

    def _end_interpreter(self, keeps_watchdog: bool) -> None:
        parts = self._parts
        self._generation += 1
        parts.flash.reset()  # first, or unwinding would close files and so save them
        parts.cpu.stop(keeps_watchdog)
        parts.serial.reset()
        self._seeded = None

    def _soft_reset(self) -> None:
        """The chip runs on, and MicroPython starts afresh on it."""
        parts = self._parts
        parts.flash.close_all()  # as the finalisers of files and sockets do
        if self.sockets:
            self.sockets.end_boot(closes=True)
        parts.radio.reset_espnow()
        if not parts.radio.is_on:
            parts.battery.enter(BOOT)
        self._end_interpreter(keeps_watchdog=True)
        parts.pins.soft_reset()
        parts.buses.reset()
        self._boot(SOFT_RESET, self._wake_reason, max(self._boot_us, _SHORTEST_RESTART_US))

    def power_off(self) -> None:
        self._end_boot(OFF)
        self._parts.pins.power_losses += 1
        self.memory = b""

    def power_on(self) -> None:
        self._parts.clock.system_zero = self._kernel.now
        self.restart(POWER_ON)

    def brown_out(self) -> None:
        """A board cannot tell this from being switched off and on."""
        self._log("browns out")
        self.memory = b""
        self.power_on()
        raise Halt

    def restart(self, cause: int) -> None:
        is_from_off = self._parts.battery.state == OFF
        self._end_boot(BOOT)
        self._boot(cause, 0, self._boot_us if is_from_off else max(self._boot_us, _SHORTEST_RESTART_US))

    def _boot(self, cause: int, wake_reason: int, duration_us: int) -> None:
        self._cause, self._wake_reason = cause, wake_reason
        if cause != SOFT_RESET:
            self._parts.clock.ticks_zero = self._kernel.now
        self._log("boots after " + CAUSES[cause])
        self._kernel.at(self._kernel.now + duration_us, self._booted, self._generation)

    def _booted(self, generation: int) -> None:
        if generation == self._generation:
            self.boots += 1
            if not self._parts.radio.is_on:
                self._parts.battery.enter(CPU)
            self._parts.cpu.start()

    def pin_changed(self) -> None:
        parts = self._parts
        if parts.battery.state == DEEP_SLEEP and parts.pins.wake_reason():
            self._wake(self._generation)
        parts.cpu.signal_soon(WAKE_PIN)

    def _wake(self, generation: int) -> None:
        if generation == self._generation:
            parts = self._parts
            self._generation += 1
            parts.clock.slept(*self._asleep)
            parts.battery.enter(BOOT)
            self._boot(DEEP_SLEEP_RESET, parts.pins.wake_reason() or TIMER_WAKE, self._boot_us)
            parts.pins.wake_on.end_sleep()

    # What the firmware calls

    def reset(self, cause: int) -> None:
        if cause == SOFT_RESET:
            self._soft_reset()
        else:
            self.restart(cause)
        raise Halt

    def deep_sleep(self, duration_us: int | None) -> None:
        parts, now = self._parts, self._kernel.now
        alarm_at = parts.clock.alarm_at(_SHORTEST_RESTART_US if duration_us == 0 else duration_us, is_light=False)
        self._asleep = (now, alarm_at, duration_us)
        self._end_boot(DEEP_SLEEP)
        if parts.pins.wake_reason():
            alarm_at = now + _SHORTEST_RESTART_US
        if alarm_at < FOREVER:
            self._kernel.at(alarm_at, self._wake, self._generation)
        raise Halt

    def light_sleep(self, duration_us: int | None) -> None:
        parts, kernel = self._parts, self._kernel
        cpu, pins, start = parts.cpu, parts.pins, kernel.now
        alarm_at = parts.clock.alarm_at(duration_us, is_light=True)
        parts.radio.light_sleep(True)
        parts.battery.enter(LIGHT_SLEEP)
        pins.set_light_sleep(True)
        watchdog_us = cpu.pause_watchdog()
        masked, cpu.masked = cpu.masked, True
        while kernel.now < alarm_at and not (pins.wake_on and pins.wake_reason()):
            cpu.wait(alarm_at, WAKE_PIN)
        cpu.masked = masked
        cpu.resume_watchdog(watchdog_us)
        cpu.tick_zero += kernel.now - start  # The scheduler stands still in light sleep.
        pins.set_light_sleep(False)
        parts.clock.slept(start, alarm_at, duration_us)
        parts.radio.light_sleep(False)
        self._wake_reason = TIMER_WAKE if kernel.now >= alarm_at else pins.wake_reason()
        cpu.poll()

    def reset_cause(self) -> int:
        return self._cause

    def wake_reason(self) -> int:
        return self._wake_reason

    def unique_id(self) -> bytes:
        return self._parts.radio.factory_macs[0]

    def read_memory(self) -> bytes:
        return self.memory

    def write_memory(self, data: bytes) -> None:
        if len(data) > RTC_MEMORY_BYTES:
            raise ValueError("buffer too long")
        self._parts.cpu.debt_within_watchdog_us()  # Only a reset shows when this was written.
        self.memory = data
        if self.on_memory:
            self.on_memory(data)

    def urandom(self, count: int) -> bytes:
        return self._entropy.randbytes(count)

    def seed(self, seed: int | None) -> None:
        self._seeded = None if seed is None else Random(seed)

    def random_below(self, limit: int) -> int:
        return (self._seeded or self._entropy).randrange(limit)

    def crashed(self, traceback: str) -> None:
        self._parts.cpu.check()
        self._on_crash(traceback)

    def select(self, streams: list[tuple[str, int]], timeout_us: int, once: bool) -> list[tuple[int, int]]:
        """Wait on (name, event mask) pairs, and give (index, events) for those that are ready.

        A negative timeout never ends. With `once`, a callback ends the wait too.
        """
        cpu, kernel = self._parts.cpu, self._kernel
        deadline = FOREVER if timeout_us < 0 else kernel.now + timeout_us
        if (ready := self._ready(streams)) or not timeout_us:
            cpu.poll()
            return ready
        while True:
            cpu.wait(deadline, ANY_IO | cpu.by_ticks)
            if (ready := self._ready(streams)) or once or kernel.now >= deadline:
                return ready

    def _ready(self, streams: list[tuple[str, int]]) -> list[tuple[int, int]]:
        parts = self._parts
        ready = []
        for index, (name, mask) in enumerate(streams):
            if name == "espnow":
                events = (_READABLE if parts.radio.inbox else 0) | (_WRITABLE if parts.radio.sending is None else 0)
            elif name == "stdin":
                events = _READABLE if parts.serial.stdin else 0
            elif name == "stdout":
                events = _WRITABLE
            elif self.sockets and name.startswith("socket:"):
                mask = events = self.sockets.poll(int(name.partition(":")[2]), mask)  # Some come unasked.
            else:
                events = (_READABLE if parts.buses.uart_input.get(int(name)) else 0) | _WRITABLE
            if events & mask:
                ready.append((index, events & mask))
        return ready
