"""What the controller and the bridges need of MQTT."""

from typing import NamedTuple, Protocol


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1


class Transport(Protocol):
    """One client. It reconnects and subscribes again by itself; while the broker is away, what it publishes is lost."""

    @property
    def connections(self) -> int:
        """How many times it has connected, so that its user can publish retained state again."""

    @property
    def connected(self) -> bool: ...

    def subscribe(self, *patterns: str) -> None:
        """Return once the broker has agreed."""

    def publish(self, message: Message) -> None: ...

    def receive(self, timeout_s: float) -> Message | None:
        """The next message, in order of arrival."""

    def close(self) -> None:
        """Send what is queued and leave without the last will."""

    def abort(self) -> None:
        """Leave as a crash does, so that the last will is published."""
