"""Run new firmware on trial, and return to the old unless it reports through two syncs. Only flashing replaces this.

It runs only during a trial, so it costs other wakes nothing. It trusts the new firmware with nothing: it stands in for
the module `machine`, so that neither a sleep nor the watchdog can be set past the deadline.
"""

import os
import struct
import sys
import time

import machine

from . import update_files
from .offers import CRASHED, DONE, HUNG, POWER_LOST, SILENT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TERMS = ">qIIBB"  # The deadline, and then the arguments of `write_terms`; the folder comes last.
_TERMS_BYTES = 18
_IMPORT_MS = 15_000  # until the firmware sets the watchdog itself
_SLACK_MS = 1000
_CAUSE_CHARACTERS = 48
_FOR_EVER_MS = 0x3FFFFFFF


def _now_ms() -> int:
    """By the board's own clock, which runs through sleep and resets."""
    return time.time_ns() // 1_000_000


def write_terms(folder: str, span_ms: int, longest_watchdog_ms: int, stage: int, spare_resets: int) -> None:
    """`stage` is 0 until the firmware has rejoined. Each spare reset starts the span again, and ends no trial."""
    terms = struct.pack(_TERMS, _now_ms() + span_ms, span_ms, longest_watchdog_ms, stage, spare_resets)
    update_files.write(update_files.TERMS, terms + folder.encode())


def run() -> None:
    trial = Trial()
    try:
        trial.start()
        cause = "the program ended"
    except Exception as error:
        # The error may be a full heap, and the rest needs some.
        sys.modules.clear()
        try:
            cause = repr(error)
            sys.print_exception(error)
        except MemoryError:
            cause = "MemoryError"
    if trial.trial:
        trial.give_up(CRASHED, cause)


class Trial:
    """What the firmware gets as `machine`. It finds the trial itself as `machine.trial`, until that is over."""

    def __init__(self) -> None:
        self.trial: Trial | None = self
        self.stage = self._spare_resets = 0
        self._folder = ""
        self._deadline_ms = self._span_ms = self._longest_watchdog_ms = 0
        self._watchdog_ms = _IMPORT_MS  # as the firmware last asked for it

    def start(self) -> None:
        self._read_terms()
        cause = machine.reset_cause()
        if cause not in (machine.DEEPSLEEP_RESET, machine.WDT_RESET):
            if not self._spare_resets:
                if cause in (machine.HARD_RESET, machine.SOFT_RESET):
                    self.give_up(CRASHED, "reset")
                self.give_up(POWER_LOST, "power loss")
            self._spare_resets -= 1
            self.extend(self._span_ms, self.stage)
        self._check_deadline(_SLACK_MS)
        if cause == machine.WDT_RESET:
            self.give_up(HUNG, "watchdog")
        self.feed()
        sys.modules["machine"] = self  # type: ignore[assignment]
        sys.path.insert(0, self._folder)
        __import__("main")

    def _read_terms(self) -> None:
        terms = update_files.read(update_files.TERMS)
        fields = struct.unpack_from(_TERMS, terms)
        self._deadline_ms, self._span_ms, self._longest_watchdog_ms, self.stage, self._spare_resets = fields
        self._folder = terms[_TERMS_BYTES:].decode()

    def _check_deadline(self, slack_ms: int = 0) -> int:
        """Returns the time that is left."""
        if not self.trial:
            return _FOR_EVER_MS
        left_ms = self._deadline_ms - _now_ms()
        if left_ms <= slack_ms:
            self.give_up(SILENT, "no report")
        return left_ms

    # What the firmware calls, as `machine.trial`

    def extend(self, span_ms: int, stage: int) -> None:
        write_terms(self._folder, span_ms, self._longest_watchdog_ms, stage, self._spare_resets)
        self._read_terms()
        self.feed()

    def confirm(self) -> None:
        os.rename(update_files.NEW_MAIN, update_files.MAIN)
        self.trial, self._longest_watchdog_ms = None, _FOR_EVER_MS
        self.feed()
        update_files.write(update_files.OUTCOME, bytes((DONE,)))

    def give_up(self, state: int, cause: str) -> None:
        """Never returns. The rename needs no free room in flash, and all else may fail."""
        try:
            update_files.write(update_files.OUTCOME, bytes((state,)) + cause[:_CAUSE_CHARACTERS].encode())
        except OSError:
            pass
        if state == POWER_LOST:  # The clock that the memory refers to is gone.
            machine.RTC().memory(b"\0")
        elif not self.stage:  # The memory is then a minute old at most, and the old firmware can go on from it.
            machine.RTC().memory(update_files.read(update_files.MEMORY) or b"\0")
        os.rename(update_files.OLD_MAIN, update_files.MAIN)
        machine.reset()

    # What the firmware calls, as `machine`

    def __getattr__(self, name: str) -> "Any":
        return getattr(machine, name)

    def WDT(self, id: int = 0, timeout: int = 5000) -> "Trial":
        self._watchdog_ms = timeout
        self.feed()
        return self

    def feed(self) -> None:
        machine.WDT(timeout=min(self._watchdog_ms, self._longest_watchdog_ms, self._check_deadline()))

    def deepsleep(self, span_ms: int = _FOR_EVER_MS) -> None:
        machine.deepsleep(self._bounded(span_ms))

    def lightsleep(self, span_ms: int = _FOR_EVER_MS) -> None:
        span_ms = self._bounded(span_ms)
        machine.WDT(timeout=span_ms + span_ms // 8 + _IMPORT_MS)  # It may count through light sleep.
        machine.lightsleep(span_ms)
        self.feed()

    def _bounded(self, span_ms: int) -> int:
        """A span of 0 or less may mean for ever."""
        left_ms = self._check_deadline()
        return span_ms if 0 < span_ms < left_ms else left_ms
