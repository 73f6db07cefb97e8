"""Radio frames: a header, a body and a truncated HMAC. Touches no hardware, so the host imports it too."""

import struct
from hashlib import sha256

VERSION = 1

BEACON = 1  # a sync's terms, passed outwards level by level
CALL = 2  # "the network is here", for lost nodes
PROBE = 3  # "is anybody there?", with a nonce
ACK = 4
ASSOCIATE = 5  # "be my parent in this sync"
DATA = 6  # readings, in a slot of the timetable
UP = 7  # reports, in a sync
DOWN = 8  # schedules, in a sync

EVERYONE = b"\xff\xff\xff\xff"
NO_TIME = 0xFFFF  # the doubt of a sender that does not know the time

LONG_RANGE_GAIN_DB = 4  # of sensitivity over 802.11b, by the ESP-IDF Wi-Fi guide

MAX_BYTES = 250  # ESP-NOW v1, which every MicroPython release can receive
TAG_BYTES = 8
# Version and kind, sender, receiver, network time, time to the next sync, the clock's doubt and step, sequence number.
_HEADER = ">B4s4sQIHHH"
HEADER_BYTES = 27
MAX_BODY_BYTES = MAX_BYTES - HEADER_BYTES - TAG_BYTES

# DATA, UP and DOWN bodies open with a slot number and these flags; records follow.
LAST = 1
WANTS_SCHEDULE = 2
PAYLOAD_AT = 3
MAX_PAYLOAD_BYTES = MAX_BODY_BYTES - PAYLOAD_AT


def address_of(name: str) -> bytes:
    return sha256(name.encode()).digest()[:4]


def airtime_us(frame_bytes: int) -> int:
    """At 1 Mbit/s, with the preamble and the 43 bytes that ESP-NOW adds."""
    return 192 + 8 * (43 + frame_bytes)


class Frame:
    """A frame whose tag was right. The radio adds how and when it arrived."""

    def __init__(self, packet: bytes) -> None:
        first, self.sender, self.receiver, self.time_ms, self.to_sync_ms, self.doubt_ms, self.step_ms, self.sequence = (
            struct.unpack_from(_HEADER, packet)
        )
        self.kind = first & 15
        self.body = packet[HEADER_BYTES:-TAG_BYTES]
        self.tag = packet[-TAG_BYTES:]
        self.rssi_dbm = 0
        self.ahead_ms = 0  # of the receiver's clock


class Key:
    """HMAC-SHA256 under the network's key; the stock MicroPython image has no `hmac`."""

    def __init__(self, secret: bytes) -> None:
        if len(secret) != 32:
            raise ValueError("a network key is 32 bytes")
        padded = int.from_bytes(secret + bytes(32), "big")
        self._inner = (padded ^ int.from_bytes(b"\x36" * 64, "big")).to_bytes(64, "big")
        self._outer = (padded ^ int.from_bytes(b"\x5c" * 64, "big")).to_bytes(64, "big")

    def tag(self, message: bytes) -> bytes:
        return sha256(self._outer + sha256(self._inner + message).digest()).digest()[:TAG_BYTES]

    def fingerprint(self) -> bytes:
        """Tells keys apart without giving them away. No frame is this short, so it signs none."""
        return self.tag(b"wsn3d")

    def seal(
        self,
        kind: int,
        sender: bytes,
        receiver: bytes,
        time_ms: int,
        to_sync_ms: int,
        doubt_ms: int,
        step_ms: int,
        sequence: int,
        body: bytes,
    ) -> bytes:
        # MicroPython's struct wraps values that are out of range without a word.
        if not (
            len(body) <= MAX_BODY_BYTES
            and time_ms >= 0
            and 0 <= to_sync_ms <= 0xFFFFFFFF
            and 0 <= step_ms <= doubt_ms <= NO_TIME
            and 0 <= sequence <= 0xFFFF
        ):
            raise ValueError("frame field out of range")
        message = struct.pack(
            _HEADER, VERSION << 4 | kind, sender, receiver, time_ms, to_sync_ms, doubt_ms, step_ms, sequence
        )
        message += body
        return message + self.tag(message)

    def open(self, packet: bytes) -> Frame | None:
        """None unless it is one of this network's frames, in this version."""
        if len(packet) < HEADER_BYTES + TAG_BYTES or packet[0] >> 4 != VERSION:
            return None
        if self.tag(packet[:-TAG_BYTES]) != packet[-TAG_BYTES:]:
            return None
        return Frame(packet)


def payload_body(slot: int, flags: int, cargo: bytes) -> bytes:
    return struct.pack(">HB", slot, flags) + cargo
