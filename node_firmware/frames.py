"""Radio frames: a header, a body and a truncated HMAC. Touches no hardware, so the host imports it too."""

import struct
from hashlib import sha256

VERSION = 1

BEACON = 1  # the time and the layout of a sync, passed outwards level by level
ADVERT = 2  # the time and the next sync, for searching nodes; it also tells waiting children that we listen
PROBE = 3  # a searching node's nonce, which any board that is awake acknowledges
ACK = 4
ASSOCIATE = 5  # asks the receiver to be the sender's parent in this sync
DATA = 6  # readings, in a slot of the timetable
UP = 7  # reports, in a sync
DOWN = 8  # schedules, in a sync
WANT = 9  # asks the parent for blocks of an update
BLOCK = 10  # one of them, for every neighbour that lacks it

EVERYONE = b"\xff\xff\xff\xff"
NO_TIME = 0xFFFF  # the error bound of a sender that does not know the time

LONG_RANGE_GAIN_DB = 4  # of sensitivity over 802.11b, by the ESP-IDF Wi-Fi guide
LONG_RANGE_SLOWDOWN = 2  # It sends at 500 kbit/s.

MAX_BYTES = 250  # ESP-NOW v1, which every MicroPython release can receive
TAG_BYTES = 8
# Version and kind, sender, receiver, network time, time to the next sync, error bound, hop error, sequence number.
_HEADER = ">B4s4sQIHHH"
HEADER_BYTES = 27
MAX_BODY_BYTES = MAX_BYTES - HEADER_BYTES - TAG_BYTES

# DATA, UP and DOWN bodies open with a slot number and these flags; records follow.
LAST = 1
WANTS_SCHEDULE = 2
_PAYLOAD_AT = 3
MAX_PAYLOAD_BYTES = MAX_BODY_BYTES - _PAYLOAD_AT


def address_of(name: str) -> bytes:
    return sha256(name.encode()).digest()[:4]


def airtime_us(frame_bytes: int) -> int:
    """At 1 Mbit/s, with the preamble and the 43 bytes that ESP-NOW adds."""
    return 192 + 8 * (43 + frame_bytes)


# These read a packet whose tag has not been checked, which is much cheaper than opening it.


def kind_of(packet: bytes) -> int:
    """0 for a packet of another version."""
    return packet[0] & 15 if packet and packet[0] >> 4 == VERSION else 0


def sender_of(packet: bytes) -> bytes:
    return packet[1:5]


def receiver_of(packet: bytes) -> bytes:
    return packet[5:9]


def payload_of(packet: bytes) -> bytes:
    return packet[HEADER_BYTES + _PAYLOAD_AT : -TAG_BYTES]


def tag_of(packet: bytes) -> bytes:
    return packet[-TAG_BYTES:]


class Frame:
    """A frame whose tag was right. The radio adds how and when it arrived."""

    def __init__(self, packet: bytes) -> None:
        (
            first,
            self.sender,
            self.receiver,
            self.time_ms,
            self.to_sync_ms,
            self.error_bound_ms,
            self.hop_error_ms,
            self.sequence,
        ) = struct.unpack_from(_HEADER, packet)
        self.kind = first & 15
        self.body = packet[HEADER_BYTES:-TAG_BYTES]
        self.tag = tag_of(packet)
        self.rssi_dbm = 0
        self.ahead_ms = 0  # how far the sender's clock is ahead of the receiver's
        self.is_stale = False  # It is too old to be trusted for more than its dated readings.

    # The body of DATA, UP and DOWN.

    @property
    def slot(self) -> int:
        return self.body[0] << 8 | self.body[1]

    @property
    def is_last(self) -> bool:
        return bool(self.body[2] & LAST)

    @property
    def wants_schedule(self) -> bool:
        return bool(self.body[2] & WANTS_SCHEDULE)

    @property
    def payload(self) -> bytes:
        """Raises ValueError if the body is too short for a slot and flags, so read this first."""
        if len(self.body) < _PAYLOAD_AT:
            raise ValueError("short frame")
        return self.body[_PAYLOAD_AT:]

    # The body of BEACON.

    @property
    def level(self) -> int:
        return self.body[0]

    @property
    def layout(self) -> bytes:
        return self.body[1:]

    # The body of ACK.

    @property
    def acked_tag(self) -> bytes | None:
        """None for a frame of another kind."""
        return self.body[:TAG_BYTES] if self.kind == ACK else None

    @property
    def turn_ms(self) -> int | None:
        """The child's turn, in the ack of an ASSOCIATE."""
        return int.from_bytes(self.body[TAG_BYTES:], "big") if len(self.body) == TAG_BYTES + 2 else None

    @property
    def lead_ms(self) -> int:
        """In the ack of DATA: how far the clock by which its sender listened is ahead of the time in the header."""
        return struct.unpack_from(">i", self.body, TAG_BYTES)[0] if len(self.body) == TAG_BYTES + 4 else 0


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
        """Tells keys apart without giving them away. The message is shorter than a frame, so this forges none."""
        return self.tag(b"wsn3d")

    def seal(
        self,
        kind: int,
        sender: bytes,
        receiver: bytes,
        time_ms: int,
        to_sync_ms: int,
        error_bound_ms: int,
        hop_error_ms: int,
        sequence: int,
        body: bytes,
    ) -> bytes:
        # MicroPython's struct wraps values that are out of range silently.
        if not (
            len(body) <= MAX_BODY_BYTES
            and time_ms >= 0
            and 0 <= to_sync_ms <= 0xFFFFFFFF
            and 0 <= hop_error_ms <= error_bound_ms <= NO_TIME
            and 0 <= sequence <= 0xFFFF
        ):
            raise ValueError("frame field out of range")
        message = struct.pack(
            _HEADER, VERSION << 4 | kind, sender, receiver, time_ms, to_sync_ms, error_bound_ms, hop_error_ms, sequence
        )
        message += body
        return message + self.tag(message)

    def open(self, packet: bytes) -> Frame | None:
        """None unless it is one of this network's frames, in this version."""
        if len(packet) < HEADER_BYTES + TAG_BYTES or packet[0] >> 4 != VERSION:
            return None
        if self.tag(packet[:-TAG_BYTES]) != tag_of(packet):
            return None
        return Frame(packet)


def beacon_body(level: int, layout: bytes) -> bytes:
    return bytes((level,)) + layout


def payload_body(slot: int, flags: int, payload: bytes) -> bytes:
    return struct.pack(">HB", slot, flags) + payload
