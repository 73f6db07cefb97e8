"""A node's own readings: a few in RTC memory, and the rest in a ring of files, each of one flash block."""

import os

from micropython import const

from . import nvs, records

SEGMENTS = const(128)
_SEGMENT_BYTES = const(4096)
_ENOENT = const(2)
# Readings go to flash this many at a time, so a power loss costs one fewer at most. Each write erases a block.
_READINGS_PER_WRITE = const(4)


def path_of(segment: int) -> str:
    return "log/%d" % (segment % SEGMENTS)


class Log:
    def __init__(self, memory: nvs.Memory) -> None:
        self._memory = memory
        self.unwritten = b""
        self.newest_s = 0

    def head(self) -> int:
        """The number of the segment that is being filled. It only ever rises."""
        return self._memory.number("head")

    def add(self, reading: bytes) -> None:
        is_due = self.is_write_next()
        self.unwritten += reading
        self.newest_s = records.time_of(reading)
        if is_due:
            self.write()

    def is_write_next(self) -> bool:
        """A record starts with its length, and a node's readings are all as long."""
        unwritten = self.unwritten
        return bool(unwritten) and len(unwritten) >= (_READINGS_PER_WRITE - 1) * unwritten[0]

    def write(self) -> None:
        """A flash that fails costs the log these readings, and does not stop the node."""
        data, self.unwritten = self.unwritten, b""
        head = self.head()
        try:
            try:
                size = _append(head, data)
            except OSError as error:
                if error.args[0] != _ENOENT:
                    raise
                os.mkdir("log")
                size = _append(head, data)
            if size + len(data) > _SEGMENT_BYTES:
                self._start(head + 1)
        except OSError as error:
            print("cannot write the log:", repr(error))

    def forget(self) -> None:
        """For a clock that was far in the future: the log must stay in the order of time."""
        self.unwritten, self.newest_s = b"", 0
        head = self.head() + 1
        self._memory.save_number("first", head)
        try:
            self._start(head)
        except OSError:
            self._memory.save_number("head", head)

    def first(self) -> int:
        return max(self._memory.number("first"), self.head() - SEGMENTS + 1)

    def _start(self, segment: int) -> None:
        open(path_of(segment), "wb").close()
        self._memory.save_number("head", segment)


def _append(segment: int, data: bytes) -> int:
    with open(path_of(segment), "ab") as file:
        file.write(data)
        return file.tell()
