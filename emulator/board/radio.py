"""A board's radio with the ESP-NOW driver on it, with the limits and errors of MicroPython's ESP32 port."""

from collections import deque
from collections.abc import Callable

from ..battery import Battery
from ..channel import BROADCAST, Channel, Frame
from ..kernel import FOREVER
from .clock import Clock
from .costs import RECEIVE_US, SEND_US
from .cpu import ETIMEDOUT, FRAME, SENT, Cpu
from .transceiver import Transceiver

MAX_PEERS, MAX_ENCRYPTED_PEERS = 20, 6
_RING_OVERHEAD = 14
_QUEUE_DEPTH = 32  # the driver's transmit buffers
_QUEUE_WAIT_US = 2_000_000
_REPORT_WAIT_US = 100_000
_ERRORS = ("NOT_INIT", "ARG", "NO_MEM", "FULL", "NOT_FOUND", "INTERNAL", "EXIST", "IF", "CHAN")
_NO_KEY = bytes(16)

Peer = tuple[bytes, bytes, int, int, bool]  # MAC, local key, channel, interface, encrypt
Received = tuple[bytes, bytes, int, int]  # MAC, payload, RSSI in dBm, arrival in ms


def _error(name: str) -> OSError:
    return OSError(-12389 - _ERRORS.index(name), f"ESP_ERR_ESPNOW_{name}")


class Radio(Transceiver):
    __slots__ = (
        "_active",
        "_air",
        "_clock",
        "_failures",
        "_free",
        "_irq",
        "_outbox",
        "_peers",
        "_pmk",
        "_queued_at",
        "_responses",
        "_rx_dropped",
        "_rx_frames",
        "_rxbuf",
        "_sent",
        "_timeout_ms",
        "_unreported",
        "inbox",
        "loses_completion",
        "max_payload",
    )

    def __init__(
        self,
        board_id: str,
        mac: bytes,
        air: Channel,
        battery: Battery,
        cpu: Cpu,
        clock: Clock,
        start_us: int,
        max_payload: int,
        on_load: Callable[[], None],
    ) -> None:
        super().__init__(board_id, mac, air, battery, cpu, start_us, on_load)
        self._air, self._clock = air, clock
        self.max_payload = max_payload
        self.inbox: deque[Received] = deque()
        self._outbox: deque[Frame] = deque()
        self._peers: dict[bytes, Peer] = {}
        self.loses_completion = False  # of the next frame
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.reset_espnow()

    def silence(self) -> None:
        super().silence()
        if self._outbox:
            self._responses += len(self._outbox)
            self._failures += len(self._outbox)
            self._outbox.clear()

    def reset_espnow(self) -> None:
        self._rxbuf = self._free = 2 * (self.max_payload + _RING_OVERHEAD)
        self._timeout_ms = 300_000
        self._pmk = _NO_KEY
        self._sent = self._responses = self._failures = self._rx_frames = self._rx_dropped = 0
        self._set_active(False)

    # What the channel calls

    def deferred(self) -> None:
        self._cpu.signal(SENT)

    def receive(self, frame: Frame, rssi_dbm: int) -> None:
        if not self._active or (frame.key is not None and frame.key != self._key(self._peers.get(frame.source))):
            return
        payload = frame.payload
        size = len(payload) + _RING_OVERHEAD
        if size >= self._free:
            self._rx_dropped += 1
            return
        for hook in self._air.on_receive:
            hook(self.board_id, frame.sender, payload)
            if not self._active:
                return
        self._free -= size
        self._rx_frames += 1
        frame.received_by += (self.board_id,)
        self.inbox.append((frame.source, payload, rssi_dbm, (self._kernel.now - self._clock.ticks_zero) // 1000))
        if self._irq:
            self._cpu.schedule("espnow", wakes=False)
        self._cpu.signal(FRAME)

    def finish(self, acked: bool) -> None:
        outbox = self._outbox
        outbox.popleft()
        if self.loses_completion:
            self.loses_completion, self._unreported = False, True
        else:
            self._responses += 1
            self._failures += not acked
        if outbox:
            self._air.contend(outbox[0], self._kernel.now)
        else:
            self.sending = None
        self._cpu.signal(SENT)

    # ESP-NOW

    def espnow_active(self, active: bool | None) -> bool:
        if active is not None and self._cpu.step_ns:
            self._cpu.pay()
        return self._set_active(active)

    def _set_active(self, active: bool | None) -> bool:
        if active is False:
            self._active = self._irq = self._unreported = False
            self._peers.clear()
            self.inbox.clear()
        elif active and not self._active:
            self._active = True
            self._free = (self._rxbuf & 0xFFFF) - 1
        return self._active

    def configure(self, rxbuf: int | None, timeout_ms: int | None) -> None:
        if rxbuf is not None:
            self._rxbuf = rxbuf
        if timeout_ms is not None:
            self._timeout_ms = timeout_ms

    def setting(self, name: str) -> int:
        return self._rxbuf if name == "rxbuf" else self._timeout_ms

    def set_irq(self, wanted: bool) -> None:
        self._irq = wanted

    def set_pmk(self, key: bytes) -> None:
        self._require_active()
        self._pmk = key

    def stats(self) -> tuple[int, int, int, int, int]:
        self._cpu.poll()
        return self._sent, self._responses, self._failures, self._rx_frames, self._rx_dropped

    def _require_active(self) -> None:
        if not self._active:
            raise _error("NOT_INIT")

    def _key(self, peer: Peer | None) -> bytes | None:
        return self._pmk + peer[1] if peer is not None and peer[4] else None

    def peers(self) -> tuple[Peer, ...]:
        self._require_active()
        return tuple(self._peers.values())

    def peer(self, mac: bytes) -> Peer:
        self._require_active()
        if mac not in self._peers:
            raise _error("NOT_FOUND")
        return self._peers[mac]

    def put_peer(self, peer: Peer, new: bool) -> None:
        self._require_active()
        mac, _, channel, interface, encrypt = peer
        if not 0 <= channel <= 14 or interface not in (0, 1) or (encrypt and mac[0] & 1):
            raise _error("ARG")
        if new and mac in self._peers:
            raise _error("EXIST")
        if new and len(self._peers) >= MAX_PEERS:
            raise _error("FULL")
        if encrypt and sum(other[4] for other in self._peers.values() if other[0] != mac) >= MAX_ENCRYPTED_PEERS:
            raise _error("FULL")
        self._peers[mac] = peer

    def del_peer(self, mac: bytes) -> None:
        del self._peers[self.peer(mac)[0]]

    def send(self, mac: bytes | None, payload: bytes, sync: bool) -> bool:
        if not self._active:
            raise _error("NOT_INIT")
        if not 0 < len(payload) <= self.max_payload:
            raise _error("ARG")
        outbox = self._outbox
        self._on_load()
        cpu = self._cpu
        if cpu.step_ns:
            cpu.worked_ns += 1000 * SEND_US
            if outbox or self._unreported or not sync or mac is None or cpu.pending:
                cpu.pay()
        if sync and (outbox or self._unreported):
            self._drain(self._kernel.now)
        failures = self._failures
        if mac is not None:
            self._queue(self._peers.get(mac), payload)
        else:
            unicast: list[Peer | None] = [peer for peer in self._peers.values() if peer[0] != BROADCAST]
            for peer in unicast or [None]:
                self._queue(peer, payload)
        if not sync:
            return True
        # A lone frame needs no timeout yet: the channel wakes this wait when it is sent or deferred.
        start = self._queued_at
        if len(outbox) == 1:
            cpu.wait(FOREVER, SENT)
        if outbox or self._unreported:
            self._drain(start)
        return self._failures == failures

    def _drain(self, start: int) -> None:
        while self._outbox or self._unreported:
            if self._kernel.now >= start + _REPORT_WAIT_US:
                raise OSError(ETIMEDOUT)
            self._cpu.wait(start + _REPORT_WAIT_US, SENT)

    def _queue(self, peer: Peer | None, payload: bytes) -> None:
        outbox = self._outbox
        if len(outbox) >= _QUEUE_DEPTH:
            deadline = self._kernel.now + _QUEUE_WAIT_US
            while len(outbox) >= _QUEUE_DEPTH:
                if self._kernel.now >= deadline:
                    raise _error("NO_MEM")
                self._cpu.wait(deadline, SENT)
        if peer is None:
            raise _error("NOT_FOUND")
        mac, key, channel, interface, encrypt = peer
        if not self._interfaces >> interface & 1:
            raise _error("IF")
        if channel and channel != self.channel:
            raise _error("CHAN")
        if self.driver:
            self.driver.wake()
        frame = Frame(self, self.macs[interface], mac, payload, self._pmk + key if encrypt else None)
        self._sent += 1
        outbox.append(frame)
        self._queued_at = self._cpu.pay_while_waiting()
        if self.sending is None:
            self._air.contend(frame, self._queued_at)

    def any(self) -> bool:
        self._require_active()
        if self.listening and self._cpu.step_ns:  # Only then can a frame arrive before the debt is paid.
            self._cpu.pay()
        self._cpu.poll()
        return bool(self.inbox)

    def recv(self, timeout_ms: int | None, room: int) -> Received | None:
        if not self._active:
            raise _error("NOT_INIT")
        inbox, cpu = self.inbox, self._cpu
        if timeout_ms is None:
            timeout_ms = self._timeout_ms
        if cpu.step_ns:
            cpu.worked_ns += 1000 * RECEIVE_US
            if inbox or not timeout_ms or cpu.pending:
                cpu.pay()
        if not inbox:
            kernel, start = self._kernel, cpu.pay_while_waiting()
            deadline = FOREVER if timeout_ms < 0 else start + timeout_ms * 1000
            if not timeout_ms:
                cpu.poll()
            while not inbox:
                if kernel.now >= deadline:
                    return None
                cpu.wait(deadline, FRAME | cpu.by_ticks)
        received = inbox.popleft()
        size = len(received[1])
        self._free += size + _RING_OVERHEAD
        if size > room:
            self._free += sum(len(frame[1]) + _RING_OVERHEAD for frame in inbox)
            inbox.clear()
            raise ValueError("ESPNow.recv(): buffer error")
        return received
