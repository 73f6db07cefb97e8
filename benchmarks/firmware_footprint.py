"""What our firmware takes of a board: flash, heap on real MicroPython, and RTC memory; in calm, and through a backlog.

Boards boot the compiled files that `wsn3d flash` writes. Exits 1 if a board crashes, or a reading is never stored.
"""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from sink_controller.service.events import EventKind
from wsn3d import Network

# A board's heap starts at 56 KiB and grows; fixed-heap builds had 111 kB. Objects here are up to twice a board's size.
HEAP_CAP_BYTES = 100_000
# From this round length on, the controller asks for the most late readings that it ever does in one round.
BACKLOG_PLAN = {"k": "all", "round_s": 300, "sync_rounds": 6}
_MOST_DRAINING_ROUNDS = 60


class Footprint(NamedTuple):
    rounds: int
    flash_bytes: int
    node_heap_bytes: int
    gateway_heap_bytes: int
    rtc_bytes: int
    nodes_asked: int  # for readings from their logs
    rounds_dropped: int  # by the gateway, because its backlog was full
    readings_missing: int
    crashes: list[str]


def grid(count: int, **plan: Any) -> dict[str, Any]:
    """Nodes 30 m apart, with the sink in a corner: three relays carry them all."""
    side = math.ceil(math.sqrt(count))
    positions = {str(n): (30 * (n % side), 30 * (n // side)) for n in range(1, count + 1)}
    return {
        "nodes": {"positions": positions, "battery_mah": 3000},
        "sinks": [{"id": "sink", "x": 0, "y": 0}],
        "radio": {"range_m": 50},
        "energy": {"profile": "esp32"},
        "plan": plan,
        "emulator": {"loss": 0.1, "drift_ppm": 5000},
    }


class _Trial:
    """A network under the cap, and the worst that has been seen of it."""

    def __init__(self, network: Network) -> None:
        self.network, self.gateway = network, network.fleet["sink"]
        self._rtc_bytes = 0
        self._asked: set[str] = set()
        self._restarts: list[str] = []
        self._gateway_starts = 1
        network.fleet.on_power(self._note_rtc)
        network.on_event = self._note_event

    def _note_rtc(self, board, _state) -> None:
        self._rtc_bytes = max(self._rtc_bytes, len(board.rtc_memory))

    def _note_event(self, event) -> None:
        if event.kind == EventKind.RESTART and "power-on" not in event.text:
            self._restarts.append(f"{event.subject} {event.text}")

    def run(self, rounds: int, until: Callable[[], bool] = lambda: False) -> None:
        for _ in range(rounds):
            if until():
                return
            self.network.run(1)
            schedules = self.network.store.schedules()
            self._asked |= {name for name, each in schedules.items() if each.request and each.request.ranges}

    def switch_gateway_off(self, rounds: int) -> None:
        self.gateway.power_off()
        self.run(rounds)
        self.gateway.power_on()
        self._gateway_starts += 1

    def take_bridge_away(self, rounds: int) -> None:
        """The gateway keeps its power, and nothing answers on its serial line."""
        carry, self.gateway.on_serial = self.gateway.on_serial, lambda _: None
        self.run(rounds)
        self.gateway.on_serial = carry

    def footprint(self, readings_missing: int = 0) -> Footprint:
        network = self.network
        nodes = [board for board in network.fleet if board is not self.gateway]
        crashes = [
            f"{board.id}: {line}"
            for board in network.fleet
            for line in board.console.splitlines()
            if "MemoryError" in line or "restarting after" in line or "Traceback" in line
        ]
        if self.gateway.boots > self._gateway_starts:
            crashes.append("the gateway restarted")
        return Footprint(
            rounds=network.tally.rounds,
            flash_bytes=max(sum(map(len, board.files.values())) for board in nodes),
            node_heap_bytes=max(board.peak_heap_bytes or 0 for board in nodes),
            gateway_heap_bytes=self.gateway.peak_heap_bytes or 0,
            rtc_bytes=self._rtc_bytes,
            nodes_asked=len(self._asked),
            rounds_dropped=network.controller.dropped["rounds"],
            readings_missing=readings_missing,
            crashes=crashes or self._restarts,  # A watchdog prints nothing, and only the controller hears of it.
        )


def calm(count: int, rounds: int) -> Footprint:
    with Network(grid(count), runtime="micropython", heap_bytes=HEAP_CAP_BYTES) as network:
        trial = _Trial(network)
        trial.run(rounds)
        return trial.footprint()


def backlog(
    count: int, off_rounds: int, away_rounds: int, heap_bytes: int = HEAP_CAP_BYTES, **tables: Any
) -> Footprint:
    """The gateway is off, so that queues overflow. While the logs are being handed over, its bridge goes away."""
    with Network(grid(count, **BACKLOG_PLAN) | tables, runtime="micropython", heap_bytes=heap_bytes) as network:
        trial = _Trial(network)
        trial.run(2)
        trial.switch_gateway_off(off_rounds)
        trial.run(BACKLOG_PLAN["sync_rounds"] + 2)
        trial.take_bridge_away(away_rounds)
        end_round = network.tally.rounds
        taken = sum(map(network.field.readings_taken, network.field.site.node_ids))

        def missing() -> int:
            return taken - network.store.reading_counts(end_round)[0]

        trial.run(_MOST_DRAINING_ROUNDS, until=lambda: not missing())
        return trial.footprint(missing())


def main() -> int:
    print(f"The heap is capped at {HEAP_CAP_BYTES:,} bytes; esp32 profile, 10% loss, 5,000 ppm.")
    cases = {"10 nodes": lambda: calm(10, 60), "100 nodes, with a backlog": lambda: backlog(100, 16, 12)}
    has_failed = False
    for name, case in cases.items():
        found = case()
        print(name)
        for field, figure in found._replace(crashes=len(found.crashes))._asdict().items():
            print(f"  {field.replace('_', ' '):<20}{figure:>10,}", flush=True)
        for crash in found.crashes:
            print(f"    {crash}")
        has_failed |= bool(found.crashes or found.readings_missing)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
