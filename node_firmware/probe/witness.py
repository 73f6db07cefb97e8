"""The board that stays awake. It leads the trials, times them by its crystal, and prints each result for the host."""

import json
import struct
import time

import machine
import network

from . import messages
from .link import Link, now_us, stagger
from .messages import HEADER_BYTES, LINE_MARK, SHORT_WATCHDOG_MS, SLEEP_MS, STAMP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ANSWER_MS = 100
_ORDER_TRIES = 12  # All of them together are over before SHORT_WATCHDOG_MS.
_PATIENCE_MS = 45_000  # long enough for a sleeper that has gone deaf to restart itself
_WORK_MS = 10_000
_WATCHDOG_MS = 600_000
_WORK_RUNS = 3
_TRIPS = 100
_TRIP_BYTES = 200
_STAMPS = 8


class _Silence(Exception):
    pass


def lead(sleeper_id: bytes, sleeps: int) -> None:
    """Time that many sleeps of each kind."""
    witness = _Witness(sleeper_id)
    try:
        witness.run(sleeps)
    except _Silence:
        _tell("silence", {"during": witness.trial})
    _tell("end", {})


def _tell(trial: str, result: "dict[str, Any]") -> None:
    result["trial"] = trial
    print(LINE_MARK + json.dumps(result))


class _Witness:
    def __init__(self, sleeper_id: bytes) -> None:
        self._link = Link(sleeper_id)
        self._number = 0
        self._boot = ""
        self.trial = "about"

    def run(self, sleeps: int) -> None:
        # The board's own boot.py may have started Wi-Fi, which would hold the radio on another channel.
        network.WLAN(network.AP_IF).active(False)
        self._link.off()
        self._link.on()
        _tell("about", self._ask(messages.ABOUT))
        self._status()
        self.trial = "work"
        for _ in range(_WORK_RUNS):
            _tell("work", self._ask(messages.WORK, _WORK_MS))
        self._time_trips()
        # The two kinds take turns, so that a change of temperature moves both alike.
        light_works = deep_works = True
        for _ in range(sleeps):
            light_works = light_works and self._time_sleep("light", messages.LIGHT_SLEEP)
            deep_works = deep_works and self._time_sleep("deep", messages.DEEP_SLEEP)
        self._try_watchdog("new timeout", messages.OUTLAST_SHORT_WATCHDOG)
        if light_works:
            self._try_watchdog("watchdog asleep", messages.SLEEP_PAST_WATCHDOG)
        # Last, since a reset brings back a chip's own USB port, which light sleep may have left dead.
        self._try_watchdog("hang", messages.HANG)

    def _exchange(self, kind: int, wait_ms: int = _ANSWER_MS, body: bytes = b"") -> bytes | None:
        """One request, and the body of its answer if that comes."""
        answer = self._request(kind, body)
        until = time.ticks_add(time.ticks_ms(), wait_ms)
        while (left_ms := time.ticks_diff(until, time.ticks_ms())) > 0:
            frame = self._link.receive(left_ms)
            if frame.startswith(answer):
                return frame[HEADER_BYTES:]
        return None

    def _request(self, kind: int, body: bytes = b"") -> bytes:
        """Returns the header that its answer will have."""
        self._number = (self._number + 1) & 0xFFFF
        self._link.send(self._link.header(kind, self._number) + body)
        return self._link.header(kind + messages.ANSWER, self._number)

    def _ask(self, kind: int, wait_ms: int = _ANSWER_MS) -> "dict[str, Any]":
        machine.WDT(timeout=_WATCHDOG_MS)  # One may be running already, and cannot be stopped.
        for _ in range(max(_PATIENCE_MS // wait_ms, _ORDER_TRIES // 2)):
            if body := self._exchange(kind, wait_ms):
                return json.loads(body)
        raise _Silence

    def _status(self) -> "dict[str, Any]":
        status = self._ask(messages.STATUS)
        boot = status.pop("boot")
        status["restarted"], self._boot = boot != self._boot, boot
        return status

    def _order(self, kind: int, deaf_ms: int) -> "dict[str, Any]":
        """The sleeper's status afterwards. No answer to the order most likely means that only the answer was lost."""
        for _ in range(_ORDER_TRIES):
            if self._exchange(kind) is not None:
                break
        time.sleep_ms(deaf_ms * 3 // 4)
        return self._status()

    def _time_trips(self) -> None:
        trips_us = []
        for number in range(_TRIPS):
            stagger(number)
            began_us = time.ticks_us()
            if self._exchange(messages.ECHO, body=bytes(_TRIP_BYTES)) is not None:
                trips_us.append(time.ticks_diff(time.ticks_us(), began_us))
        _tell("acks", {"sent": _TRIPS, "trips_us": trips_us})

    def _lead_us(self) -> int:
        """How far the sleeper's clock is ahead. A stamp is only ever late, so the least delayed one counts."""
        leads_us: list[int] = []
        for _ in range(_PATIENCE_MS // _ANSWER_MS):
            answer = self._request(messages.TIME)
            began = time.ticks_ms()
            while time.ticks_diff(time.ticks_ms(), began) < _ANSWER_MS:
                # A blocking receive would end on a tick, and the driver's arrival time has only whole ms.
                if self._link.espnow.any():
                    arrived_us = now_us()
                    frame = self._link.receive(0)
                    if frame.startswith(answer):
                        leads_us.append(struct.unpack_from(STAMP, frame, HEADER_BYTES)[0] - arrived_us)
                        break
                time.sleep_us(50)
            if len(leads_us) == _STAMPS:
                return max(leads_us)
        raise _Silence

    def _time_sleep(self, trial: str, kind: int) -> bool:
        """Returns whether the sleeper came back as it should."""
        self.trial = trial
        before_us = self._lead_us()
        status = self._order(kind, SLEEP_MS)
        status["gain_us"] = self._lead_us() - before_us
        if kind == messages.DEEP_SLEEP:
            status["works"] = status["restarted"] and status["cause"] == machine.DEEPSLEEP_RESET
        else:
            status["works"] = not status["restarted"]
        _tell(trial, status)
        return status["works"]

    def _try_watchdog(self, trial: str, kind: int) -> None:
        self.trial = trial
        status = self._order(kind, SHORT_WATCHDOG_MS)
        status["fired"] = status["restarted"] and status["cause"] == machine.WDT_RESET
        _tell(trial, status)
