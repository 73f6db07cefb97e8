"""What our firmware takes of a board: flash, heap on real MicroPython, and RTC memory.

Boards boot the compiled files that `wsn3d flash` writes. Exits 1 if a board runs out of heap.
"""

import math
import sys

from wsn3d import Network

# A board's heap starts at 56 KiB and grows; fixed-heap builds had 111 kB. Objects here are up to twice a board's size.
HEAP_CAP_BYTES = 100_000
CASES = ((10, 60), (100, 21))  # nodes, rounds


def footprint(count: int, rounds: int) -> tuple[int, int, int, int, int]:
    """Bytes of flash, of a node's heap, of the gateway's heap, and of RTC memory; and boards out of heap."""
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
        network.fleet.on_power(note_rtc)
        network.run(rounds)
        short = sum("MemoryError" in board.console for board in network.fleet)
        nodes = [board for board in network.fleet if board.id != "sink"]
        flash_bytes = max(sum(map(len, board.files.values())) for board in nodes)
        node_heap = max(board.peak_heap_bytes or 0 for board in nodes)
        return flash_bytes, node_heap, network.fleet["sink"].peak_heap_bytes or 0, rtc_bytes, short


def main() -> int:
    print(f"bytes, with the heap capped at {HEAP_CAP_BYTES:,}; esp32 profile, 10% loss, 5,000 ppm")
    headings = ("nodes", "rounds", "flash", "node heap", "gateway heap", "RTC memory", "out of heap")
    print("".join(f"{heading:>14}" for heading in headings))
    status = 0
    for case in CASES:
        figures = footprint(*case)
        print("".join(f"{figure:>14,}" for figure in (*case, *figures)), flush=True)
        status |= figures[-1] > 0
    return status


if __name__ == "__main__":
    sys.exit(main())
