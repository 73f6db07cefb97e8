"""The real bridge on each emulated gateway's serial line, and virtual time held until its batches are answered."""

import time
from collections.abc import Callable
from functools import partial

from sink_controller.bridge.bridge import Bridge
from sink_controller.bridge.network_clock import NetworkClock
from sink_controller.bridge.spool import Spool
from sink_controller.messaging.payloads import ControllerStatus
from sink_controller.messaging.transport import Message, Transport

from .field import Field

_POLL_S = 0.0005  # After the first 100 ms of a wait, polling is 20 times slower.
_FIRST_RESEND_S = 1
_LAST_RESEND_S = 4


class CuttableConnection:
    """A connection that a fault can cut. We cut it at our end, because we must not stop a user's broker."""

    def __init__(self, inner: Transport) -> None:
        self._inner = inner
        self._is_cut = False
        self._restorations = 0
        self.subscribe, self.close, self.abort = inner.subscribe, inner.close, inner.abort

    def set_cut(self, is_cut: bool) -> None:
        self._restorations += self._is_cut and not is_cut
        self._is_cut = is_cut

    @property
    def connections(self) -> int:
        return self._inner.connections + self._restorations

    @property
    def connected(self) -> bool:
        return self._inner.connected and not self._is_cut

    def publish(self, message: Message) -> None:
        if not self._is_cut:
            self._inner.publish(message)

    def receive(self, timeout_s: float) -> Message | None:
        return None if self._is_cut else self._inner.receive(timeout_s)


class Host:
    """A bridge's computer. Virtual time is its steady clock, and its wall clock can be stepped."""

    def __init__(self, field: Field) -> None:
        self._stepped_ms = 0
        self.clock = NetworkClock(lambda: field.now_ms() + self._stepped_ms, field.now_ms)

    def step_clock(self, seconds: float) -> None:
        # A real bridge reads its clock many times a second, and so knows when a step came.
        self.clock.now_ms()
        self._stepped_ms += round(seconds * 1000)
        self.clock.now_ms()


class Bridges:
    def __init__(self, field: Field, connect: Callable[[], Transport], own_status: ControllerStatus | None) -> None:
        self._field = field
        self.connections: dict[str, CuttableConnection] = {}
        self.all: list[Bridge] = []
        self.hosts = {sink: Host(field) for sink in field.site.sink_ids}
        self._connect, self._own_status = connect, own_status

    def open(self, in_turn: bool) -> None:
        """With `in_turn`, batches are sent one at a time, by `release`.

        A broker keeps no order between its clients, so one seed could otherwise give different results.
        """
        field = self._field
        for sink in field.site.sink_ids:
            self.connections[sink] = connection = CuttableConnection(self._connect())
            clock, spool = self.hosts[sink].clock, Spool(None)
            bridge = Bridge(
                field.site.scenario, sink, field.key, connection, spool, clock.now_ms, self._own_status, clock.news
            )
            clock.status = partial(getattr, bridge.protocol, "status")
            bridge.gate = 0 if in_turn else None
            self.all.append(bridge)
            field.fleet[sink].on_serial = partial(self._carry, bridge)

    def _carry(self, bridge: Bridge, data: bytes) -> None:
        if reply := bridge.feed(data):
            self._field.fleet[bridge.sink_id].serial_write(reply)

    @property
    def status(self) -> ControllerStatus | None:
        return self.all[0].protocol.status

    def now_ms(self) -> int:
        """Network time, at the gateway that is furthest behind. It leaves virtual time only after a clock step."""
        return min(host.clock.now_ms() for host in self.hosts.values())

    def pump(self, timeout_s: float = 0) -> bool:
        return any([bridge.pump(timeout_s / len(self.all)) for bridge in self.all])  # noqa: C419 (each gets its turn)

    def next_in_turn(self) -> Bridge | None:
        """The bridge that holds the oldest unanswered batch."""
        waiting = [(oldest[0], n) for n, bridge in enumerate(self.all) if (oldest := bridge.spool.oldest())]
        return self.all[min(waiting)[1]] if waiting else None

    def release(self, bridge: Bridge) -> Callable[[], bool]:
        """Send its oldest batch. Returns a test of whether that is answered.

        The test also waits until every bridge has the status and the schedules that the answer refers to.
        Otherwise the result would depend on the broker's speed.
        """
        oldest = bridge.spool.oldest()
        assert oldest
        bridge.gate = oldest[1]
        bridge.send()

        def is_answered() -> bool:
            answer = bridge.last_answer
            return bridge.spool.oldest() != oldest and (not answer or all(b.retained.holds(answer) for b in self.all))

        return is_answered

    def wait(self, until: Callable[[], bool], serve: Callable[[float], bool], timeout_s: float) -> bool:
        """False after a timeout. `serve` gives a controller in this process its turn; its work is not timed."""
        began = resent = time.monotonic()
        poll_s, resend_s = 0.0, _FIRST_RESEND_S
        while True:
            before = time.monotonic()
            has_served = serve(poll_s)
            if has_served:
                took_s = time.monotonic() - before
                began, resent = began + took_s, resent + took_s
            has_moved = self.pump(0 if has_served else poll_s) or has_served
            if until():
                return True
            now = time.monotonic()
            if not has_moved and now - began > timeout_s:
                return False
            if not has_moved and now - resent > resend_s:
                resent, resend_s = now, min(2 * resend_s, _LAST_RESEND_S)
                for bridge in self.all:
                    bridge.resend()
            poll_s = 0 if has_moved else _POLL_S if now - began < 0.1 else 20 * _POLL_S

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()
        for bridge in self.all:
            bridge.spool.close()
