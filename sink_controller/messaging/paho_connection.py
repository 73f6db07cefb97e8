"""One TCP connection to a broker, from CONNECT until it drops. Its owner drives the socket; it has no thread."""

import secrets
import selectors
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ..errors import InputError
from .broker_settings import PASSWORD_VARIABLE, BrokerSettings
from .inbox import Inbox
from .transport import Message

KEEPALIVE_S = 30
# How long a broker may take to connect, to answer, or to take any of a backlog.
ANSWER_S = 4.0
# Messages not yet written or acknowledged. Far below MQTT's 65,535 packet ids.
MAX_BACKLOG = 2000
# So that a flood of messages cannot keep the caller in one poll for ever.
_PACKETS_A_POLL = 500


class BrokerAbsent(InputError):
    """Nothing answers at the URL. Unlike a refusal, waiting may cure it."""


def tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not settings.address.tls:
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"cannot use broker.ca_file {settings.ca_file}: {cause}. "
            "Give the PEM certificate of the authority that signed the broker's."
        ) from None


class PahoConnection:
    def __init__(
        self, settings: BrokerSettings, tls: ssl.SSLContext | None, will: Message | None, inbox: Inbox
    ) -> None:
        self._settings = settings
        self._inbox = inbox
        self._backlog: deque[MQTTMessageInfo] = deque()
        self._connack: ReasonCode | None = None
        self._subacks: dict[int, list[ReasonCode]] = {}
        self._unsubscribed = False
        # 23 letters and digits are what every broker must accept.
        client_id = f"wsn3d{secrets.token_hex(9)}"
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.connect_timeout = ANSWER_S
        client.max_inflight_messages = 0
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_message = self._on_message
        if settings.user:
            client.username_pw_set(settings.user, settings.password)
        if tls:
            client.tls_set_context(tls)
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        self._socket = self._dial()
        self._selector = selectors.DefaultSelector()
        self._events = selectors.EVENT_READ
        self._selector.register(self._socket, self._events)
        try:
            self._log_in()
        except BaseException:
            self.abort()
            raise

    @property
    def alive(self) -> bool:
        return self._socket.fileno() >= 0

    def subscribe(self, patterns: Sequence[str]) -> None:
        # QoS 0: sessions are clean, so acknowledging would save nothing that TCP does not, and it would put deliveries
        # behind the broker's in-flight window (20 in Mosquitto).
        _, mid = self._client.subscribe([(pattern, 0) for pattern in patterns])
        if mid is None or not self._wait(lambda: mid in self._subacks):
            self.abort()
            return
        for pattern, answer in zip(patterns, self._subacks.pop(mid), strict=False):
            if answer.is_failure:
                raise InputError(
                    f"the broker at {self._settings.url} refused a subscription to {pattern}. "
                    "Let this user read and write wsn3d/# in the broker's access list."
                )

    def publish(self, message: Message) -> None:
        backlog = self._backlog
        backlog.append(self._client.publish(message.topic, message.payload, message.qos, message.retain))
        if len(backlog) >= MAX_BACKLOG and not self._drain(MAX_BACKLOG // 2):
            self.abort()

    def poll(self, timeout_s: float) -> None:
        """Wait for the socket, then read and write what can be."""
        for _ in range(_PACKETS_A_POLL):
            if not self.alive:
                return
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if self._client.want_write() else 0)
            if events != self._events:
                self._selector.modify(self._socket, events)
                self._events = events
            # Bytes that TLS has already decrypted do not make the socket readable.
            if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
                ready = selectors.EVENT_READ
            elif found := self._selector.select(timeout_s):
                ready = found[0][1]
            else:
                return
            if ready & selectors.EVENT_READ:
                self._client.loop_read()
            if ready & selectors.EVENT_WRITE:
                self._client.loop_write()
            timeout_s = 0

    def keep_alive(self) -> None:
        """Ping when it is time to, and hang up on a broker that has stopped answering."""
        self._client.loop_misc()

    def close(self) -> None:
        try:
            if self._drain(0):
                # A round trip, since QoS 0 has no answer: closing a socket with unread data resets it, and the broker
                # may then lose what it has not read yet.
                self._client.unsubscribe("wsn3d/closing")
                self._wait(lambda: self._unsubscribed)
            if self.alive:
                self._client.disconnect()
        finally:
            self.abort()

    def abort(self) -> None:
        self._selector.close()
        self._socket.close()

    def _dial(self) -> socket.socket:
        url, (host, port, _) = self._settings.url, self._settings.address
        try:
            self._client.connect(host, port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the certificate of the broker at {url} is not trusted: {error.verify_message.rstrip('.')}. Set "
                "broker.ca_file to the authority that signed it, and use a host name that the certificate holds."
            ) from None
        except OSError as error:
            raise self._absent(error.strerror or str(error)) from None
        opened = self._client.socket()
        if not isinstance(opened, socket.socket):
            raise self._absent("it hung up")
        # Else a small message waits 40 ms for the delayed TCP acknowledgement of the one before it.
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return opened

    def _log_in(self) -> None:
        self._wait(lambda: self._connack is not None)
        answer, settings = self._connack, self._settings
        if answer is None:
            raise self._absent("timed out" if self.alive else "it hung up")
        if answer == "Server unavailable":
            raise self._absent("it says that it is unavailable")
        if answer.is_failure:
            who = f"user {settings.user!r}" if settings.user else "a client with no user name"
            raise InputError(
                f"the broker at {settings.url} refused {who}{'' if settings.password else ' and no password'}: "
                f"{answer}. Check broker.user, and the password in broker.password_file or {PASSWORD_VARIABLE} "
                "(spaces at its ends count)."
            )

    def _absent(self, cause: str) -> BrokerAbsent:
        scheme = "mqtt:// if that port has no TLS" if self._settings.address.tls else "mqtts:// if that port has TLS"
        return BrokerAbsent(
            f"the broker at {self._settings.url} does not answer ({cause}). "
            f"Start it, check the host and port in --broker or broker.url, or use {scheme}."
        )

    def _wait(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + ANSWER_S
        while not done() and self.alive and (left_s := deadline - time.monotonic()) > 0:
            self.poll(left_s)
        return done()

    def _drain(self, down_to: int) -> bool:
        """Wait for as long as the broker keeps taking messages."""
        backlog = self._backlog
        while len(backlog) > down_to:
            if not self._wait(lambda: backlog[0].rc == 0 and backlog[0].is_published()):
                return False
            backlog.popleft()
        return self.alive

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, answer: ReasonCode, _properties: Any) -> None:
        self._connack = answer

    def _on_subscribe(self, _client: Client, _data: Any, mid: int, answers: list[ReasonCode], _properties: Any) -> None:
        self._subacks[mid] = answers

    def _on_unsubscribe(self, *_: Any) -> None:
        self._unsubscribed = True

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._inbox.put(Message(message.topic, bytes(message.payload), bool(message.retain)))
