"""The messages that have arrived and are not yet read. Its memory is bounded, however long its reader is busy."""

import logging
from collections import deque

from .limits import MAX_PAYLOAD_BYTES
from .transport import Message

# Beyond either bound the oldest messages go, as they would at the broker.
MAX_UNREAD = 50_000
MAX_UNREAD_BYTES = 4 * MAX_PAYLOAD_BYTES

log = logging.getLogger(__name__)


class Inbox:
    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._held_bytes = 0
        self._overflowed = 0

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, message: Message) -> None:
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            # It stays too long, so its reader refuses and counts it.
            message = message._replace(payload=message.payload[: MAX_PAYLOAD_BYTES + 1])
        self._messages.append(message)
        self._held_bytes += len(message.payload)
        while len(self._messages) > MAX_UNREAD or self._held_bytes > MAX_UNREAD_BYTES:
            self._held_bytes -= len(self._messages.popleft().payload)
            self._overflowed += 1

    def take(self) -> Message | None:
        if not self._messages:
            return None
        message = self._messages.popleft()
        self._held_bytes -= len(message.payload)
        if self._overflowed and not self._messages:
            log.warning(
                "dropped %d unread messages, which came faster than they were handled. Batches are sent again.",
                self._overflowed,
            )
            self._overflowed = 0
        return message
