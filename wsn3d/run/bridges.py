"""The real bridge on each emulated gateway's serial line, and virtual time held until its batches are answered."""

import time
from collections.abc import Callable
from functools import partial

from sink_controller.errors import InputError
from sink_controller.hardware.bridge import Bridge
from sink_controller.hardware.spool import Spool
from sink_controller.messaging.payloads import Answer, Status
from sink_controller.messaging.transport import Message, Transport

from .field import Field

_NAP_S = 0.0005
_RESEND_S = 2


class Severable:
    """A connection that a fault can cut. It is cut here because a user's broker is not ours to stop."""

    def __init__(self, inner: Transport) -> None:
        self._inner = inner
        self._is_cut = False
        self._mendings = 0
        self.subscribe, self.close, self.abort = inner.subscribe, inner.close, inner.abort

    def sever(self, is_cut: bool) -> None:
        self._mendings += self._is_cut and not is_cut
        self._is_cut = is_cut

    @property
    def connections(self) -> int:
        return self._inner.connections + self._mendings

    @property
    def connected(self) -> bool:
        return self._inner.connected and not self._is_cut

    def publish(self, message: Message) -> None:
        if not self._is_cut:
            self._inner.publish(message)

    def receive(self, timeout_s: float) -> Message | None:
        return None if self._is_cut else self._inner.receive(timeout_s)


class Bridges:
    def __init__(self, field: Field, connect: Callable[[], Transport], own_status: Status | None) -> None:
        self._field = field
        self.connections: list[Severable] = []
        self.all: list[Bridge] = []
        self._connect, self._own_status = connect, own_status
        self._spools: list[Spool] = []

    def open(self) -> None:
        field = self._field
        for sink in field.site.sink_ids:
            self.connections.append(Severable(self._connect()))
            self._spools.append(Spool(None))
            parts = self.connections[-1], self._spools[-1], field.now_ms, self._own_status
            self.all.append(Bridge(field.site.scenario, sink, field.key, *parts))
            field.fleet[sink].on_serial = partial(self._carry, self.all[-1])

    def _carry(self, bridge: Bridge, data: bytes) -> None:
        if reply := bridge.feed(data):
            self._field.fleet[bridge.sink_id].serial_write(reply)

    @property
    def status(self) -> Status | None:
        return self.all[0].talk.status

    def pump(self, timeout_s: float = 0) -> bool:
        return any([bridge.pump(timeout_s) for bridge in self.all])  # noqa: C419 (every bridge gets its turn)

    def resend(self) -> None:
        for bridge in self.all:
            bridge.resend()

    def are_answered(self) -> bool:
        """Each bridge must also hold what the others' answers name, or the result would depend on the broker's pace."""
        answers: list[Answer] = [bridge.last_answer for bridge in self.all if bridge.last_answer]
        return all(bridge.is_answered and all(map(bridge.holds, answers)) for bridge in self.all)

    def wait(self, until: Callable[[], bool], serve: Callable[[float], bool], timeout_s: float, what: str) -> None:
        """`serve` gives a controller in this process its turn. The timeout runs only while nothing happens."""
        quiet_since = resent = time.monotonic()
        nap_s = 0.0
        while True:
            has_moved = serve(nap_s) | self.pump(nap_s)
            if until():
                return
            now = time.monotonic()
            if has_moved:
                quiet_since = resent = now
            elif now - quiet_since > timeout_s:
                raise InputError(
                    f"waited {timeout_s:g} s for {what}. Start `wsn3d controller` on the same broker and scenario "
                    "name, raise --timeout, or give --no-controller."
                )
            elif now - resent > _RESEND_S:
                resent = now
                self.resend()
            nap_s = 0 if has_moved else _NAP_S if now - quiet_since < 0.1 else 20 * _NAP_S

    def close(self) -> None:
        for connection in self.connections:
            connection.close()
        for spool in self._spools:
            spool.close()
