"""The factory addresses of boards."""

import hashlib
import re

from sink_controller.errors import InputError


def default_mac(name: str) -> bytes:
    """Locally administered, and a multiple of four, as each chip owns four addresses in a row."""
    stem = hashlib.sha256(name.encode()).digest()
    return b"\x02" + stem[:4] + bytes([stem[4] & 0xFC])


def parse_mac(mac: str | bytes, owner: str) -> bytes:
    parsed = b""
    if isinstance(mac, bytes | bytearray):
        parsed = bytes(mac)
    elif isinstance(mac, str) and re.fullmatch(r"[0-9a-fA-F]{2}([:-]?[0-9a-fA-F]{2}){5}", mac):
        parsed = bytes.fromhex(re.sub("[:-]", "", mac))
    if len(parsed) != 6:
        raise InputError(f"the MAC of {owner} is {mac!r}. Give six bytes, or text such as '24:6f:28:00:00:01'.")
    if parsed[0] & 1:
        raise InputError(f"the MAC of {owner}, {parsed.hex(':')}, is a group's address. Make its first byte even.")
    return parsed
