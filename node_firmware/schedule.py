"""A node's schedule as it travels and as it lies in RTC memory: duties, each from its first round until the next."""

import struct

MAX_BYTES = 1740  # what is left of the 2,048 bytes of RTC memory
FOR_EVER = 0x3FFFFFFF

ADVERTISES = 1  # flag: send adverts, because a neighbour may be searching

_HEAD = ">IBB"  # number, flags, how many times the battery has been changed
HEAD_BYTES = 6
_DUTY = ">iBBBB"  # first round, sense, slot length in ms, receives, sends
DUTY_BYTES = 8
_RECEIVE = ">HB"  # slot, how many slots
RECEIVE_BYTES = 3
_SEND = ">HB4sHI"  # slot, how many slots, next hop, readings, nJ for each reading
SEND_BYTES = 13


class Duty:
    """What a node does in each round from `first_round` until `end_round`. Both lists are in the order of slots."""

    def __init__(
        self,
        first_round: int,
        sense: bool,
        slot_ms: int,
        receives: list[tuple[int, ...]],
        sends: list[tuple[int, int, bytes, int, int]],
    ) -> None:
        self.first_round = first_round
        self.end_round = FOR_EVER
        self.sense = sense
        self.slot_ms = slot_ms
        self.receives = receives
        self.sends = sends

    def to_bytes(self) -> bytes:
        data = struct.pack(_DUTY, self.first_round, self.sense, self.slot_ms, len(self.receives), len(self.sends))
        for receive in self.receives:
            data += struct.pack(_RECEIVE, *receive)
        for send in self.sends:
            data += struct.pack(_SEND, *send)
        return data


def encode(number: int, flags: int, battery_changes: int, duties: list[Duty]) -> bytes:
    return struct.pack(_HEAD, number, flags, battery_changes) + b"".join([duty.to_bytes() for duty in duties])


def flags_of(schedule: bytes) -> int:
    return schedule[4] if schedule else 0


def battery_changes_of(schedule: bytes) -> int:
    return schedule[5]


def _starts(schedule: bytes) -> list[tuple[int, int]]:
    """Each duty's first round and offset."""
    starts = []
    at = HEAD_BYTES
    while at + DUTY_BYTES <= len(schedule):
        first_round, _, _, receives, sends = struct.unpack_from(_DUTY, schedule, at)
        starts.append((first_round, at))
        at += DUTY_BYTES + RECEIVE_BYTES * receives + SEND_BYTES * sends
    if schedule and at != len(schedule):
        raise ValueError("broken schedule")
    return starts


def next_duty(schedule: bytes, round_number: int) -> Duty | None:
    """The first duty with anything to do, in this round or a later one."""
    starts = _starts(schedule)
    for index, (first_round, at) in enumerate(starts):
        end_round = starts[index + 1][0] if index + 1 < len(starts) else FOR_EVER
        _, sense, slot_ms, receives, sends = struct.unpack_from(_DUTY, schedule, at)
        if end_round > round_number and (sends or sense):
            at += DUTY_BYTES
            sends_at = at + RECEIVE_BYTES * receives
            duty = Duty(
                first_round,
                bool(sense),
                slot_ms,
                [struct.unpack_from(_RECEIVE, schedule, at + RECEIVE_BYTES * n) for n in range(receives)],
                [struct.unpack_from(_SEND, schedule, sends_at + SEND_BYTES * n) for n in range(sends)],
            )
            duty.end_round = end_round
            return duty
    return None


def replace(old: bytes, new: bytes, round_number: int) -> bytes:
    """The schedule to follow from this round: the old duties go on until the new ones start, if there is room.

    Raises ValueError if the new one is malformed.
    """
    if not HEAD_BYTES <= len(new) <= MAX_BYTES:
        raise ValueError("broken schedule")
    starts = _starts(new)
    if not starts or starts[0][0] <= round_number:
        return new
    begin, end = HEAD_BYTES, len(old)
    for first_round, at in _starts(old):
        if first_round >= starts[0][0]:
            end = at
            break
        if first_round <= round_number:
            begin = at
    merged = new[:HEAD_BYTES] + old[begin:end] + new[HEAD_BYTES:]
    return merged if len(merged) <= MAX_BYTES else new
