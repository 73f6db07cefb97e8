"""A client of MQTT 3.1.1 that behaves as the one in a stock image, faults included.

It never pings by itself. It counts a str in characters, so one that is not ASCII garbles the stream. Any wait for a
message makes the socket block for good, whatever timeout `connect` was given. QoS 2 ends in an AssertionError.
"""

import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONNECT, _CONNACK, _PUBLISH, _PUBACK = 0x10, 0x20, 0x30, 0x40
_SUBSCRIBE, _SUBACK, _UNSUBSCRIBE, _UNSUBACK = 0x82, 0x90, 0xA2, 0xB0
_PINGREQ, _PINGRESP, _DISCONNECT = 0xC0, 0xD0, 0xE0
_HAS_WILL, _HAS_LOGIN = 0x04, 0xC0
_REFUSED = 0x80


class MQTTException(Exception):
    pass


def _word(number: int) -> bytes:
    return (number & 0xFFFF).to_bytes(2, "big")


def _counted(*fields: Any) -> list[Any]:
    return [part for field in fields for part in (_word(len(field)), field)]


def _send(sock: Any, kind: int, parts: Any = ()) -> None:
    head, size = [kind], sum([len(part) for part in parts])
    assert size < 1 << 21
    while size >> 7:
        head.append(0x80 | size % 128)
        size >>= 7
    sock.write(bytes(head + [size]))
    for part in parts:
        sock.write(part)


def _read_word(sock: Any) -> int:
    pair = sock.read(2)
    return pair[0] * 256 + pair[1]


class MQTTClient:
    def __init__(
        self,
        client_id: str | bytes,
        server: Any,
        port: int = 0,
        user: Any = None,
        password: Any = None,
        keepalive: int = 0,
        ssl: Any = None,
        ssl_params: Any = {},  # noqa: B006
    ) -> None:
        self.client_id, self.user, self.pswd = client_id, user, password
        self.server, self.keepalive = server, keepalive
        self.port = port if port != 0 else 8883 if ssl else 1883
        self.ssl, self.ssl_params = ssl, ssl_params
        self.sock: Any = None
        self.cb: Any = None
        self.lw_topic: Any = None
        self.lw_msg: Any = None
        self.pid, self.lw_qos, self.lw_retain = 0, 0, False

    def set_callback(self, f: Any) -> None:
        self.cb = f

    def set_last_will(self, topic: str | bytes, msg: str | bytes, retain: bool = False, qos: int = 0) -> None:
        assert topic and 0 <= qos <= 2
        self.lw_topic, self.lw_msg, self.lw_retain, self.lw_qos = topic, msg, retain, qos

    def connect(self, clean_session: bool = True, timeout: float | None = None) -> int:
        """1 if the broker still had a session, else 0. A broker that hangs up causes an IndexError."""
        if self.sock:
            self.sock.close()
        self.sock = socket.socket()
        self.sock.settimeout(timeout)
        self.sock.connect(socket.getaddrinfo(self.server, self.port)[0][-1])
        if self.ssl is True:
            self.sock = __import__("ssl").wrap_socket(self.sock, **self.ssl_params)
        elif self.ssl:
            self.sock = self.ssl.wrap_socket(self.sock, server_hostname=self.server)

        flags, fields = clean_session * 2, [self.client_id]
        if self.lw_topic:
            flags |= _HAS_WILL | self.lw_qos << 3 | self.lw_retain << 5
            fields += [self.lw_topic, self.lw_msg]
        if self.user:
            flags |= _HAS_LOGIN
            fields += [self.user, self.pswd]
        keepalive_s = self.keepalive or 0
        assert keepalive_s <= 0xFFFF
        _send(self.sock, _CONNECT, [b"\0\4MQTT\4" + bytes([flags]) + _word(keepalive_s)] + _counted(*fields))

        answer = self.sock.read(4)
        assert (answer[0], answer[1]) == (_CONNACK, 2)
        if answer[3]:
            raise MQTTException(answer[3])
        return answer[2] % 2

    def disconnect(self) -> None:
        _send(self.sock, _DISCONNECT)
        self.sock.close()

    def ping(self) -> None:
        _send(self.sock, _PINGREQ)

    def publish(self, topic: str | bytes, msg: Any, retain: bool = False, qos: int = 0) -> None:
        parts = _counted(topic)
        if qos > 0:
            self.pid += 1
            parts.append(_word(self.pid))
        awaited = self.pid  # It is never wrapped, so from 65,536 on no acknowledgement matches it.
        _send(self.sock, _PUBLISH | qos << 1 | retain, parts + [msg])
        assert qos != 2
        while qos == 1 and self._acknowledged(_PUBACK, 2) != awaited:
            pass

    def subscribe(self, topic: str | bytes, qos: int = 0) -> None:
        assert self.cb is not None, "Subscribe callback is not set"
        self.pid = awaited = self.pid + 1
        _send(self.sock, _SUBSCRIBE, [_word(awaited)] + _counted(topic) + [bytes([qos])])
        answered = self._acknowledged(_SUBACK, 3)
        granted = self.sock.read(1)[0]
        assert answered == awaited
        if granted == _REFUSED:
            raise MQTTException(granted)

    def unsubscribe(self, topic: str | bytes) -> None:
        self.pid = awaited = self.pid + 1
        _send(self.sock, _UNSUBSCRIBE, [_word(awaited)] + _counted(topic))
        answered = self._acknowledged(_UNSUBACK, 2)
        assert answered == awaited

    def check_msg(self) -> int | None:
        self.sock.setblocking(False)
        return self.wait_msg()

    def wait_msg(self) -> int | None:
        """The first byte of the next packet. A message goes to the callback; the rest of an ack is left unread."""
        first = self.sock.read(1)
        self.sock.setblocking(True)
        if first == b"":
            raise OSError(-1)
        if first is None:
            return None
        kind = first[0]
        if kind == _PINGRESP:
            size = self.sock.read(1)[0]
            assert size == 0
            return None
        if kind >> 4 == _PUBLISH >> 4:
            self._deliver(kind >> 1 & 3)
        return kind

    def _deliver(self, qos: int) -> None:
        left = self._recv_len()
        topic_bytes = _read_word(self.sock)
        topic = self.sock.read(topic_bytes)
        pid = _read_word(self.sock) if qos else 0
        self.cb(topic, self.sock.read(left - topic_bytes - (4 if qos else 2)))
        assert qos != 2
        if qos == 1:
            _send(self.sock, _PUBACK, [_word(pid)])

    def _acknowledged(self, kind: int, size: int) -> int:
        """The packet id in the next ack of that kind."""
        while self.wait_msg() != kind:
            pass
        found = self.sock.read(1)
        assert found == bytes([size])
        return _read_word(self.sock)

    # Published subclasses call these two by name.

    def _send_str(self, s: str | bytes) -> None:
        for part in _counted(s):
            self.sock.write(part)

    def _recv_len(self) -> int:
        digits = [self.sock.read(1)[0]]
        while digits[-1] >= 128:
            digits.append(self.sock.read(1)[0])
        return sum([digit % 128 << 7 * place for place, digit in enumerate(digits)])
