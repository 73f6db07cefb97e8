"""Records: what frames and serial lines carry. Each is its length, its kind, an address and a body.

Relays pass records on unread. Parsers raise ValueError on anything malformed.
"""

import struct

READING = 1
MISSED = 2  # a slot in which this node listened in vain
REPORT = 3
RESTART = 4  # why this node last restarted
FRAGMENT = 5  # part of this node's schedule
HEARD = 6  # from a gateway: this node sent to it in the round
ROUND = 7  # from a gateway: the end of a round's records

BODY_AT = 6
NAME_BYTES = 8  # kind, address and two more bytes tell any two records of one round apart
MAX_BYTES = 212
FRAGMENT_BYTES = 168  # so that a serial line with one fits the board's 260-byte input ring
MAX_TRIED = 8
MAX_HEARD = 24

_FAILED = -0x80000000
_REPORT = ">I4sBBHHBB"
_REPORT_BYTES = 16


def make(kind: int, address: bytes, body: bytes = b"") -> bytes:
    if BODY_AT + len(body) > MAX_BYTES:
        raise ValueError("record too long")
    return bytes((BODY_AT + len(body), kind)) + address + body


def split(data: bytes, at: int = 0) -> list[bytes]:
    found = []
    end = len(data)
    while at < end:
        stop = at + data[at]
        if stop < at + BODY_AT or stop > end:
            raise ValueError("broken record")
        found.append(data[at:stop])
        at = stop
    return found


def pack(records: list[bytes], limit: int) -> list[list[bytes]]:
    """Group records, in order, into loads of at most `limit` bytes. There is always one load, empty or not."""
    loads: list[list[bytes]] = [[]]
    size = 0
    for record in records:
        size += len(record)
        if size > limit:
            loads.append([])
            size = len(record)
        loads[-1].append(record)
    return loads


def _body(record: bytes, size: int) -> bytes:
    if len(record) != BODY_AT + size:
        raise ValueError("record of the wrong length")
    return record[BODY_AT:]


def _energy(energy_uj: int) -> bytes:
    return min(max(energy_uj, 0), 0xFFFFFFFFFF).to_bytes(5, "big")


def reading(address: bytes, energy_uj: int, values: list[tuple[int, int | None]]) -> bytes:
    """The energy is that at the start of the round. A value is None if its sensor failed."""
    body = _energy(energy_uj)
    for code, value in values:
        body += struct.pack(">Bi", code, value if value is not None and _FAILED < value <= 0x7FFFFFFF else _FAILED)
    return make(READING, address, body)


def parse_reading(record: bytes) -> tuple[int, dict[int, int | None]]:
    if len(record) < 11 or len(record) % 5 != 1:
        raise ValueError("broken reading")
    values = {}
    for at in range(11, len(record), 5):
        code, value = struct.unpack_from(">Bi", record, at)
        values[code] = None if value == _FAILED else value
    return int.from_bytes(record[6:11], "big"), values


def missed(address: bytes, slot: int) -> bytes:
    return make(MISSED, address, struct.pack(">H", slot))


def parse_missed(record: bytes) -> int:
    return int.from_bytes(_body(record, 2), "big")


def restart(address: bytes, restarts: int, text: bytes) -> bytes:
    return make(RESTART, address, struct.pack(">H", restarts & 0xFFFF) + text)


def parse_restart(record: bytes) -> tuple[int, bytes]:
    if len(record) < 8:
        raise ValueError("broken restart record")
    return int.from_bytes(record[6:8], "big"), record[8:]


def round_end(address: bytes, start_ms: int, synced: bool, dropped: int, rejected: int) -> bytes:
    """`dropped` counts rounds that the gateway had no room for, `rejected` frames that it refused."""
    return make(ROUND, address, struct.pack(">QBHH", start_ms, synced, min(dropped, 0xFFFF), min(rejected, 0xFFFF)))


def parse_round_end(record: bytes) -> tuple[int, bool, int, int]:
    start_ms, synced, dropped, rejected = struct.unpack(">QBHH", _body(record, 13))
    return start_ms, bool(synced), dropped, rejected


def fragments(address: bytes, schedule: bytes) -> list[bytes]:
    count = (len(schedule) + FRAGMENT_BYTES - 1) // FRAGMENT_BYTES
    return [
        make(FRAGMENT, address, bytes((index, count)) + schedule[index * FRAGMENT_BYTES : (index + 1) * FRAGMENT_BYTES])
        for index in range(count)
    ]


def join_fragments(parts: list[bytes]) -> bytes | None:
    """None unless all are there."""
    parts = sorted(parts)
    by_index = {part[6]: part[8:] for part in parts if len(part) > 8 and part[7] == len(parts)}
    if not parts or sorted(by_index) != list(range(len(parts))):
        return None
    return b"".join([by_index[index] for index in range(len(parts))])


class Report:
    """What a node says of itself in a sync."""

    def __init__(self) -> None:
        self.energy_uj = 0
        self.schedule_check = 0  # the CRC-32 of the schedule that it holds; 0 for none
        self.parent = b"\0\0\0\0"
        self.level = 0
        self.battery_changes = 0
        self.battery_mv = 0  # 0 without a divider
        self.rejected = 0  # frames refused since its last report
        self.heard_all = True  # whether `heard` is every beacon that it heard
        self.tried: list[tuple[bytes, int, int]] = []  # next hop, first tries, those answered
        self.heard: list[tuple[bytes, int]] = []  # neighbour, RSSI

    def to_record(self, address: bytes) -> bytes:
        body = _energy(self.energy_uj) + struct.pack(
            _REPORT,
            self.schedule_check,
            self.parent,
            self.level,
            self.battery_changes,
            min(self.battery_mv, 0xFFFF),
            min(self.rejected, 0xFFFF),
            self.heard_all,
            len(self.tried),
        )
        for peer, tries, answers in self.tried:
            body += peer + bytes((tries, answers))
        for peer, rssi_dbm in self.heard:
            body += peer + bytes((min(max(-rssi_dbm, 0), 255),))
        return make(REPORT, address, body)


def parse_report(record: bytes) -> Report:
    tried_at = 11 + _REPORT_BYTES
    if len(record) < tried_at:
        raise ValueError("broken report")
    report = Report()
    report.energy_uj = int.from_bytes(record[6:11], "big")
    fields = struct.unpack_from(_REPORT, record, 11)
    report.schedule_check, report.parent, report.level, report.battery_changes = fields[:4]
    report.battery_mv, report.rejected, report.heard_all = fields[4], fields[5], bool(fields[6])
    heard_at = tried_at + 6 * fields[7]
    if heard_at > len(record) or (len(record) - heard_at) % 5:
        raise ValueError("broken report")
    report.tried = [(record[at : at + 4], record[at + 4], record[at + 5]) for at in range(tried_at, heard_at, 6)]
    report.heard = [(record[at : at + 4], -record[at + 4]) for at in range(heard_at, len(record), 5)]
    return report
