"""Follows an MQTT connection just far enough to know what the broker owes a board."""

from collections.abc import Iterator

from paho.mqtt.client import topic_matches_sub

_CONNECT, _PUBLISH, _PUBREC, _PUBREL, _SUBSCRIBE, _UNSUBSCRIBE, _PINGREQ = 1, 3, 5, 6, 8, 10, 12
_ANSWERED = (_CONNECT, _PUBREC, _PUBREL, _SUBSCRIBE, _UNSUBSCRIBE, _PINGREQ)
_CLEAN_SESSION = 2
_NAMES = (b"\0\4MQTT", b"\0\6MQIsdp")
_OPENING_BYTES = 13  # enough to hold either name


def _length(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """A number of up to four bytes, and the offset after it. Raises IndexError if it is cut short."""
    value = 0
    for place in range(4):
        value |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return value, at + place + 1


def _text(data: bytes, at: int) -> tuple[str, int]:
    end = at + 2 + int.from_bytes(data[at : at + 2])
    return data[at + 2 : end].decode(errors="replace"), end


def _packets(stream: bytearray) -> Iterator[tuple[int, bytes]]:
    """Takes out the whole ones, as their first byte and their body."""
    while True:
        try:
            size, start = _length(stream, 1)
        except IndexError:
            return
        if len(stream) < start + size:
            return
        first, body = stream[0], bytes(stream[start : start + size])
        del stream[: start + size]
        yield first, body


class MqttWatch:
    def __init__(self) -> None:
        self.is_mqtt: bool | None = None  # None until the board has said enough
        self.keepalive_s = 0
        self.filters: set[str] = set()
        self.owed_answers = self.owed_messages = 0
        self.may_get_stored = False
        self._has_properties = False
        self._written, self._read = bytearray(), bytearray()

    @property
    def is_owed(self) -> bool:
        return bool(self.owed_answers or self.owed_messages or self._read)

    def wants(self, topic: str) -> bool:
        return any(topic_matches_sub(each, topic) for each in self.filters)

    def board_wrote(self, data: bytes) -> list[str]:
        """Gives the topics that it has published to."""
        if self.is_mqtt is False:
            return []
        written = self._written
        written += data
        if self.is_mqtt is None:
            if b"\x10".startswith(written[:1]) and len(written) < _OPENING_BYTES:
                return []
            self.is_mqtt = written[0] == _CONNECT << 4 and written.startswith(_NAMES, _length(written, 1)[1])
        topics = []
        for first, body in _packets(written) if self.is_mqtt else ():
            kind = first >> 4
            self.owed_answers += kind in _ANSWERED or (kind == _PUBLISH and first & 6 != 0)
            try:
                if kind == _PUBLISH:
                    topics.append(_text(body, 0)[0])
                elif kind == _CONNECT:
                    at = _text(body, 0)[1]
                    self._has_properties, self.keepalive_s = body[at] >= 5, int.from_bytes(body[at + 2 : at + 4])
                    self.may_get_stored = not body[at + 1] & _CLEAN_SESSION
                elif kind in (_SUBSCRIBE, _UNSUBSCRIBE):
                    self._subscribe(body, kind == _SUBSCRIBE)
            except IndexError:
                pass  # What to do about a malformed packet is up to the broker.
        return topics

    def _subscribe(self, body: bytes, is_wanted: bool) -> None:
        self.may_get_stored |= is_wanted
        at = sum(_length(body, 2)) if self._has_properties else 2
        while at < len(body):
            name, at = _text(body, at)
            (self.filters.add if is_wanted else self.filters.discard)(name)
            at += is_wanted  # its options

    def board_read(self, data: bytes) -> None:
        if self.is_mqtt:
            self._read += data
            for first, _ in _packets(self._read):
                if first >> 4 == _PUBLISH:
                    self.owed_messages = max(0, self.owed_messages - 1)
                else:
                    self.owed_answers = max(0, self.owed_answers - 1)
