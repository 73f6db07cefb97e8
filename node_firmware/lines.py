"""The serial line between a gateway and its bridge: short ASCII lines with a CRC.

The gateway sends requests and the bridge only responds, so one line at most is on its way into the board's small input
buffer. A response repeats the request's kind, in lower case, and its number. The REPL shares the line, hence no binary.
"""

import struct
from binascii import a2b_base64, b2a_base64, crc32

_MARK = b"~1"  # the format's version

GET_SYNC = ord("A")  # address and key fingerprint -> the time, this round's start and length, the next sync's layout
PUT_RECORDS = ord("N")  # records -> nothing, once they are safe
GET_FRAGMENT = ord("P")  # an index -> that fragment of the schedules that are due, or nothing after the last
GET_OFFERS = ord("O")  # nothing -> an offer record for each bundle that the gateway needs
GET_PIECE = ord("U")  # a bundle's id, an offset and a length -> those bytes, or nothing if the bundle is gone
RESPONSE = 0x20

TIMES = ">QQI"
TIMES_BYTES = 20
MAX_RECORDS_BYTES = 720
MAX_LINE_BYTES = 1024


def sync_request(address: bytes, fingerprint: bytes) -> bytes:
    return address + fingerprint


def parse_sync_request(body: bytes) -> tuple[bytes, bytes]:
    if len(body) != 12:
        raise ValueError("broken request")
    return body[:4], body[4:]


def fragment_request(index: int) -> bytes:
    return struct.pack(">H", index)


def parse_fragment_request(body: bytes) -> int:
    if len(body) != 2:
        raise ValueError("broken request")
    return int.from_bytes(body, "big")


def piece_request(bundle_id: bytes, at: int, size_bytes: int) -> bytes:
    return struct.pack(">4sIB", bundle_id, at, size_bytes)


def parse_piece_request(body: bytes) -> tuple[bytes, int, int]:
    if len(body) != 9:
        raise ValueError("broken request")
    return struct.unpack(">4sIB", body)


def encode(kind: int, number: int, body: bytes) -> bytes:
    data = bytes((kind, number)) + body
    return _MARK + b2a_base64(data + struct.pack(">I", crc32(data)))


def decode(line: bytes) -> tuple[int, int, bytes] | None:
    """The kind, number and body; None for noise. Boot messages may run into the start of a line."""
    at = line.rfind(_MARK)
    if at < 0:
        return None
    try:
        data = a2b_base64(line[at + len(_MARK) :])
    except ValueError:
        return None
    if len(data) < 6 or struct.pack(">I", crc32(data[:-4])) != data[-4:]:
        return None
    return data[0], data[1], data[2:-4]
