"""Carry a gateway's serial line to MQTT and back.

A broker is no store, so delivery is end to end: a batch stays in the spool, and is sent again, until the controller
has answered it. Bridges encode and fragment schedules, but never route.
"""

import logging
from codecs import BOM_UTF8
from collections.abc import Callable

from node_firmware.frames import Key
from node_firmware.timing import first_half_ms

from ..messaging.payloads import Answer, Batch, ControllerStatus, parse
from ..messaging.schedules import Schedule
from ..messaging.topics import Topics
from ..messaging.transport import Message, Transport
from ..messaging.updates import Receipt, Update
from ..site.scenario import Scenario
from .gateway_protocol import GatewayProtocol
from .node_topics import NodeTopics
from .retained_state import RetainedState
from .spool import Spool

_WINDOW = 20  # batches in flight: far below the 1,000 messages that a stock Mosquitto queues
_RESEND_MS = 10_000
_MESSAGES_A_TURN = 200  # for each `pump`, so that MQTT traffic cannot delay a response to the gateway
_LIVE = ("joining", "running", "short")

log = logging.getLogger(__name__)


class Bridge:
    def __init__(
        self,
        scenario: Scenario,
        sink_id: str,
        key: bytes,
        transport: Transport,
        spool: Spool,
        clock_ms: Callable[[], int],
        own_status: ControllerStatus | None = None,
        clock_news: Callable[[], tuple[int, int]] | None = None,
    ) -> None:
        """With `own_status` it runs by that calendar, and expects no controller.

        `clock_news` gives each batch its `clock_step_ms` and `clock_lag_ms`.
        """
        self.sink_id = sink_id
        self.spool = spool
        self._transport = transport
        self._clock_ms = clock_ms
        self._clock_news = clock_news
        self._unreported_step_ms = 0
        self._topics = Topics(scenario.name)
        self._is_alone = own_status is not None
        self.protocol = GatewayProtocol(scenario, sink_id, Key(key).fingerprint(), self._take_batch)
        self.retained = RetainedState(self.protocol, takes_any_run=self._is_alone)
        self.on_batch: Callable[[Batch], None] | None = None
        self.controller_state: str | None = None
        self.last_answer: Answer | None = None
        self.gate: int | None = None  # no batch after this one is sent; the emulator puts its bridges in order with it
        self._in_flight: dict[int, int] = {}  # the time of each batch, by its number
        self._last_sent = 0
        self._sent_ms = 0
        self._last_warning = ""
        self._node_topics = NodeTopics(self._topics, self.protocol.knows)
        self._connections = transport.connections
        if status := own_status or spool.status():
            self.protocol.follow(status)
        if update := spool.update():
            self.protocol.take_update(update, is_newer=False)
        topics = self._topics
        transport.subscribe(topics.status, topics.update, topics.every("node", "schedule"), topics.sink(sink_id, "ack"))

    def feed(self, data: bytes) -> bytes:
        """Bytes from the gateway in, bytes for it out."""
        return self.protocol.feed(data, self._clock_ms())

    def pump(self, timeout_s: float = 0) -> bool:
        """Handle what has arrived over MQTT, and send what is due. Returns whether there was anything to do."""
        count = 0
        while count < _MESSAGES_A_TURN and (message := self._transport.receive(0 if count else timeout_s)):
            count += 1
            try:
                self._handle(message)
            except ValueError as error:
                self.protocol.dropped["messages"] += 1
                self._warn_once(f"dropped a message on {message.topic}: {error}")
        is_expecting = self._in_flight or self.retained.pending_status
        is_overdue = is_expecting and abs(self._clock_ms() - self._sent_ms) >= _RESEND_MS
        copied = self.spool.copied
        if is_overdue or self._connections != self._transport.connections:
            self._connections = self._transport.connections
            self.resend()
        else:
            self.send()
        return count > 0 or copied != self.spool.copied

    def resend(self) -> None:
        self._in_flight.clear()
        self._last_sent = 0
        if self.retained.pending_status:
            self._ping()
        self.send()

    def send(self) -> None:
        """A window at a time, so that a long backlog starves neither the gateway nor the listeners."""
        spool = self.spool
        if not self._transport.connected:
            return
        if spool.copied < spool.last_number:
            self._copy_to_node_topics()
        up_to = spool.copied if self.gate is None else min(spool.copied, self.gate)
        if up_to <= self._last_sent or len(self._in_flight) >= _WINDOW:
            return
        for batch in spool.waiting(self._last_sent, up_to, _WINDOW - len(self._in_flight)):
            batch.sent_ms = max(self._clock_ms(), batch.time_ms)  # the host's clock may have been set back
            if not self._in_flight:
                self._sent_ms = self._clock_ms()
            self._publish(batch)
            self._last_sent = batch.number
            if self._is_alone:
                spool.settle(batch.number, False)
            else:
                self._in_flight[batch.number] = batch.time_ms

    def close_run(self) -> None:
        run = self.protocol.status.run if self.protocol.status else None
        self._take_batch(Batch(run=run, number=0, time_ms=self._clock_ms(), closing=True))

    def _copy_to_node_topics(self) -> None:
        spool, count = self.spool, 0
        copied = spool.last_number
        for batch in spool.waiting(spool.copied, spool.last_number, _WINDOW):
            for message in self._node_topics.messages(batch):
                self._transport.publish(message)
            copied, count = batch.number, count + len(batch.readings)
            if count >= _MESSAGES_A_TURN:
                break
        spool.note_copied(copied)

    def _publish(self, batch: Batch) -> None:
        self._transport.publish(Message(self._topics.sink(self.sink_id, "batch"), batch.to_bytes()))

    def _ping(self) -> None:
        """Batch 0 holds nothing: it asks a live controller to name its status."""
        self._sent_ms = now_ms = self._clock_ms()
        self._publish(Batch(number=0, time_ms=now_ms, sent_ms=now_ms))

    def _warn_once(self, text: str) -> None:
        if text != self._last_warning:
            log.warning("%s", text)
        self._last_warning = text

    def _handle(self, message: Message) -> None:
        if message.topic == self._topics.status:
            if message.payload and not self._is_alone:
                self._take_status(parse(ControllerStatus, message.payload))
            return
        if message.topic == self._topics.update:
            if message.payload:
                self._take_update(parse(Update, message.payload), message.retain)
            return
        name, leaf = self._topics.split(message.topic)
        if leaf == "schedule":
            text = message.payload.removeprefix(BOM_UTF8)  # from a file that a person saved
            # Clearing the retained message sends the node to sleep.
            schedule = parse(Schedule, text) if text else Schedule(plans=[])
            if schedule.run is None:
                self._check_fit(schedule)
            self.retained.take_schedule(name, schedule)
        elif message.retain:
            raise ValueError("an answer is never retained")
        elif not self._is_alone:
            self._take_answer(parse(Answer, message.payload))

    def _take_update(self, update: Update, is_retained: bool) -> None:
        """One that a broker has retained may be older than this bridge's scenario, and than the update in hand."""
        held = self.protocol.rollout.update
        if update != held and (update.number > held.number or not is_retained):
            self.spool.keep_update(update)
            self.protocol.take_update(update, is_newer=not is_retained)
        receipt = Receipt(number=self.protocol.rollout.update.number)
        self._transport.publish(Message(self._topics.sink(self.sink_id, "update"), receipt.to_bytes()))

    def _check_fit(self, schedule: Schedule) -> None:
        """Refuse a hand-written schedule with an unknown next hop, or with a slot in the round's second half."""
        status = self.protocol.status
        unknown = [send.to for duty in schedule.plans for send in duty.send if not self.protocol.knows(send.to)]
        if status and unknown:
            raise ValueError(f"{unknown[0]!r} is no node or sink of this network; write its id as the scenario does")
        if status and status.calendar and status.calendar.eras:
            round_ms = status.calendar.eras[-1].round_ms
            half_ms = first_half_ms(round_ms)
            for duty in schedule.plans:
                if any((send.slot + send.slots) * duty.slot_ms > half_ms for send in duty.send):
                    raise ValueError(f"slots must lie in a round's first half: below {half_ms // duty.slot_ms}")

    def _take_status(self, status: ControllerStatus) -> None:
        has_returned = status.state in _LIVE and self.controller_state not in _LIVE
        self.controller_state = status.state
        is_new = self.retained.take_status(status)
        if has_returned:
            self.resend()
        elif is_new:
            self._ping()

    def _take_answer(self, answer: Answer) -> None:
        if answer.number and self._in_flight.get(answer.number) != answer.time_ms:
            return  # a batch that was sent twice is answered twice
        has_restored = False
        if self.retained.confirm(answer) and self.protocol.status:
            has_restored = self.spool.keep_status(self.protocol.status)
        # If what it names has not come, the batch is sent again, and the controller then publishes it all again.
        if answer.number and (answer.refused or self.retained.holds(answer)):
            del self._in_flight[answer.number]
            self._sent_ms = self._clock_ms()
            self.spool.settle(answer.number, answer.refused)
            if answer.refused:
                self._warn_once("the controller refuses batches of an earlier run; they stay in the spool")
            else:
                self.last_answer = answer
        if has_restored:
            self.resend()

    def _take_batch(self, batch: Batch) -> None:
        if self._clock_news:
            step_ms, batch.clock_lag_ms = self._clock_news()
            batch.clock_step_ms = self._unreported_step_ms = self._unreported_step_ms + step_ms
        if not self.spool.add(batch):
            return
        self._unreported_step_ms = 0
        self.send()
        if self.on_batch:
            self.on_batch(batch)
