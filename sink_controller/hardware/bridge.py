"""Carry a gateway's serial line to MQTT and back.

A broker is no store, so delivery is end to end: a batch stays in the spool, and is sent again, until the controller
has answered it. Bridges encode and fragment schedules, but never route.
"""

import json
import logging
from collections.abc import Callable

from node_firmware.frames import Key

from ..messaging.calendar import iso_time
from ..messaging.payloads import Answer, Batch, Status, parse
from ..messaging.schedules import Schedule
from ..messaging.topics import Topics
from ..messaging.transport import Message, Transport
from ..site.scenario import Scenario
from .gateway_talk import GatewayTalk
from .spool import Spool

_WINDOW = 20  # batches in flight: far below the 1,000 messages that a stock Mosquitto queues
_RESEND_MS = 10_000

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
        own_status: Status | None = None,
    ) -> None:
        """With `own_status` it runs by that calendar, and expects no controller."""
        self.sink_id = sink_id
        self._transport = transport
        self._spool = spool
        self._clock_ms = clock_ms
        self._topics = Topics(scenario.name)
        self._is_alone = own_status is not None
        self.talk = GatewayTalk(scenario, sink_id, Key(key).fingerprint(), self._take_batch)
        self.on_batch: Callable[[Batch], None] | None = None
        self.controller_state: str | None = None
        self.last_answer: Answer | None = None
        self._schedules: dict[str, Schedule] = {}
        self._in_flight: set[int] = set()
        self._last_sent = 0
        self._sent_ms = 0
        self._connections = transport.connections
        self._is_copied = False  # whether the per-node topics have had every batch in the spool
        if status := own_status or spool.status():
            self.talk.follow(status)
        transport.subscribe(
            self._topics.status, self._topics.every("node", "schedule"), self._topics.sink(sink_id, "ack")
        )

    def feed(self, data: bytes) -> bytes:
        """Bytes from the gateway in, bytes for it out."""
        return self.talk.feed(data, self._clock_ms())

    def pump(self, timeout_s: float = 0) -> bool:
        """Handle what has arrived over MQTT, and send what is due. Returns whether anything had arrived."""
        message = self._transport.receive(timeout_s)
        has_arrived = message is not None
        while message:
            try:
                self._handle(message)
            except ValueError as error:
                self.talk.dropped["messages"] += 1
                log.warning("dropped a message on %s: %s", message.topic, error)
            message = self._transport.receive(0)
        is_overdue = self._in_flight and abs(self._clock_ms() - self._sent_ms) >= _RESEND_MS
        if is_overdue or self._connections != self._transport.connections:
            self._connections = self._transport.connections
            self.resend()
        elif has_arrived:
            self._send()
        return has_arrived

    def resend(self) -> None:
        self._in_flight.clear()
        self._last_sent = 0
        self._send()

    def close_run(self) -> None:
        run = self.talk.status.run if self.talk.status else None
        self._take_batch(Batch(run=run, number=0, time_ms=self._clock_ms(), closing=True))

    @property
    def is_answered(self) -> bool:
        return self._spool.is_empty()

    def holds(self, answer: Answer) -> bool:
        """Whether the status and the schedules that an answer names have arrived."""
        status = self.talk.status
        if status is None or status.run != answer.run or status.revision < answer.status:
            return False
        held = self._schedules
        return all(node in held and held[node].number >= number for node, number in answer.schedules.items())

    def _handle(self, message: Message) -> None:
        if message.topic == self._topics.status:
            if message.payload and not self._is_alone:
                self._take_status(parse(Status, message.payload))
            return
        name, leaf = self._topics.split(message.topic)
        if leaf == "schedule":
            # Clearing the retained message sends the node to sleep.
            self._schedules[name] = parse(Schedule, message.payload) if message.payload else Schedule(plans=[])
            self._offer(name)
        else:
            self._take_answer(parse(Answer, message.payload))

    def _take_status(self, status: Status) -> None:
        self.controller_state = status.state
        old = self.talk.status
        is_new_run = old is None or old.run != status.run
        # A run that has ended leaves its status retained, and a bridge that was not part of it must not follow it.
        if status.calendar is None or (is_new_run and status.state == "stopped"):
            return
        if old and not is_new_run and status.revision < old.revision:
            raise ValueError("older than the status before it")
        self._spool.keep_status(status)
        self.talk.follow(status)
        if is_new_run:
            for name in self._schedules:
                self._offer(name)

    def _offer(self, name: str) -> None:
        schedule, status = self._schedules[name], self.talk.status
        if self._is_alone or schedule.run is None or (status and schedule.run == status.run):
            self.talk.offer(name, schedule)
        elif status:
            self.talk.dropped["messages"] += 1
            self._schedules[name] = schedule.model_copy(update={"number": 0})

    def _take_answer(self, answer: Answer) -> None:
        # If what it names has not come, the batch is sent again, and the controller then publishes it all again.
        if answer.number in self._in_flight and (answer.refused or self.holds(answer)):
            self._in_flight.remove(answer.number)
            self._spool.settle(answer.number, answer.time_ms, answer.refused)
            if answer.refused:
                log.warning("batch %d belongs to an earlier run; it stays in the spool", answer.number)
            else:
                self.last_answer = answer

    def _take_batch(self, batch: Batch) -> None:
        copy_now = self._is_copied and self._transport.connected
        self._spool.add(batch, copy_now)
        self._is_copied = copy_now
        if copy_now:
            self._copy(batch)
        self._send()
        if self.on_batch:
            self.on_batch(batch)

    def _send(self) -> None:
        if not self._transport.connected:
            return
        while not self._is_copied:
            uncopied = self._spool.take_uncopied(_WINDOW)
            self._is_copied = not uncopied
            for batch in uncopied:
                self._copy(batch)
        for batch in self._spool.waiting(self._last_sent, _WINDOW - len(self._in_flight)):
            batch.sent_ms = max(self._clock_ms(), batch.time_ms)  # the host's clock may have been set back
            if not self._in_flight:
                self._sent_ms = self._clock_ms()
            self._transport.publish(Message(self._topics.sink(self.sink_id, "batch"), batch.to_bytes()))
            self._last_sent = batch.number
            if self._is_alone:
                self._spool.settle(batch.number, batch.time_ms, False)
            else:
                self._in_flight.add(batch.number)

    def _copy(self, batch: Batch) -> None:
        """The per-node topics are for users, and flow whether the controller is up or not."""
        time = iso_time(batch.time_ms)
        energies = {reading.node: reading.remaining_j for reading in batch.readings}
        energies |= {report.node: report.remaining_j for report in batch.reports}
        for reading in batch.readings:
            fields = {"v": 1, "node": reading.node, "round": batch.round, "time": time, "values": reading.values}
            self._transport.publish(Message(self._topics.node(reading.node, "reading"), _json(fields), qos=0))
        for node, remaining_j in energies.items():
            if self.talk.knows(node):
                fields = {"v": 1, "node": node, "round": batch.round or 0, "time": time, "remaining_j": remaining_j}
                self._transport.publish(Message(self._topics.node(node, "energy"), _json(fields), True, qos=0))


def _json(fields: object) -> bytes:
    return json.dumps(fields).encode()
