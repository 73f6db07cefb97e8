"""The emulated fleet by the wall clock, to rehearse a deployment."""

import select
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from sink_controller.errors import InputError
from sink_controller.service.preflight import round_ms_of
from sink_controller.site.site import Site
from sink_controller.text import file_name

from .emulation import Emulation
from .faults import Faults
from .field import Field
from .pty_port import PtyPort

_STEP_S = 0.005  # well inside what a gateway allows for its bridge's answer


def host_ms() -> int:
    return time.time_ns() // 1_000_000


def keep_pace(field: Field, start_ms: int, idle: Callable[[float], object], is_done: Callable[[], bool]) -> None:
    """Run virtual time up to the wall clock, again and again. `idle` may take as long as it is given."""
    began = time.monotonic() - (host_ms() - start_ms) / 1000
    while not is_done():
        behind_s = time.monotonic() - began - field.fleet.now_us / 1e6
        # In steps, so that a fleet which has fallen behind still hears from its bridges as it catches up.
        field.fleet.run(min(max(behind_s, 0), 4 * _STEP_S))
        idle(0 if behind_s > 4 * _STEP_S else _STEP_S)


class PacedEmulation(Emulation):
    """It never waits for the controller: batches are answered when they are."""

    def _meet(self) -> None:
        self.waits = False
        self.bridges.pump()

    def run(self, rounds: int | None = None) -> None:
        def is_done() -> bool:
            return self.is_over or (rounds is not None and self.tally.rounds >= rounds)

        keep_pace(self.field, self.field.start_ms, self.bridges.pump, is_done)

    def finish(self) -> None:
        super().finish()
        deadline = time.monotonic() + 5
        while not self.bridges.are_answered() and time.monotonic() < deadline:
            self.bridges.pump(0.05)


class _NoServices:
    """With serial ports the controller and the broker are real, and the user's to stop or tell."""

    def set_down(self, kind: str, is_down: bool) -> None:
        pass

    def tell_battery(self, node: str) -> None:
        pass


def port_paths(site: Site, out: Path) -> dict[str, Path]:
    return {sink: out / "ports" / file_name(sink) for sink in site.sink_ids}


def offer_ports(
    site: Site, key: bytes, paths: Mapping[str, Path], rounds: int | None, runtime: str, on_ready: Callable[[], None]
) -> int:
    """Put each gateway on a pseudo-terminal, until Ctrl-C or for that many rounds. Returns the frames sent.

    This fleet knows of no round 0, so its rounds, and those of its faults, count from its own start.
    """
    if any(fault.kind.endswith("-down") for fault in site.scenario.faults):
        raise InputError(
            f"{site.scenario.path}: faults: with --serial the controller and the broker are real. "
            "Remove the controller-down and broker-down faults, and stop those programs yourself."
        )
    field = Field(site, key, host_ms(), runtime=runtime, history=100)
    with field.fleet, ExitStack() as resources:
        ports = {}
        for sink, path in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            ports[sink] = port = PtyPort(path)
            resources.callback(port.close)
            field.fleet[sink].on_serial = port.write
        faults, round_ms, passed = Faults(field, _NoServices()), round_ms_of(site), [-1]

        def next_round() -> None:
            passed[0] += 1
            faults.play(passed[0])
            field.at(field.start_ms + (passed[0] + 1) * round_ms, next_round)

        def idle(span_s: float) -> None:
            select.select([port for port in ports.values() if port.plugged], [], [], span_s)
            for sink, port in ports.items():
                if data := port.read():
                    field.fleet[sink].serial_write(data)

        next_round()
        on_ready()
        keep_pace(field, field.start_ms, idle, lambda: rounds is not None and passed[0] >= rounds)
    return field.fleet.frames_sent
