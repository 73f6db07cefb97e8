"""The gateway's end of the serial line."""

import select
import sys
import time

from . import lines


class Uplink:
    def __init__(self) -> None:
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._number = 0
        self._deadline = time.ticks_ms()

    def request(self, kind: int, body: bytes, wait_ms: int, tries: int = 1) -> bytes | None:
        """The body of the bridge's response, or None if none came in time."""
        for _ in range(tries):
            self._number = (self._number + 1) & 0xFF
            sys.stdout.buffer.write(lines.encode(kind, self._number, body))
            self._deadline = time.ticks_add(time.ticks_ms(), wait_ms)
            while True:
                line = self._read_line()
                if line is None:
                    break
                response_kind, number, response = lines.decode(line) or (0, 0, b"")
                if response_kind == kind | lines.RESPONSE and number == self._number:
                    return response
        return None

    def _read_line(self) -> bytes | None:
        # A read blocks until it has its full count, so ask for one byte, and only when there is one.
        line = bytearray()
        read, poll = sys.stdin.buffer.read, self._poll.poll
        while len(line) < lines.MAX_LINE_BYTES:
            if not poll(0) and not poll(max(time.ticks_diff(self._deadline, time.ticks_ms()), 0)):
                return None
            byte = read(1)
            if byte == b"\n":
                break
            line += byte
        return bytes(line)
