"""Rehearse a deployment: emulated gateways on serial ports, for a real bridge, broker and controller."""

import select
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

from sink_controller.errors import InputError
from sink_controller.flashing.keys import network_key, update_key
from sink_controller.site.site import Site
from sink_controller.text import file_name

from ..wall_clock import host_ms
from .faults import Faults
from .field import Field
from .pty_port import PtyPort
from .realtime import STEP_S, Pace

_CABLE_CHECK_S = 0.1
# A chip's ROM prints such things at each reset, some of them at another baud rate.
_BOOT_NOISE = b"\x00\xf8\x80rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\nentry 0x400805cc\r\n\xfe"


class Cable:
    """A gateway's serial line, which is unplugged while a file named as the port plus `.pulled` exists."""

    def __init__(self, field: Field, sink: str, path: Path) -> None:
        self.sink = sink
        self.marker = path.with_name(f"{path.name}.pulled")
        self.port = PtyPort(path)
        self._board = field.fleet[sink]
        self._boots = 0
        self._unsent = bytearray()
        self._board.on_serial = self._unsent.extend

    def follow_marker(self) -> bool:
        """Returns whether anything changed."""
        if self.marker.exists() != self.port.plugged:
            return False
        (self.port.unplug if self.port.plugged else self.port.plug)()
        return True

    def exchange(self) -> bool:
        """Returns whether the host had written anything."""
        if self._boots != self._board.boots:
            self._boots = self._board.boots
            self.port.write(_BOOT_NOISE)
        self.port.write(bytes(self._unsent))
        self._unsent.clear()
        if data := self.port.read():
            self._board.serial_write(data)
        return bool(data)

    def close(self) -> None:
        self.port.close()


class Rehearsal:
    """The fleet with each gateway on a pseudo-terminal in `folder`/ports. Use it as a context manager.

    As in the field, the nodes are switched on once a bridge answers: until then they would search, and give up.
    No controller tells it when round 0 starts, so its rounds, and those of its faults, count from its own start.
    """

    def __init__(self, site: Site, folder: Path, runtime: str) -> None:
        with ExitStack() as resources:
            key = network_key(folder, create=True)
            self._field = field = Field(
                site, key, host_ms(), update_key(folder, create=True), runtime=runtime, history=100
            )
            resources.enter_context(field.fleet)
            self._faults = Faults(site, field.fleet)
            self.cables = [
                resources.enter_context(closing(Cable(field, sink, folder / "ports" / file_name(sink))))
                for sink in site.sink_ids
            ]
            self._resources = resources.pop_all()
        self._waiting_for_bridge = [node for node in site.node_ids if node not in self._faults.off]
        for node in self._waiting_for_bridge:
            field.fleet[node].power_off()
        self.rounds = -1
        self._next_round()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _switch_on(self) -> None:
        while self._waiting_for_bridge:
            if (node := self._waiting_for_bridge.pop()) not in self._faults.off:
                self._field.fleet[node].power_on()

    def _next_round(self) -> None:
        field = self._field
        self.rounds += 1
        self._faults.play(self.rounds)
        field.at(field.start_ms + (self.rounds + 1) * field.site.scenario.plan.round_ms, self._next_round)

    def run(self, rounds: int | None, say: Callable[[str], None]) -> None:
        """Bytes cross only while the fleet is on time. A busy host then looks like a slow line, not a wrong clock."""
        pace, checked = Pace(self._field), 0.0
        while rounds is None or self.rounds < rounds:
            if not pace.catch_up():
                continue
            if time.monotonic() - checked > _CABLE_CHECK_S:
                checked = time.monotonic()
                for cable in filter(Cable.follow_marker, self.cables):
                    say(f"The cable of {cable.sink} is {'back' if cable.port.plugged else 'pulled'}.")
            for cable in self.cables:
                if cable.exchange():
                    self._switch_on()
            select.select([cable.port for cable in self.cables if cable.port.plugged], [], [], STEP_S)

    def summary(self) -> dict[str, Any]:
        return {
            "v": 1,
            "rounds": self.rounds,
            "ports": {cable.sink: str(cable.port.link_path) for cable in self.cables},
            "frames_sent": self._field.fleet.frames_sent,
            "remaining_j": self._field.remaining_j(),
        }


def require_rehearsable(site: Site) -> None:
    if any(fault.kind.endswith("-down") for fault in site.scenario.faults):
        raise InputError(
            f"{site.scenario.path}: faults: with --serial the controller and the broker are real. "
            "Remove the controller-down and broker-down faults, and stop those programs yourself."
        )
    if any(fault.kind == "clock-step" for fault in site.scenario.faults):
        raise InputError(
            f"{site.scenario.path}: faults: with --serial the bridge reads this computer's own clock. "
            "Remove the clock-step faults, or leave out --serial."
        )
