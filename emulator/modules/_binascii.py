"""`binascii` on a named chip."""

import binascii
from binascii import a2b_base64, b2a_base64, hexlify, unhexlify  # noqa: F401

from ._link import spend

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def crc32(_data: Any, _value: int = 0) -> int:
    crc = binascii.crc32(_data, _value)
    spend("crc kB", len(_data))
    return crc
