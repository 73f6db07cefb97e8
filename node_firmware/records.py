"""Records: what frames and serial lines carry. Each is its length, its kind, an address and a body.

Relays pass records on unread. Parsers raise ValueError on anything malformed.
"""

import struct

UNDATED_READING = 1  # the first release's, which belongs to the round in which it arrives
MISSED = 2  # a slot in which this node listened in vain
REPORT = 3
RESTART = 4  # why this node last restarted
FRAGMENT = 5  # part of this node's schedule
HEARD = 6  # from a gateway: this node sent to it in the round
ROUND = 7  # from a gateway: the end of a round's records
READING = 8
LOG = 9  # from a node in a sync, and from a gateway in each round: its protocol, and what its log holds
REQUEST = 10  # readings that this node is to send again
OFFER = 11  # an update for this board, or one that it is to pass on

PROTOCOL = 2  # Boards of the first release send no LOG record.

_BODY_AT = 6
_ENERGY_END = 11  # Reports start with five bytes of energy.
DATED_BYTES = 13  # A reading starts with its time, and the time since the one before.
_LONGEST_GAP_S = 0xFFFFFF
MAX_RANGES = 8  # in a request
MAX_BYTES = 212
MAX_VALUES = 32  # in a reading, which must fit MAX_BYTES
FRAGMENT_BYTES = 168  # so that a serial line with one fits the board's 260-byte input buffer
MAX_TRIED = 8
MAX_HEARD = 24

_FAILED = -0x80000000
_REPORT = ">I4sBBHHBB"
_REPORT_BYTES = 16


def make(kind: int, address: bytes, body: bytes = b"") -> bytes:
    if _BODY_AT + len(body) > MAX_BYTES:
        raise ValueError("record too long")
    return bytes((_BODY_AT + len(body), kind)) + address + body


# Records stay bytes, because an object for each would take several times the heap.


def kind_of(record: bytes) -> int:
    return record[1]


def node_of(record: bytes) -> bytes:
    """The address of the node that the record is about."""
    return record[2:_BODY_AT]


def key_of(record: bytes) -> bytes:
    """The kind, the address and the start of the body. Two records of one round with the same key are duplicates."""
    return record[1 : _BODY_AT + (4 if record[1] == READING else 2)]


def split(data: bytes) -> list[bytes]:
    found = []
    at, end = 0, len(data)
    while at < end:
        stop = at + data[at]
        if stop < at + _BODY_AT or stop > end:
            raise ValueError("broken record")
        found.append(data[at:stop])
        at = stop
    return found


def pack(records: list[bytes], limit: int) -> list[list[bytes]]:
    """Group records, in order, into chunks of at most `limit` bytes. There is always one, empty or not."""
    chunks: list[list[bytes]] = [[]]
    size = 0
    for record in records:
        size += len(record)
        if size > limit:
            chunks.append([])
            size = len(record)
        chunks[-1].append(record)
    return chunks


def _body(record: bytes, size: int) -> bytes:
    if len(record) != _BODY_AT + size:
        raise ValueError("record of the wrong length")
    return record[_BODY_AT:]


def _energy(energy_uj: int) -> bytes:
    return min(max(energy_uj, 0), 0xFFFFFFFFFF).to_bytes(5, "big")


def _energy_of(record: bytes) -> int:
    return int.from_bytes(record[_BODY_AT:_ENERGY_END], "big")


def reading(
    address: bytes, time_s: int, previous_s: int, energy_uj: int, values: list[tuple[int, int | None]]
) -> bytes:
    """`time_s` is the first whole second of its round, since 1970, and the energy is that at the round's start.

    `previous_s` is the time of the reading before it in the node's log, or 0 if there is none: so each reading shows
    whether one is missing. A value is None if its sensor failed.
    """
    gap_s = time_s - previous_s
    body = struct.pack(">I", time_s) + (gap_s if 0 < gap_s <= _LONGEST_GAP_S else 0).to_bytes(3, "big")
    body += _energy(energy_uj)
    for code, value in values:
        body += struct.pack(">Hi", code, value if value is not None and _FAILED < value <= 0x7FFFFFFF else _FAILED)
    return make(READING, address, body)


def first_second(start_ms: int) -> int:
    """The time by which the readings of a round are named."""
    return (start_ms + 999) // 1000


def time_of(reading: bytes) -> int:
    return int.from_bytes(reading[_BODY_AT : _BODY_AT + 4], "big")


def parse_reading(record: bytes) -> tuple[int | None, int | None, int, dict[int, int | None]]:
    """The time, the previous reading's, the energy and the values. An undated reading has None for both times."""
    is_dated = len(record) > _BODY_AT and kind_of(record) == READING
    # The first release's codes have one byte.
    at, layout, size = (DATED_BYTES, ">Hi", 6) if is_dated else (_BODY_AT, ">Bi", 5)
    if len(record) < at + 5 or (len(record) - at - 5) % size:
        raise ValueError("broken reading")
    values = {}
    for offset in range(at + 5, len(record), size):
        code, value = struct.unpack_from(layout, record, offset)
        values[code] = None if value == _FAILED else value
    energy_uj = int.from_bytes(record[at : at + 5], "big")
    if not is_dated:
        return None, None, energy_uj, values
    time_s, gap_s = time_of(record), int.from_bytes(record[_BODY_AT + 4 : at], "big")
    return time_s, max(time_s - gap_s, 0) if gap_s else 0, energy_uj, values


def log(address: bytes, oldest_s: int, newest_s: int, holding: bytes = b"") -> bytes:
    """Readings before `oldest_s` have been overwritten. Either time is 0 if there is no such reading.

    `holding` names the board's firmware and settings, as `offers` lays them out.
    """
    return make(LOG, address, struct.pack(">BII", PROTOCOL, oldest_s, newest_s) + holding)


def holding_of(log_record: bytes) -> bytes:
    return log_record[_BODY_AT + 9 :]


def body_of(record: bytes) -> bytes:
    return record[_BODY_AT:]


def parse_log(record: bytes) -> tuple[int, int, int]:
    """The protocol, and the two times. A later protocol may add fields."""
    if len(record) < _BODY_AT + 9:
        raise ValueError("broken log record")
    return struct.unpack_from(">BII", record, _BODY_AT)


def request(address: bytes, per_round: int, ranges: list[tuple[int, int]]) -> bytes:
    """Each range asks for the readings after its first time, up to and including its second. It replaces the last."""
    body = bytes((per_round,)) + b"".join([struct.pack(">II", *each) for each in ranges[:MAX_RANGES]])
    return make(REQUEST, address, body)


def parse_request(record: bytes) -> tuple[int, bytes]:
    """How many to send in each round, and the ranges, still packed."""
    ranges = record[_BODY_AT + 1 :]
    if len(record) <= _BODY_AT or len(ranges) % 8 or len(ranges) > 8 * MAX_RANGES:
        raise ValueError("broken request")
    return record[_BODY_AT], ranges


def missed(address: bytes, slot: int) -> bytes:
    return make(MISSED, address, struct.pack(">H", slot))


def parse_missed(record: bytes) -> int:
    return int.from_bytes(_body(record, 2), "big")


def restart(address: bytes, restarts: int, text: bytes) -> bytes:
    return make(RESTART, address, struct.pack(">H", restarts & 0xFFFF) + text)


def parse_restart(record: bytes) -> tuple[int, bytes]:
    body = record[_BODY_AT:]
    if len(body) < 2:
        raise ValueError("broken restart record")
    return int.from_bytes(body[:2], "big"), body[2:]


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
    by_index = {}
    for part in parts:
        if len(part) > _BODY_AT + 2:
            index, count = struct.unpack_from("BB", part, _BODY_AT)
            if count == len(parts):
                by_index[index] = part[_BODY_AT + 2 :]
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
    tried_at = _ENERGY_END + _REPORT_BYTES
    if len(record) < tried_at:
        raise ValueError("broken report")
    report = Report()
    report.energy_uj = _energy_of(record)
    (
        report.schedule_check,
        report.parent,
        report.level,
        report.battery_changes,
        report.battery_mv,
        report.rejected,
        heard_all,
        next_hops,
    ) = struct.unpack_from(_REPORT, record, _ENERGY_END)
    report.heard_all = bool(heard_all)
    heard_at = tried_at + 6 * next_hops
    if heard_at > len(record) or (len(record) - heard_at) % 5:
        raise ValueError("broken report")
    report.tried = [(record[at : at + 4], record[at + 4], record[at + 5]) for at in range(tried_at, heard_at, 6)]
    report.heard = [(record[at : at + 4], -record[at + 4]) for at in range(heard_at, len(record), 5)]
    return report
