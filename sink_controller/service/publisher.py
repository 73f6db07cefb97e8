"""Everything that the controller sends to MQTT: its status, the schedules, answers and Home Assistant discovery."""

from collections.abc import Iterable, Iterator

from ..messaging.home_assistant import discovery
from ..messaging.payloads import Answer, Batch, ControllerStatus
from ..messaging.topics import Topics
from ..messaging.transport import Message, Transport
from ..site import quantities
from ..site.site import Site
from .run_state import RunState

_EXPIRY_INTERVALS = 2.5  # A Home Assistant entity becomes unavailable once two of its updates are overdue.


def status_message(topics: Topics, status: ControllerStatus) -> Message:
    return Message(topics.status, status.to_bytes(), retain=True)


class Publisher:
    """Call it only once the state is committed, so that it publishes nothing that a crash could undo.

    A broker may drop a retained message. So an answer names the status and any new schedules, and a bridge sends its
    batch again until it holds them.
    """

    def __init__(self, site: Site, transport: Transport, state: RunState) -> None:
        self._site, self._transport, self._state = site, transport, state
        self._topics = Topics(site.scenario.name)
        self._published_revision, self._published_number = state.status.revision, state.schedule_number
        self._sinks_to_notify = set(site.sink_ids)  # Their next answer must name the newest schedules.

    def publish_status(self) -> None:
        self._transport.publish(status_message(self._topics, self._state.status))

    def publish_stopped(self, committed: ControllerStatus) -> None:
        self._transport.publish(status_message(self._topics, committed.model_copy(update={"state": "stopped"})))

    def publish_all(self) -> None:
        self._publish_from(0)
        self._sinks_to_notify = set(self._site.sink_ids)  # A bridge may hold a rival controller's higher numbers.

    def publish_changes(self) -> None:
        """Publish the status and the new schedules, if either has changed since the last call."""
        revision, number = self._state.status.revision, self._state.schedule_number
        if (revision, number) != (self._published_revision, self._published_number):
            self._publish_from(self._published_number + 1)
            self._published_revision, self._published_number = revision, number
            self._sinks_to_notify = set(self._site.sink_ids)

    def publish_again(self, sink: str) -> None:
        """Serve a bridge that repeats a batch: it lacks the answer, or something that the answer named."""
        self._publish_from(self._state.schedule_number)
        self._sinks_to_notify.add(sink)

    def _publish_from(self, first_number: int) -> None:
        """Publish the status, and then each schedule with this number or a higher one."""
        self.publish_status()
        for node, schedule in self._state.schedules.items():
            if schedule.number >= first_number:
                self._transport.publish(Message(self._topics.node(node, "schedule"), schedule.to_bytes(), retain=True))

    def answer(self, sink: str, batch: Batch, refused: bool = False) -> None:
        state, status = self._state, self._state.status
        answer = Answer(
            run=status.run, number=batch.number, time_ms=batch.time_ms, refused=refused, status=status.revision
        )
        if sink in self._sinks_to_notify and batch.number and not refused:
            self._sinks_to_notify.remove(sink)
            newest = state.schedule_number
            answer.schedules = {node: newest for node, schedule in state.schedules.items() if schedule.number == newest}
        self._transport.publish(Message(self._topics.sink(sink, "ack"), answer.to_bytes()))

    def discovery_messages(self, earlier_topics: Iterable[str]) -> list[Message]:
        """An earlier topic that has left the scenario gets an empty message, which makes Home Assistant forget it."""
        messages = {topic: Message(topic, b"", retain=True) for topic in earlier_topics}
        messages |= {message.topic: message for message in self._entities()}
        return list(messages.values())

    def publish_discovery(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._transport.publish(message)

    def _entities(self) -> Iterator[Message]:
        site, scenario, plan = self._site, self._site.scenario, self._site.scenario.plan
        if not scenario.broker.home_assistant:
            return
        # Unless every node must sense, a healthy node may sleep for long. Its reading is then stale, and expires too.
        reading_rounds = plan.report_every or plan.sync_rounds
        for index, node in enumerate(site.node_ids):
            yield from discovery(
                scenario.name,
                node,
                self._topics.node(node, "reading"),
                self._topics.node(node, "energy"),
                quantities.names_and_units(scenario.sensors, node) if site.can_sense[index] else [],
                float(site.battery_j[index]),
                _EXPIRY_INTERVALS * reading_rounds * plan.round_s,
                _EXPIRY_INTERVALS * plan.sync_rounds * plan.round_s,
            )
