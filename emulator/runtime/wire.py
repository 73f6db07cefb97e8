"""Plain data between the host and a MicroPython process. Both interpreters import this file.

A message is its length in four bytes and one value; a value is a tag and what that tag calls for.
Both ends come from one installation, so there is no version to agree on.
"""

import struct

BOOT, HALT, CALL, RETURN, RAISE, INTERRUPT, SWITCH = range(7)  # the first item of a message
FUEL_TURNS = 20_000  # of a loop, between two looks at whether time has passed

_NONE, _FALSE, _TRUE, _INT, _BIG_INT, _FLOAT, _BYTES, _TEXT, _TUPLE, _LIST = range(10)
_SMALL = 1 << 62


def encode(value: object) -> bytes:
    parts = [b""]
    _put(value, parts)
    parts[0] = struct.pack("<I", sum([len(part) for part in parts]))
    return b"".join(parts)


def _put(value: object, parts: list[bytes]) -> None:
    if value is None or isinstance(value, bool):
        parts.append(bytes((_NONE if value is None else _TRUE if value else _FALSE,)))
    elif isinstance(value, int) and -_SMALL < value < _SMALL:
        parts.append(struct.pack("<Bq", _INT, value))
    elif isinstance(value, (tuple, list)):
        parts.append(struct.pack("<BI", _TUPLE if isinstance(value, tuple) else _LIST, len(value)))
        for item in value:
            _put(item, parts)
    elif isinstance(value, float):
        parts.append(struct.pack("<Bd", _FLOAT, value))
    elif isinstance(value, (bytes, str, int)):
        tag = _BYTES if isinstance(value, bytes) else _TEXT if isinstance(value, str) else _BIG_INT
        data = value if isinstance(value, bytes) else str(value).encode()
        parts.append(struct.pack("<BI", tag, len(data)))
        parts.append(data)
    else:
        raise TypeError(f"can't pass {type(value).__name__} to the hardware")


def decode(data: bytes | memoryview, at: int = 0) -> tuple[object, int]:
    """The value at that offset, and the offset after it."""
    tag = data[at]
    if tag <= _TRUE:
        return None if tag == _NONE else tag == _TRUE, at + 1
    if tag in (_INT, _FLOAT):
        return struct.unpack_from("<q" if tag == _INT else "<d", data, at + 1)[0], at + 9
    length = struct.unpack_from("<I", data, at + 1)[0]
    at += 5
    if tag >= _TUPLE:
        items = []
        for _ in range(length):
            item, at = decode(data, at)
            items.append(item)
        return tuple(items) if tag == _TUPLE else items, at
    raw = bytes(data[at : at + length])
    return raw if tag == _BYTES else raw.decode() if tag == _TEXT else int(raw.decode()), at + length
