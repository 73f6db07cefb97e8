"""The host's side of a board's connection to a routed service. Only this file opens sockets on the host."""

import socket
from contextlib import suppress
from ipaddress import ip_address

from sink_controller.errors import InputError

from .lan import Address, Interface
from .mqtt_watch import MqttWatch
from .pacing import LONGEST_WAIT_S, Hope, Pacer
from .tcp import End
from .udp import Port

_DATAGRAM_BYTES = 65535


def loopback(address: object) -> Address:
    """The address of a service, checked. No name is looked up."""
    if not (isinstance(address, tuple | list) and len(address) == 2 and is_port(address[1])):
        raise InputError(f"a route leads to {address!r}. Give an address and a port, such as ('127.0.0.1', 1883).")
    host = "127.0.0.1" if address[0] == "localhost" else str(address[0])
    with suppress(ValueError):
        if (ip := ip_address(host)).is_loopback and (ip.version == 4 or str(ip) == "::1"):
            return str(ip), address[1]
    raise InputError(
        f"a route leads to {host}, which is not a loopback address. "
        "Emulated boards reach only this computer: run the service on 127.0.0.1."
    )


def is_port(port: object) -> bool:
    return type(port) is int and 0 < port < 65536


def dial(service: Address, kind: socket.SocketKind) -> socket.socket | None:
    """None if nothing listens there."""
    opened = socket.socket(socket.AF_INET6 if ":" in service[0] else socket.AF_INET, kind)
    opened.settimeout(LONGEST_WAIT_S)
    try:
        opened.connect(service)
        if kind == socket.SOCK_STREAM:
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError:
        opened.close()
        return None
    opened.setblocking(False)
    return opened


class ServiceEnd(End):
    """The far end of a board's TCP connection."""

    def __init__(self, router: Interface, caller: End, service: Address, opened: socket.socket, pacer: Pacer) -> None:
        super().__init__(router, caller.remote, caller.address, self._forward)
        self.service, self.socket = service, opened
        self.hoped: Hope | None = None
        self._board_end = caller
        self._pacer = pacer
        self._watch = MqttWatch()
        self._hope: Hope | None = Hope.REPLY  # Some services speak first.
        self._heard_at_us = 0
        self._watches_keepalive = False
        pacer.add(self)
        self.answer(caller)

    def _forward(self) -> None:
        if self not in self._pacer.links:
            return
        if data := self.take(len(self.inbox)):
            self.socket.settimeout(LONGEST_WAIT_S)
            try:
                self.socket.sendall(data)
            except OSError:
                self.reset()
            self.socket.setblocking(False)
            self._hope = Hope.NEWS if self._watch.is_mqtt else Hope.REPLY
            self._heard_at_us = self._pacer.kernel.now
            self._pacer.note_sent()
            if self._watch.keepalive_s and not self._watches_keepalive:
                self._watches_keepalive = True
                self._check_keepalive(None)
        if self.is_at_end or self.is_closed:
            self.drop()
        self._pacer.settle_soon()

    def _check_keepalive(self, _: None) -> None:
        """The broker's clock is the real one, so its rule for a silent client is applied here."""
        kernel = self._pacer.kernel
        due_us = self._heard_at_us + self._watch.keepalive_s * 1_500_000
        if kernel.now < due_us:
            kernel.at(due_us, self._check_keepalive)
        else:
            self.drop()

    def drop(self) -> None:
        if self not in self._pacer.links:
            return
        self._pacer.links.remove(self)
        with suppress(OSError):  # Data that is left unread would turn the close into a reset.
            self.socket.recv(1 << 20)
        self.socket.close()
        self.close()
        for other in self._of_this_broker():  # for a last will
            other._hope = Hope.NEWS
        self._pacer.note_sent()

    def _of_this_broker(self) -> "list[ServiceEnd]":
        ends = [link for link in self._pacer.links if isinstance(link, ServiceEnd)]
        return [end for end in ends if end.service == self.service and end._watch.filters]

    def on_peer_waiting(self) -> None:
        self._pacer.settle_soon()

    def on_peer_gone(self, _: None) -> None:
        self.drop()

    def on_plain_text(self, data: bytes, is_from_peer: bool) -> None:
        if not is_from_peer:
            self._watch.board_read(data)
            if self._watch.is_mqtt and not self._board_end.has_unread:
                self._pacer.settle_soon()
            return
        for topic in self._watch.board_wrote(data):
            for end in self._of_this_broker():
                end._watch.owed_messages += end._watch.wants(topic)

    @property
    def is_sending(self) -> bool:
        return self._board_end.unacked > 0 and not self._board_end.is_closed

    def hope(self) -> Hope | None:
        watch, board_end = self._watch, self._board_end
        if self.unacked or board_end.has_unread or board_end.is_closed:
            return None
        if watch.is_owed:
            return Hope.OWED
        if watch.may_get_stored:
            return Hope.STORED
        return self._hope if (watch.filters if watch.is_mqtt else board_end.is_awaited) else None

    def give_up(self) -> None:
        self._hope = None
        self._watch.owed_answers = self._watch.owed_messages = 0
        self._watch.may_get_stored = False

    def pump(self) -> bool:
        if not self.room or self.is_closed:
            return False
        try:
            data = self.socket.recv(self.room)
        except BlockingIOError:
            return False
        except OSError:
            self.reset()
            data = b""
        if not data:
            self.drop()
            return True
        if hasattr(socket, "TCP_QUICKACK"):  # or the service holds its next small write back for 40 ms
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        self.write(data)
        self._hope = Hope.MORE
        return True


class ServicePort:
    """What stands for a board's UDP socket towards one service."""

    is_sending = False

    def __init__(self, router: Interface, port: Port, service: Address, opened: socket.socket, pacer: Pacer) -> None:
        self.port, self.service, self.socket = port, service, opened
        self.hoped: Hope | None = None
        self._router, self._pacer = router, pacer
        self._hope: Hope | None = None
        port.on_use = pacer.settle_soon
        pacer.add(self)

    def send(self, board: Interface, known_as: Address, data: bytes) -> None:
        self._board, self._known_as = board, known_as
        with suppress(OSError):  # Nothing listens there, which a board would not learn.
            self.socket.send(data)
        self._hope = Hope.REPLY
        self._pacer.note_sent()

    def hope(self) -> Hope | None:
        return self._hope if self.port.is_awaited and not self.port.is_closed else None

    def give_up(self) -> None:
        self._hope = None

    def pump(self) -> bool:
        if self.port.is_closed:
            self.drop()
            return False
        try:
            data = self.socket.recv(_DATAGRAM_BYTES)
        except OSError:
            return False
        if self._router.reaches(self._board):
            self._router.send(self._board, len(data), self.port.receive, (data, self._known_as))
            self.port.is_awaited = False
        self._hope = Hope.MORE
        return True

    def drop(self) -> None:
        if self in self._pacer.links:
            self._pacer.links.remove(self)
            self.socket.close()
