"""How often a node's most worn flash block is erased in ten years. Exits 1 if that passes what the flash is rated for.

The firmware's own log writes to a real littlefs, and the writes to NVS are counted in an emulated run.
Run: python -m benchmarks.flash_wear
"""

import importlib.util
import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import littlefs
from littlefs.lfs import LFSFileFlag as Flag

from emulator.board.flash import BLOCK_BYTES, BLOCKS, NVS_PAGE_ENTRIES, Flash, nvs_entries
from node_firmware import records
from sink_controller.flashing.provision import board_files
from sink_controller.site.scenario import scenario_from
from wsn3d import Network

from .firmware_footprint import grid

RATED_ERASES = 100_000
TEN_YEARS_S = 10 * 365.25 * 86_400
_READINGS = 80_000  # nearly four times round the ring, with one value in each
_SYNCS = 4
# ESP-IDF's NVS has six pages here, but leaves alone those that are full of data that never changes.
_NVS_PAGES_IN_TURN = 2
_FLAGS = {"rb": Flag.rdonly, "wb": Flag.wronly | Flag.creat | Flag.trunc, "ab": Flag.wronly | Flag.creat | Flag.append}


class _Chip(littlefs.context.UserContext):
    """Counts erases. It is also far quicker than its base, which formats a log message for each call."""

    def __init__(self, blocks: int) -> None:
        super().__init__(blocks * BLOCK_BYTES)
        self.erases: Counter[int] = Counter()

    def read(self, _config, block, offset, size):
        start = block * BLOCK_BYTES + offset
        return self.buffer[start : start + size]

    def prog(self, _config, block, offset, data):
        start = block * BLOCK_BYTES + offset
        self.buffer[start : start + len(data)] = data
        return 0

    def erase(self, config, block):
        self.erases[block] += 1
        return self.prog(config, block, 0, b"\xff" * BLOCK_BYTES)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except littlefs.LittleFSError as error:
        raise OSError(-error.code) from None


class Littlefs:
    """A board's file system as MicroPython's ESP32 port sets it up, with what the log needs of `open` and `os`."""

    def __init__(self, blocks: int = BLOCKS) -> None:
        self.chip, self._times = _Chip(blocks), itertools.count()
        sizes = {"block_size": BLOCK_BYTES, "block_count": blocks, "read_size": 32, "prog_size": 32, "cache_size": 128}
        self._system = littlefs.LittleFS(self.chip, lookahead_size=32, block_cycles=100, **sizes)

    def boot(self) -> None:
        """Each wake from deep sleep mounts it anew, which decides where littlefs looks for a free block."""
        self._system.unmount()
        self._system.mount()

    @contextmanager
    def open(self, path: str, mode: str) -> Iterator[littlefs.FileHandle]:
        with _as_os_error():
            handle = littlefs.lfs.file_open(self._system.fs, path, _FLAGS[mode])
            with littlefs.FileHandle(self._system.fs, handle) as file:
                yield file
            if mode != "rb":  # MicroPython stores the time of each change.
                self._system.setattr(path, 1, next(self._times).to_bytes(8))

    def mkdir(self, path: str) -> None:
        with _as_os_error():
            littlefs.lfs.mkdir(self._system.fs, path)

    def remove(self, path: str) -> None:
        with _as_os_error():
            littlefs.lfs.remove(self._system.fs, path)


class _Memory:
    def __init__(self) -> None:
        self._numbers: Counter[str] = Counter()
        self.writes = 0

    def number(self, name: str) -> int:
        return self._numbers[name]

    def save_number(self, name: str, number: int) -> None:
        self._numbers[name] = number
        self.writes += 1


def _log_module(files: Littlefs) -> ModuleType:
    """A private copy of node_firmware/log.py, whose files are these."""
    spec = importlib.util.find_spec("node_firmware.log")
    module = importlib.util.module_from_spec(spec)
    stand_ins = {"micropython": SimpleNamespace(const=int), "node_firmware.nvs": SimpleNamespace(Memory=_Memory)}
    with patch.dict(sys.modules, stand_ins):
        spec.loader.exec_module(module)
    module.open, module.os = files.open, files
    return module


class LogWear(NamedTuple):
    """Each is for one reading."""

    most_erases: float  # of the most worn block
    mean_erases: float
    nvs_writes: float


def log_wear(readings: int, values: int = 1) -> LogWear:
    """Wear evens out as a run goes on, so to scale up a short run's most worn block errs on the high side."""
    files, memory = Littlefs(), _Memory()
    files.mkdir("lib")
    for path, content in board_files(scenario_from(grid(1)), "1", bytes(32), 100).items():
        with files.open(path, "wb") as file:
            file.write(content)
    files.chip.erases.clear()
    log = _log_module(files).Log(memory)
    for number in range(1, readings + 1):
        if log.is_write_next():
            files.boot()
        log.add(records.reading(b"node", 60 * number, log.newest_s, number, [(17, number)] * values))
    erases = files.chip.erases
    return LogWear(max(erases.values()) / readings, erases.total() / BLOCKS / readings, memory.writes / readings)


def nvs_erases(syncs: int, log_writes: float, **plan) -> float:
    """Of the most worn page of any of four nodes, for one round. `log_writes` are the log's, for one reading."""
    entries: Counter[Flash] = Counter()
    real_set = Flash.nvs_set

    def counted_set(flash, space, key, value):
        entries[flash] += nvs_entries(value)
        real_set(flash, space, key, value)

    with patch.object(Flash, "nvs_set", counted_set), Network(grid(4, **plan), history=0) as network:
        network.run(1)
        entries.clear()  # Joining happens once.
        rounds = syncs * network.field.site.scenario.plan.sync_rounds
        network.run(rounds)
    flash, written = entries.most_common(1)[0]
    # Before a page is erased, its living entries are copied to the next.
    room = NVS_PAGE_ENTRIES - sum(map(nvs_entries, flash.nvs.values()))
    return (written / rounds + log_writes) / room / _NVS_PAGES_IN_TURN


def in_ten_years(for_one_round: float, round_s: float) -> int:
    return math.ceil(for_one_round * TEN_YEARS_S / round_s)


def main() -> int:
    print(f"erases in ten years, of {RATED_ERASES:,}; from {_READINGS:,} readings and {_SYNCS} syncs")
    print("| round | values | log, most worn block | log, mean block | NVS, most worn page |\n" + "| --- " * 5 + "|")
    worst = 0
    for values in (1, 8, 24):
        wear = log_wear(_READINGS, values)
        for round_s in (60, 900):
            # With a smaller K the schedules change, and each is saved.
            nvs = max(nvs_erases(_SYNCS, wear.nvs_writes, k=k, round_s=round_s) for k in ("all", 2))
            figures = [in_ten_years(each, round_s) for each in (wear.most_erases, wear.mean_erases, nvs)]
            print(f"| {round_s} s | {values} | " + " | ".join(f"{each:,}" for each in figures) + " |", flush=True)
            worst = max(worst, *figures)
    return int(worst > RATED_ERASES)


if __name__ == "__main__":
    sys.exit(main())
