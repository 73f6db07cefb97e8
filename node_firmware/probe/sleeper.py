"""The board that is measured. It sleeps only when it is told to, so that a host can always get it back."""

import json
import os
import struct
import time

import machine

from . import messages
from .link import Link, now_us, stagger
from .messages import HEADER, HEADER_BYTES, SHORT_WATCHDOG_MS, SLEEP_MS, STAMP
from .workload import timed_work_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SILENCE_MS = 20_000  # After this long the radio may be broken, and a restart lets the witness hear of it.
_LONG_WATCHDOG_MS = 60_000
_ERROR_PAUSE_MS = 3000  # for a host's Ctrl-C


def serve(loaded_ns: int) -> None:
    """`loaded_ns` is the time at which this boot had loaded the node firmware."""
    try:
        _Sleeper(loaded_ns // 1000).run()
    except Exception as error:
        _keep({"error": repr(error)[:60]})
        time.sleep_ms(_ERROR_PAUSE_MS)
    machine.reset()


def _keep(note: "dict[str, Any]") -> None:
    machine.RTC().memory(json.dumps(note).encode())


def _take_note() -> "dict[str, Any]":
    """What the boot before this one left in RTC memory."""
    saved = machine.RTC().memory()
    machine.RTC().memory(b"")
    try:
        note = json.loads(saved) if saved else None
    except ValueError:
        note = None
    return note if isinstance(note, dict) else {}


class _Sleeper:
    def __init__(self, loaded_us: int) -> None:
        note = _take_note()
        self._sleeps = note.get("sleeps", 0)
        self._status: dict[str, Any] = {
            "boot": os.urandom(4).hex(),
            "cause": machine.reset_cause(),
            "has_note": bool(note),
            "error": note.get("error"),
            "boot_us": loaded_us - note["alarm_us"] if "alarm_us" in note else None,
        }
        stagger(self._sleeps // 2)  # Every second sleep is a deep one.
        began_us = now_us()  # Making the interface starts the driver, which is part of the radio's start.
        self._link = Link(machine.unique_id())
        self._start_radio(began_us)

    def _start_radio(self, began_us: int) -> None:
        self._link.on()
        self._status["radio_start_us"] = now_us() - began_us

    def run(self) -> None:
        link = self._link
        watchdog = machine.WDT(timeout=_LONG_WATCHDOG_MS)
        while frame := link.receive(_SILENCE_MS):
            watchdog.feed()
            if len(frame) < HEADER_BYTES:
                continue
            sleeper_id, kind, number = struct.unpack_from(HEADER, frame)
            if sleeper_id == link.sleeper_id and kind < messages.ANSWER:
                link.send(link.header(kind + messages.ANSWER, number) + self._answer(kind))
                if kind >= messages.LIGHT_SLEEP:
                    self._obey(kind)

    def _answer(self, kind: int) -> bytes:
        if kind == messages.TIME:
            return struct.pack(STAMP, now_us())
        if kind == messages.ABOUT:
            return json.dumps({"machine": os.uname().machine[-100:], "cpu_hz": machine.freq()}).encode()
        if kind == messages.STATUS:
            return json.dumps(self._status).encode()
        if kind == messages.WORK:
            return json.dumps({"work_us": timed_work_us()}).encode()
        return b""

    def _obey(self, kind: int) -> None:
        self._link.off()
        self._sleeps += 1
        if kind == messages.DEEP_SLEEP:
            self._deep_sleep()
        elif kind == messages.LIGHT_SLEEP:
            machine.lightsleep(SLEEP_MS)
        else:
            self._try_watchdog(kind)
        stagger(self._sleeps // 2)
        self._start_radio(now_us())

    def _deep_sleep(self) -> None:
        # The note is written first, and the sleep starts at the time that it names, so that writing is not timed.
        start_us = now_us() + 20_000
        _keep({"sleeps": self._sleeps, "alarm_us": start_us + SLEEP_MS * 1000})
        time.sleep_us(max(0, start_us - now_us()))
        machine.deepsleep(SLEEP_MS)

    def _try_watchdog(self, kind: int) -> None:
        _keep({"sleeps": self._sleeps})
        machine.WDT(timeout=SHORT_WATCHDOG_MS)
        if kind == messages.OUTLAST_SHORT_WATCHDOG:
            machine.WDT(timeout=_LONG_WATCHDOG_MS)
        if kind == messages.SLEEP_PAST_WATCHDOG:
            machine.lightsleep(2 * SHORT_WATCHDOG_MS)
        else:
            time.sleep_ms(2 * SHORT_WATCHDOG_MS)
        machine.WDT(timeout=_LONG_WATCHDOG_MS)
