"""The time that flash takes on a named chip: MicroPython's littlefs, and NVS.

A folder of littlefs is a log of changes, and each look into it reads the whole log. So the reads grow with the number
of its entries. The counts are fitted to MicroPython's own littlefs, and a test holds them against littlefs-python.
"""

from functools import lru_cache

from sink_controller.site.speeds import Speed

from . import costs
from .cpu import Cpu
from .flash import BLOCK_BYTES, NVS_PAGE_ENTRIES, Flash, nvs_entries

# Reads, for each entry of the folder.
_MISS, _PASS, OPEN, STAT, _MOUNT = 2, 3, 6, 9, 13
_MOUNT_FOLDER = 100  # Mounting also reads the log of every other folder.
_MOST_ENTRIES = 24  # A longer log is compacted.
_MEAN_READ_BYTES = 80
_CACHE_BYTES = 128  # Files are read in pieces of this size, and one that is no larger is kept in its folder's log.
_COMMIT_BYTES = 128
_COMMITS_PER_ERASE = BLOCK_BYTES // _COMMIT_BYTES


@lru_cache(maxsize=256)
def _entries(files: tuple[str, ...], folder: str) -> int:
    prefix = folder + "/" if folder else ""
    names = {path[len(prefix) :].partition("/")[0] for path in files if path.startswith(prefix)}
    return min(len(names if folder else names | {"boot.py"}), _MOST_ENTRIES)  # A boot.py is in every root's log.


@lru_cache(maxsize=1024)
def _lookup_reads(files: tuple[str, ...], path: str, reads_per_entry: int) -> int:
    folder, reads = "", 0
    for name in path.split("/"):
        inner = f"{folder}/{name}" if folder else name
        if not any(each == inner or each.startswith(inner + "/") for each in files):
            return reads + 2 + _entries(files, folder) * _MISS
        reads += 2 + _entries(files, folder) * (reads_per_entry if inner == path else _PASS)
        folder = inner
    return reads


@lru_cache(maxsize=256)
def _mount_reads(files: tuple[str, ...]) -> int:
    folders = {path.rpartition("/")[0] for path in files} - {""}
    return 8 + _MOUNT * _entries(files, "") + _MOUNT_FOLDER * len(folders)


def import_lookups(path: str) -> list[tuple[str, int]]:
    """An import of this file looks for a package first, then for source, and then for bytecode."""
    stem, _, suffix = path.rpartition(".")
    places = (stem, stem + ".py", path) if suffix == "mpy" else (stem, path)
    return [*((place, STAT) for place in places), (path, OPEN)]


@lru_cache(maxsize=1024)
def _import_reads(files: tuple[str, ...], path: str) -> int:
    return sum(_lookup_reads(files, *lookup) for lookup in import_lookups(path))


def vain_lookups(stem: str) -> list[tuple[str, int]]:
    """Those of an import that finds nothing in this place."""
    return import_lookups(stem + ".mpy")[:-1]


@lru_cache(maxsize=1024)
def _vain_import_reads(files: tuple[str, ...], stem: str) -> int:
    return sum(_lookup_reads(files, *lookup) for lookup in vain_lookups(stem))


class TimedFlash(Flash):
    """Reading is the processor's work, and joins its debt. A write blocks, and takes effect only when it is over."""

    def __init__(self, files: dict[str, bytes], cpu: Cpu, speed: Speed) -> None:
        super().__init__(files)
        self._cpu = cpu
        self._read_us = speed.flash_read_us + costs.LITTLEFS_US_PER_READ
        self._cached: dict[int, int] = {}  # by handle: the piece that it read last
        self._unwritten_from: dict[int, int] = {}  # by handle of a changed file: where its next block starts
        self._commits = self._nvs_entries = 0
        self.reads = self.erases = 0

    def reset(self) -> None:
        super().reset()
        self._cached.clear()
        self._unwritten_from.clear()

    def _owe_reads(self, reads: int, size_bytes: int) -> None:
        self.reads += reads
        self._cpu.worked_ns += 1000 * reads * round(self._read_us + size_bytes / costs.FLASH_BYTES_PER_US)

    def owe_mount(self) -> None:
        self._owe_reads(_mount_reads(tuple(self.files)), _MEAN_READ_BYTES)

    def owe_lookup(self, path: str, reads_per_entry: int) -> None:
        """`path` is from the root, and `reads_per_entry` is OPEN or STAT."""
        self._owe_reads(_lookup_reads(tuple(self.files), path, reads_per_entry), _MEAN_READ_BYTES)

    def owe_vain_import(self, stem: str) -> None:
        self._owe_reads(_vain_import_reads(tuple(self.files), stem), _MEAN_READ_BYTES)

    def owe_import(self, path: str, size_bytes: int) -> None:
        self._owe_reads(_import_reads(tuple(self.files), path), _MEAN_READ_BYTES)
        self._owe_reads(-(-size_bytes // _CACHE_BYTES), _CACHE_BYTES)

    def _write_out(self, operation: str, size_bytes: int, erases: int) -> None:
        self.erases += erases
        self._cpu.pay()
        self._announce(operation)
        self._cpu.stall_us(round(size_bytes * costs.PROGRAM_US_PER_BYTE) + erases * costs.ERASE_US)

    def _commit(self, operation: str, new_blocks: int = 0) -> None:
        self._commits += 1
        erases = new_blocks + (self._commits % _COMMITS_PER_ERASE == 0)
        self._write_out(operation, (1 + new_blocks) * _COMMIT_BYTES, erases)

    def _write_entries(self, name: str, entries: int) -> None:
        erases, self._nvs_entries = divmod(self._nvs_entries + entries, NVS_PAGE_ENTRIES)
        self._write_out(f"set {name} in NVS", 32 * entries, erases)

    def open(self, name: str, mode: str) -> int:
        self.owe_lookup(path := self.resolve(name), OPEN)
        handle = super().open(name, mode)
        if "w" in mode and self.files[path]:
            self._unwritten_from[handle] = 0
        return handle

    def read(self, handle: int, count: int, line: bool) -> bytes:
        data = super().read(handle, count, line)
        if data:
            end = self._file(handle).content.tell()
            first, last = (end - len(data)) // _CACHE_BYTES, (end - 1) // _CACHE_BYTES
            self._owe_reads(last - first + (self._cached.get(handle) != first), _CACHE_BYTES)
            self._cached[handle] = last
        return data

    def write(self, handle: int, data: bytes) -> int:
        """Blocks are never changed in place: from the first that is touched, all are written anew, each once full."""
        if count := super().write(handle, data):
            end = self._file(handle).content.tell()
            if end - count < self._unwritten_from.get(handle, 0):
                self._write_rest(handle)
            start = self._unwritten_from.get(handle, (end - count) // BLOCK_BYTES * BLOCK_BYTES)
            blocks = (end - start) // BLOCK_BYTES
            self._unwritten_from[handle] = start + blocks * BLOCK_BYTES
            if blocks:
                self._write_out(f"write blocks of {self._file(handle).path}", blocks * BLOCK_BYTES, blocks)
        return count

    def _write_rest(self, handle: int) -> None:
        file = self._file(handle)
        size_bytes = len(file.content.getvalue())
        rest_bytes = size_bytes - self._unwritten_from.pop(handle)
        if rest_bytes and size_bytes > _CACHE_BYTES:
            self._write_out(f"write blocks of {file.path}", rest_bytes, -(-rest_bytes // BLOCK_BYTES))

    def _save(self, handle: int, is_changed: bool) -> None:
        """What was written takes its time, even if it is what the file held before."""
        if handle in self._unwritten_from:
            path = self._file(handle).path
            self._write_rest(handle)
            self.owe_lookup(path, OPEN)
            self._commit(f"save {path}")

    def close(self, handle: int) -> None:
        super().close(handle)
        self._cached.pop(handle, None)

    def stat(self, name: str) -> tuple[int, ...]:
        self.owe_lookup(self.resolve(name), STAT)
        return super().stat(name)

    def list(self, name: str) -> tuple[tuple[str, int, int, int], ...]:
        entries = super().list(name)
        self._owe_reads(STAT * len(entries) * min(len(entries), _MOST_ENTRIES), _MEAN_READ_BYTES)
        return entries

    def mkdir(self, name: str) -> None:
        self.owe_lookup(self.resolve(name), OPEN)
        super().mkdir(name)

    def remove(self, name: str) -> None:
        self.owe_lookup(self.resolve(name), OPEN)
        super().remove(name)

    def rename(self, old_name: str, new_name: str) -> None:
        self.owe_lookup(self.resolve(old_name), OPEN)
        super().rename(old_name, new_name)

    def nvs_get(self, space: str, key: str, blob: bool) -> int | bytes:
        value = super().nvs_get(space, key, blob)
        self._owe_reads(nvs_entries(value), 32)
        return value
