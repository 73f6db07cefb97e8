"""A node's own readings: a few in RTC memory, and the rest in a ring of files, each of one flash block."""

import os

from micropython import const

from . import nvs, records

SEGMENTS = const(128)
_SEGMENT_BYTES = const(4096)
_ENOENT = const(2)
_ENOSPC = const(28)
# A write needs a block for the file's new copy, and now and then two for its folder. A flash that is still full after
# this many segments were freed has another fault, and must not cost the whole log at once.
_MOST_FREED = const(4)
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
        """A record starts with its length. New settings can change that from one reading to the next."""
        unwritten, at, count = self.unwritten, 0, 1
        while at < len(unwritten):
            at, count = at + unwritten[at], count + 1
        return count >= _READINGS_PER_WRITE

    def write(self) -> None:
        """A flash that fails costs the log these readings, and does not stop the node."""
        data, self.unwritten = self.unwritten, b""
        head = self.head()
        try:
            if self._put(head, "ab", data) + len(data) > _SEGMENT_BYTES:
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
        self._put(segment, "wb", b"")
        self._memory.save_number("head", segment)

    def _put(self, segment: int, mode: str, data: bytes) -> int:
        """Returns the file's size. A failed write leaves the file as it was, so it can be tried again."""
        freed = 0
        while True:
            try:
                with open(path_of(segment), mode) as file:
                    file.write(data)
                    return file.tell()
            except OSError as error:
                if error.args[0] == _ENOENT:
                    os.mkdir("log")
                elif error.args[0] == _ENOSPC and freed < _MOST_FREED and self._free_oldest():
                    freed += 1
                else:
                    raise

    def _free_oldest(self) -> bool:
        """False if only the head is left. Forgotten segments still take room, so they have a count of their own."""
        memory, head = self._memory, self.head()
        oldest = max(memory.number("freed"), head - SEGMENTS + 1)
        if oldest >= head:
            return False
        # In this order, a power loss neither leaves `first` at a missing file nor leaks one.
        if oldest >= self.first():
            memory.save_number("first", oldest + 1)
        try:
            os.remove(path_of(oldest))
        except OSError:
            pass
        memory.save_number("freed", oldest + 1)
        return True
