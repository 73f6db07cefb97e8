"""A broker inside the process: the same bytes and the same rules as a real one, with no socket."""

import threading
from queue import Empty, SimpleQueue

from .transport import Message


def matches(pattern: str, topic: str) -> bool:
    """MQTT 3.1.1, section 4.7."""
    if topic.startswith("$") and pattern.startswith(("+", "#")):
        return False
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted.pop()
        levels = levels[: len(wanted)]
    return len(wanted) == len(levels) and all(want in ("+", level) for want, level in zip(wanted, levels, strict=True))


def _check_pattern(pattern: str) -> None:
    *inner, last = pattern.split("/")
    partial = any(len(level) > 1 and ("+" in level or "#" in level) for level in (*inner, last))
    if not pattern or "#" in inner or partial:
        raise ValueError(f"invalid subscription filter {pattern!r}")


class MemoryBroker:
    def __init__(self) -> None:
        self.running = True
        self._clients: list[MemoryTransport] = []
        self._retained: dict[str, bytes] = {}
        # A run uses the same few hundred topics again and again, so each is matched once.
        self._listeners: dict[str, list[MemoryTransport]] = {}
        self._lock = threading.RLock()

    def connect(self, will: Message | None = None) -> "MemoryTransport":
        client = MemoryTransport(self, will)
        with self._lock:
            self._clients.append(client)
        return client

    def stop(self) -> None:
        """An outage. Retained messages are forgotten, as by a Mosquitto without persistence."""
        with self._lock:
            self.running = False
            self._retained.clear()

    def start(self) -> None:
        """End the outage; every client connects again at once."""
        with self._lock:
            if not self.running:
                self.running = True
                for client in self._clients:
                    client.connections += 1

    def _route(self, message: Message) -> None:
        topic, payload = message.topic, bytes(message.payload)
        with self._lock:
            listeners = self._listeners.get(topic)
            if listeners is None:
                if not topic or "+" in topic or "#" in topic:
                    raise ValueError(f"invalid topic {topic!r}")
                listeners = [c for c in self._clients if any(matches(pattern, topic) for pattern in c._patterns)]
                self._listeners[topic] = listeners
            if message.retain and payload:
                self._retained[topic] = payload
            elif message.retain:
                self._retained.pop(topic, None)
            for client in listeners:
                client._inbox.put(Message(topic, payload))


class MemoryTransport:
    def __init__(self, broker: MemoryBroker, will: Message | None) -> None:
        self._broker = broker
        self._will = will
        self._patterns: set[str] = set()
        self._inbox: SimpleQueue[Message] = SimpleQueue()
        self._closed = False
        self.connections = int(broker.running)

    @property
    def connected(self) -> bool:
        return self._broker.running and not self._closed

    def subscribe(self, *patterns: str) -> None:
        broker = self._broker
        with broker._lock:
            for pattern in patterns:
                _check_pattern(pattern)
                self._patterns.add(pattern)
                broker._listeners.clear()
                for topic, payload in broker._retained.items():
                    if self.connected and matches(pattern, topic):
                        self._inbox.put(Message(topic, payload, retain=True))

    def publish(self, message: Message) -> None:
        if self.connected:
            self._broker._route(message)

    def receive(self, timeout_s: float) -> Message | None:
        if timeout_s <= 0 and self._inbox.empty():
            return None
        try:
            return self._inbox.get(timeout=max(timeout_s, 0))
        except Empty:
            return None

    def close(self) -> None:
        with self._broker._lock:
            if not self._closed:
                self._closed = True
                self._broker._clients.remove(self)
                self._broker._listeners.clear()

    def abort(self) -> None:
        """Leave as a crash does, so that the broker publishes the will."""
        will = self._will if self.connected else None
        self.close()
        if will:
            self._broker._route(will)
