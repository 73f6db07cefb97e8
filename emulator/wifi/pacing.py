"""Holds virtual time still while a real service answers.

Nothing says whether a service is about to answer, so each kind of hope has a real time that it is worth. One that
is waited for in vain is worth a quarter as much the next time, and all of it again once it comes true.
"""

import selectors
import socket
import time
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from ..kernel import Kernel
from .lan import Address


class Hope(Enum):
    OWED = auto()  # MQTT says that it must come.
    REPLY = auto()  # The board has sent something in another protocol, and waits.
    STORED = auto()  # A broker may hold retained messages, or those of an earlier session.
    MORE = auto()  # It has read all that came, and waits.
    NEWS = auto()  # Somebody may react to what a board did.


LONGEST_WAIT_S = 5.0
_WORTH_S = {Hope.OWED: LONGEST_WAIT_S, Hope.REPLY: 2.0, Hope.STORED: 0.1, Hope.MORE: 0.1, Hope.NEWS: 0.05}
_LEAST_S = {Hope.OWED: 0.05, Hope.REPLY: 0.002, Hope.STORED: 0.005, Hope.MORE: 0.001, Hope.NEWS: 0.0}
_LOOK_US = 100_000  # between looks for what nobody hoped for
# The test may have just set something off, such as a publish of its own. So each run begins slowly.
_SLOW_US = 25_000_000
_REAL_SHARE = 0.01  # of virtual time
_CATCH_UP_S = 0.05  # for the test's own clients, at the end of a run
_LAST_CHANCE_S = 1.0  # before `run_until` gives up


class Link(Protocol):
    """A socket on the host that stands for one on a board."""

    service: Address
    socket: socket.socket
    hoped: Hope | None  # what it last waited for

    @property
    def is_sending(self) -> bool:
        """Something from the board has yet to reach the service."""

    def hope(self) -> Hope | None: ...

    def give_up(self) -> None: ...

    def pump(self) -> bool:
        """Pass on what the service has sent, without blocking. True if there was anything."""

    def drop(self) -> None: ...


class Pacer:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.links: list[Link] = []
        self._worth_s: dict[tuple[Address, Hope], float] = {}
        self._is_settling = self._is_looking = False
        self._run_began_us = 0
        self._sent_at_s: float | None = None  # real time, in this run

    def add(self, link: Link) -> None:
        self.links.append(link)
        if not self._is_looking:
            self._is_looking = True
            self.kernel.at(self.kernel.now + _LOOK_US, self._look)

    def note_sent(self) -> None:
        self._sent_at_s = time.monotonic()
        self.settle_soon()

    def settle_soon(self) -> None:
        if not self._is_settling:
            self._is_settling = True
            self.kernel.at(self.kernel.now, self._settle)

    def _settle(self, _: None) -> None:
        self._is_settling = False
        if any(link.is_sending for link in self.links):
            return  # Its arrival settles again.
        began_s = time.monotonic()
        for link in list(self.links):
            if link in self.links and (hope := link.hope()):
                link.hoped = hope
                worth_s = self._worth_s.get((link.service, hope), _WORTH_S[hope])
                if not self._pump(link) and not (_is_readable(link, began_s + worth_s) and self._pump(link)):
                    self._worth_s[link.service, hope] = max(worth_s / 4, _LEAST_S[hope])
                    link.give_up()

    def _pump(self, link: Link) -> bool:
        if (has_come := link.pump()) and link.hoped:
            self._worth_s.pop((link.service, link.hoped), None)
            link.hoped = None
        return has_come

    def _look(self, _: None) -> None:
        if self.kernel.now - self._run_began_us <= _SLOW_US:
            time.sleep(_LOOK_US / 1e6 * _REAL_SHARE)
        self._pump_all()
        self._is_looking = bool(self.links)
        if self._is_looking:
            self.kernel.at(self.kernel.now + _LOOK_US, self._look)

    def _pump_all(self) -> None:
        for link in list(self.links):
            self._pump(link)

    def begin_run(self, seconds: float) -> None:
        self._run_began_us, self._sent_at_s = self.kernel.now, None
        if self.links:
            time.sleep(min(seconds, 1) * _REAL_SHARE)
            self._pump_all()

    def end_run(self, condition: Callable[[], object] | None) -> None:
        """A run has used up its time. The test's own clients may have yet to hear what the boards sent."""
        if self._sent_at_s is None:
            return
        ran_s = (self.kernel.now - self._run_began_us) / 1e6
        until_s = self._sent_at_s + (_LAST_CHANCE_S if condition else min(_CATCH_UP_S, ran_s * _REAL_SHARE))
        while time.monotonic() < until_s and not (condition and condition()):
            time.sleep(0.001)

    def close(self) -> None:
        for link in list(self.links):
            link.drop()


def _is_readable(link: Link, until_s: float) -> bool:
    if (left_s := until_s - time.monotonic()) <= 0:
        return False
    with selectors.DefaultSelector() as selector:
        selector.register(link.socket, selectors.EVENT_READ)
        return bool(selector.select(left_s))
