"""Of the controllers that meet on one broker, let one go on. docs/mqtt.md describes the exchange.

The check at start-up cannot see a controller that is waiting for the broker, or is cut off from it.
"""

import logging
import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from sink_controller.errors import InputError
from sink_controller.messaging.claim import Claim
from sink_controller.messaging.inbox import MAX_UNREAD, Inbox
from sink_controller.messaging.paho_transport import LONGEST_RETRY_S
from sink_controller.messaging.payloads import Batch, ControllerStatus, parse
from sink_controller.messaging.topics import Topics
from sink_controller.messaging.transport import Message, Transport
from sink_controller.service.controller import Controller

from ..wall_clock import host_ms

_FIRST_SILENCE_S = 0.25  # for a rival that is connected to answer
_SILENCE_S = LONGEST_RETRY_S + 1  # for a rival that has waited for the same broker to connect, too
_CLAIM_EVERY_S = 10  # A claim may be lost, and a link between two brokers heals with no client reconnecting.
_POLL_S = 0.02

log = logging.getLogger(__name__)


class Election:
    """The transport of a controller that may have rivals. It raises InputError when that controller must stop.

    After each connection it keeps the controller silent for a while, as if the broker were still away. Otherwise the
    bridges would follow whichever controller connected first.
    """

    def __init__(self, inner: Transport, name: str, place: str, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._inner, self._name, self._clock_s = inner, name, clock_s
        self._topics = Topics(name)
        self._own = Claim(
            process=secrets.token_hex(6), place=place, run="", carried_ms=0, stored_ms=0, started_ms=host_ms()
        )
        self._rivals: dict[str, Claim] = {}  # by process: the claims that are not yet answered
        self._inbox = Inbox()  # for the controller
        self._inner_connections = inner.connections
        self._silent_until_s: float | None = math.inf
        self._next_claim_s = clock_s()
        self.connections = 0  # It also rises when a rival has gone, so that the controller publishes its state again.

    def enter(self, controller: Controller) -> None:
        """Call it first, with the controller that uses this transport."""
        self._controller = controller
        self._own.run = controller.status.run
        self._inner.subscribe(self._topics.claim)
        self._silent_until_s = self._clock_s() + _FIRST_SILENCE_S

    def await_outcome(self) -> None:
        """Returns at once if the broker is away."""
        while self._inner.connected and not self.connected:
            self.attend(_POLL_S)

    @property
    def connected(self) -> bool:
        is_settled = self._silent_until_s is None and self._inner_connections == self._inner.connections
        return is_settled and self._inner.connected and not self._own.resigns

    def subscribe(self, *patterns: str) -> None:
        self._inner.subscribe(*patterns)

    def publish(self, message: Message) -> None:
        if self.connected:
            self._inner.publish(message)

    def receive(self, timeout_s: float) -> Message | None:
        """It may return None early."""
        connections = self.connections
        self.attend(0 if self._inbox and self.connected else timeout_s)
        # The controller restores its retained state between messages, and must do so before it answers one.
        return self._inbox.take() if self.connected and connections == self.connections else None

    def close(self) -> None:
        if self.connected or self._own.resigns:
            self._inner.close()
        else:
            self._inner.abort()  # The controller could not say `stopped`, so its last will must speak.

    def abort(self) -> None:
        self._inner.abort()

    def attend(self, timeout_s: float = 0) -> None:
        """Hear and answer rivals, and set all other messages aside. It is safe while the controller is in mid-batch."""
        if self._own.resigns:
            return
        message = self._inner.receive(timeout_s)
        if self._inner_connections != self._inner.connections:
            self._inner_connections = self._inner.connections
            self._silent_until_s, self._next_claim_s = self._clock_s() + _SILENCE_S, self._clock_s()
            self._rivals.clear()
        count = 0
        while message:
            self._sort(message)
            count += 1
            message = self._inner.receive(0) if count < MAX_UNREAD else None
        if self._inner.connected:
            self._decide()

    def _sort(self, message: Message) -> None:
        if message.topic == self._topics.claim:
            try:
                self._hear(message)
            except ValueError as error:
                self._controller.drop(message, str(error))
            return
        self._inbox.put(message)
        if message.retain:
            return
        with suppress(ValueError):  # The controller counts a bad batch, and the bridges count a bad status.
            if message.topic == self._topics.status:
                status = parse(ControllerStatus, message.payload)
                if status.run != self._own.run and status.state in ("offline", "stopped"):
                    self.connections += 1
            elif self._silent_until_s is not None and message.topic.endswith("/batch"):
                batch = parse(Batch, message.payload)
                self._note_carried(batch.run, batch.time_ms)

    def _note_carried(self, run: str | None, time_ms: int) -> None:
        if run == self._own.run:
            self._own.carried_ms = max(self._own.carried_ms, time_ms)

    def _hear(self, message: Message) -> None:
        if message.retain:
            raise ValueError("a claim is never retained")
        claim = parse(Claim, message.payload)
        if claim.process == self._own.process:
            return
        if not claim.resigns:
            self._note_carried(claim.run, claim.carried_ms)
            self._rivals[claim.process] = claim
            return
        log.warning("a second controller of %s, at %r, has stopped itself", self._name, claim.place)
        self._rivals.pop(claim.process, None)
        self.connections += 1
        for node in sorted(set(claim.scheduled) - self._controller.scheduled_nodes):
            self._inner.publish(Message(self._topics.node(node, "schedule"), b"", retain=True))

    def _decide(self) -> None:
        own, now_s = self._own, self._clock_s()
        own.stored_ms = max(own.stored_ms, self._controller.progress.latest_ms)
        own.carried_ms = max(own.carried_ms, own.stored_ms)
        ahead = {process: claim for process, claim in self._rivals.items() if claim.rank > own.rank}
        if len(ahead) < len(self._rivals) or now_s >= self._next_claim_s:
            self._announce()
        self._rivals = ahead
        if self._silent_until_s is not None and now_s < self._silent_until_s:
            return  # A bridge may yet show that it carries our run.
        if ahead:
            self._resign(max(ahead.values(), key=lambda claim: claim.rank))
        if self._silent_until_s is not None:
            self._silent_until_s = None
            self.connections += 1

    def _announce(self) -> None:
        self._inner.publish(Message(self._topics.claim, self._own.to_bytes()))
        self._next_claim_s = self._clock_s() + _CLAIM_EVERY_S

    def _resign(self, winner: Claim) -> None:
        own = self._own
        own.resigns, own.scheduled = True, sorted(self._controller.scheduled_nodes)
        self._announce()
        is_fresher = (winner.carried_ms, winner.stored_ms) > (own.carried_ms, own.stored_ms)
        raise InputError(
            f"another controller of the network {self._name} is running on this broker, at {winner.place!r}. "
            f"This one stops, because that one {'has newer batches' if is_fresher else 'started first'}. "
            "Leave this one off, or stop that one first. If they are two networks, rename one: --set name=OTHER"
        )
