"""What our firmware takes of a board: flash, heap on real MicroPython, and RTC memory. Needs the `flash` extra.

Boards boot the compiled files that `wsn3d flash` writes. Exits 1 if a limit is passed.
"""

import math
import sys

from sink_controller.hardware.compiling import compiled
from wsn3d import Network

# A board's heap starts at 56 KiB and grows; fixed-heap builds had 111 kB. Objects here are up to twice a board's size.
HEAP_CAP_BYTES = 100_000
RTC_BYTES = 2048
CASES = ((10, 60), (100, 21))  # nodes, rounds


def footprint(count: int, rounds: int) -> tuple[int, int, int, int]:
    """Bytes of flash, of a node's heap, of the gateway's heap, and of RTC memory."""
    side = math.ceil(math.sqrt(count))
    scenario = {
        "nodes": {"positions": {str(n): (30 * (n % side), 30 * (n // side)) for n in range(1, count + 1)}},
        "sinks": [{"id": "sink", "x": 0, "y": 0}],
        "radio": {"range_m": 50},
        "energy": {"profile": "esp32"},
        "emulator": {"loss": 0.1, "drift_ppm": 5000},
    }
    scenario["nodes"]["battery_mah"] = 3000
    rtc_bytes = 0

    def note_rtc(board, _state):
        nonlocal rtc_bytes
        rtc_bytes = max(rtc_bytes, len(board.rtc_memory))

    with Network(scenario, runtime="micropython", heap_bytes=HEAP_CAP_BYTES) as network:
        for board in network.fleet:
            files = compiled(network.field.files_of(board.id))
            board.files.clear()
            board.files.update(files)
        network.fleet.on_power(note_rtc)
        network.run(rounds)
        if network.tally.lifetime_rounds < 0.9 * rounds or any("MemoryError" in b.console for b in network.fleet):
            sys.exit(f"the fleet of {count} did not work within a heap of {HEAP_CAP_BYTES:,} bytes")
        nodes = [board for board in network.fleet if board.id != "sink"]
        flash_bytes = max(sum(map(len, board.files.values())) for board in nodes)
        node_heap = max(board.peak_heap_bytes or 0 for board in nodes)
        return flash_bytes, node_heap, network.fleet["sink"].peak_heap_bytes or 0, rtc_bytes


def main() -> int:
    print(f"bytes, with the heap capped at {HEAP_CAP_BYTES:,}; esp32 profile, 10% loss, 5,000 ppm")
    print(f"{'nodes':>6}{'rounds':>8}{'flash':>10}{'node heap':>12}{'gateway heap':>14}{'RTC memory':>12}")
    status = 0
    for count, rounds in CASES:
        flash_bytes, node_heap, gateway_heap, rtc_bytes = footprint(count, rounds)
        print(f"{count:>6}{rounds:>8}{flash_bytes:>10,}{node_heap:>12,}{gateway_heap:>14,}{rtc_bytes:>12,}", flush=True)
        status |= rtc_bytes > RTC_BYTES
    return status


if __name__ == "__main__":
    sys.exit(main())
