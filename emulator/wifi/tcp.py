"""TCP as a program sees it: bytes in order, two windows, and the ways in which a connection ends."""

from collections.abc import Callable

from .figures import CONNECT_TRIES, RETRANSMIT_US, SEND_TRIES, WINDOW_BYTES
from .lan import Address, Interface, airtime_us

ECONNRESET, ECONNABORTED = 104, 113  # the board's numbers


class End:
    """One end of a connection. `on_change` is called when there may be something to read, or room to write."""

    def __init__(self, interface: Interface, address: Address, remote: Address, on_change: Callable[[], None]) -> None:
        self.interface, self.address, self.remote = interface, address, remote
        self.on_change = on_change
        self.peer: End | None = None
        self.inbox = bytearray()
        self.unacked = 0  # bytes on their way
        self.error = 0
        self.is_connected = False
        self.is_at_end = False  # The peer will send no more.
        self.is_closed = False
        self.is_awaited = False  # Its owner has looked for data, and found none.
        self.holds_plain_text = False  # TLS has taken in more than its owner has read.
        self._is_gone = False  # with no word to the peer
        self._is_sending = True

    # Making the connection

    def connect(self, tries: int = CONNECT_TRIES) -> None:
        if self.is_closed or self.is_connected:
            return
        interface = self.interface
        if not tries:
            self.fail(ECONNABORTED)
            return
        interface.on_send(airtime_us(0))
        if interface.lan and (far := interface.lan.find(self.remote[0])):
            interface.send(far, 0, self._knock, (far, tries))
        else:
            self._call_again(tries)

    def _knock(self, attempt: tuple[Interface, int]) -> None:
        far, tries = attempt
        if not self.is_closed and not (self.interface.reaches(far) and far.stack().on_call(far, self)):
            self._call_again(tries)

    def _call_again(self, tries: int) -> None:
        kernel = self.interface.kernel
        kernel.at(kernel.now + RETRANSMIT_US, self.connect, tries - 1)

    def answer(self, caller: "End") -> None:
        self.peer, caller.peer = caller, self
        self.is_connected = True
        self._post(0, caller._be_answered)

    def _be_answered(self, _: None) -> None:
        self.is_connected = True
        self.on_change()

    def refuse(self, by: Interface) -> None:
        by.send(self.interface, 0, self.fail, ECONNRESET)

    # Data

    @property
    def room(self) -> int:
        if not self.is_connected or self.peer is None:
            return 0
        return WINDOW_BYTES - self.unacked - max(0, len(self.peer.inbox) - WINDOW_BYTES)

    @property
    def has_unread(self) -> bool:
        return bool(self.inbox) or self.holds_plain_text

    def write(self, data: bytes) -> int:
        """As much as there is room for."""
        if data := data[: self.room]:
            self.unacked += len(data)
            self._post(len(data), self._deliver, (data, SEND_TRIES))
        return len(data)

    def _deliver(self, attempt: tuple[bytes, int]) -> None:
        data, peer = attempt[0], self.peer
        assert peer
        if peer._is_gone:
            self._retransmit(attempt)
            return
        self.unacked -= len(data)
        if peer.is_closed:
            self.refuse(peer.interface)
        else:
            peer.inbox += data
            peer.is_awaited = False
            peer.on_change()
        self.on_change()

    def _retransmit(self, attempt: tuple[bytes, int]) -> None:
        (data, tries), interface = attempt, self.interface
        if self.is_closed:
            return
        far = interface.lan and interface.lan.find(self.remote[0])
        if far and far.ip == self.remote[0]:  # It is back, and knows nothing of this connection.
            self.refuse(far)
        elif tries:
            interface.kernel.at(interface.kernel.now + RETRANSMIT_US, self._retransmit, (data, tries - 1))
        else:
            self.fail(ECONNABORTED)

    def take(self, count: int) -> bytes:
        was_full = len(self.inbox) > WINDOW_BYTES
        data = bytes(self.inbox[:count])
        del self.inbox[:count]
        if was_full and self.peer:
            self.peer.on_change()
        return data

    def look_in_vain(self) -> None:
        if not self.is_awaited and self.peer:
            self.is_awaited = True
            self.peer.on_peer_waiting()

    def _post(self, size_bytes: int, arrive: Callable[..., None], packet: object = None) -> None:
        assert self.peer
        # Data for a peer that has gone is still sent, since that is how its going is found out.
        if not self._is_gone and (size_bytes if self.peer._is_gone else self.interface.reaches(self.peer.interface)):
            self.interface.on_send(airtime_us(size_bytes))
            self.interface.send(self.peer.interface, size_bytes, arrive, packet)

    # Ending it

    def finish_sending(self) -> None:
        if self.peer and self._is_sending and not self.is_closed:
            self._is_sending = False
            self._post(0, self.peer._reach_end)

    def _reach_end(self, _: None) -> None:
        self.is_at_end = True
        self.on_change()

    def close(self) -> None:
        if self.inbox:
            self.reset()  # which tells the peer that data was lost
        self.finish_sending()
        self.is_closed = True

    def reset(self) -> None:
        if self.peer and not self.is_closed:
            self._post(0, self.peer.fail, ECONNRESET)
        self.is_closed = True

    def fail(self, error: int) -> None:
        if not self.is_closed:
            self.is_closed, self.error = True, error
            self.on_change()

    def vanish(self, is_noticed: bool = True) -> None:
        """Its machine has been reset, or has lost the network. What is on its way still arrives."""
        if not self.is_closed and not self._is_gone:
            self._is_gone = True
            if self.peer:
                self.interface.send(self.peer.interface, 0, self.peer.on_peer_gone)
        if is_noticed:
            self.fail(ECONNABORTED)

    # No packet tells of these. Only the end that stands for a service on the host makes use of them.

    def on_peer_waiting(self) -> None:
        pass

    def on_peer_gone(self, _: None) -> None:
        pass

    def on_plain_text(self, data: bytes, is_from_peer: bool) -> None:
        """What the peer's program wrote or read, above TLS if there is any."""
