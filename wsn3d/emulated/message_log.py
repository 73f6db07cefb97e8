"""The last MQTT messages of a network, as any subscriber would see them."""

import json
from collections import deque
from typing import Any, NamedTuple

from sink_controller.messaging.limits import MAX_PAYLOAD_BYTES, require_within
from sink_controller.messaging.topics import Topics
from sink_controller.messaging.transport import Message, Transport


class Published(NamedTuple):
    topic: str
    payload: Any  # the JSON, parsed; or the bytes, if they are no JSON or too costly to parse


class MessageLog:
    def __init__(self, name: str, history: int) -> None:
        self.messages: deque[Published] = deque(maxlen=history)
        self._topics = Topics(name)

    def listen(self, connection: Transport) -> None:
        self._connection = connection
        connection.subscribe(f"{self._topics.root}/#")

    def catch_up(self) -> None:
        while message := self._connection.receive(0):
            self.messages.append(_published(message))


def _published(message: Message) -> Published:
    try:
        require_within(message.payload, MAX_PAYLOAD_BYTES)
        return Published(message.topic, json.loads(message.payload))
    except (ValueError, RecursionError):
        return Published(message.topic, message.payload)
