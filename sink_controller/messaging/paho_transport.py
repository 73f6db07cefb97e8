"""The transport to a real broker.

The caller's own thread reads and writes the socket, so a message costs no hand-over between threads. A keeper thread
stands in while the caller is busy elsewhere, and reconnects when the connection drops. A new connection starts
empty: nothing stale is sent after an outage, and nothing piles up during one.
"""

import logging
import threading
import time

from ..errors import InputError
from .broker_settings import BrokerSettings
from .inbox import Inbox
from .paho_connection import BrokerAbsent, PahoConnection, tls_context
from .transport import Message

_TICK_S = 0.1
LONGEST_RETRY_S = 2.0

log = logging.getLogger(__name__)


def connect(settings: BrokerSettings, will: Message | None = None, patient: bool = False) -> "PahoTransport":
    """Connect, or raise InputError. If `patient`, an absent broker is waited for; a refusal is still an error."""
    return PahoTransport(settings, will, patient)


class PahoTransport:
    def __init__(self, settings: BrokerSettings, will: Message | None, patient: bool) -> None:
        self._settings = settings
        self._tls = tls_context(settings)
        self._will = will
        self._patterns: list[str] = []
        self._inbox = Inbox()
        self._connection: PahoConnection | None = None
        self._complaint: str | None = None
        self._closed = threading.Event()
        # Guards the connection and the patterns, and is notified when a connection opens.
        self._lock = threading.Condition()
        self.connections = 0
        try:
            self._open()
        except BrokerAbsent as error:
            if not patient:
                raise
            self._complain(error)
        threading.Thread(target=self._keep, name="mqtt-keeper", daemon=True).start()

    @property
    def connected(self) -> bool:
        connection = self._connection
        return connection is not None and connection.alive

    def subscribe(self, *patterns: str) -> None:
        with self._lock:
            if patterns and (connection := self._connection) and connection.alive:
                connection.subscribe(patterns)
            self._patterns += [pattern for pattern in patterns if pattern not in self._patterns]

    def publish(self, message: Message) -> None:
        with self._lock:
            if (connection := self._connection) and connection.alive:
                connection.publish(message)

    def receive(self, timeout_s: float) -> Message | None:
        deadline = time.monotonic() + timeout_s
        with self._lock:
            while not self._inbox:
                if (connection := self._connection) and connection.alive:
                    connection.poll(min(timeout_s, _TICK_S))
                    if timeout_s >= _TICK_S:
                        connection.keep_alive()
                else:
                    self._lock.wait(min(timeout_s, _TICK_S))
                timeout_s = deadline - time.monotonic()
                if timeout_s <= 0:
                    break
            return self._inbox.take()

    def close(self) -> None:
        if connection := self._give_up():
            connection.close()

    def abort(self) -> None:
        """Leave as a crash does, so that the broker publishes the will."""
        if connection := self._give_up():
            connection.abort()

    def _give_up(self) -> PahoConnection | None:
        self._closed.set()
        with self._lock:
            connection, self._connection = self._connection, None
        return connection

    def _open(self) -> None:
        # Connect unlocked: dialling an absent broker takes seconds, and the caller must not wait for that.
        connection = PahoConnection(self._settings, self._tls, self._will, self._inbox)
        with self._lock:
            if self._closed.is_set():
                connection.close()
                return
            try:
                if self._patterns:
                    connection.subscribe(self._patterns)
            except InputError:
                connection.close()
                raise
            self._connection = connection
            self.connections += 1
            self._lock.notify_all()

    def _keep(self) -> None:
        pause_s = _TICK_S
        while not self._closed.wait(pause_s):
            with self._lock:
                if connection := self._connection:
                    connection.poll(0)
                    if connection.alive:
                        connection.keep_alive()
                        continue
                    connection.abort()
                    self._connection = None
            if self._closed.is_set():
                return
            try:
                self._open()
            except (InputError, OSError) as error:
                self._complain(error)
                pause_s = min(2 * pause_s, LONGEST_RETRY_S)
            else:
                pause_s = _TICK_S
                if self._complaint:
                    log.warning("the broker at %s answers now", self._settings.url)
                    self._complaint = None

    def _complain(self, error: Exception) -> None:
        """Once for each cause, not once for each try."""
        if str(error) != self._complaint and not self._closed.is_set():
            self._complaint = str(error)
            log.warning("%s Trying again until it works.", error)
