"""The factory addresses of boards."""

import hashlib
import re
from collections.abc import Collection, Mapping

from sink_controller.errors import InputError
from sink_controller.text import listing


def default_mac(name: str) -> bytes:
    """Locally administered, and a multiple of four, as each chip owns four addresses in a row."""
    stem = hashlib.sha256(name.encode()).digest()
    return b"\x02" + stem[:4] + bytes([stem[4] & 0xFC])


def _parse_mac(mac: str | bytes, owner: str) -> bytes:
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


class Macs:
    """Those of one fleet. A board that is given none gets one that follows from its id."""

    def __init__(self, given: Mapping[str, str | bytes]) -> None:
        self._given = {board_id: _parse_mac(mac, board_id) for board_id, mac in given.items()}
        self._owners: dict[bytes, str] = {}

    def require_boards(self, ids: Collection[str]) -> None:
        for board_id in self._given:
            if board_id not in ids:
                raise InputError(
                    f"a MAC is given for {board_id!r}, which is no board. The ids are {listing(list(ids))}."
                )

    def assign(self, board_id: str, mac: str | bytes | None) -> bytes:
        chosen = (self._given.get(board_id) if mac is None else _parse_mac(mac, board_id)) or default_mac(board_id)
        if (owner := self._owners.setdefault(chosen, board_id)) != board_id:
            raise InputError(f"boards {owner} and {board_id} have the same MAC. Give each its own.")
        return chosen
