"""`hashlib` on a named chip, under MicroPython."""

import hashlib

from ._link import host, spend

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _priced(start: Any) -> type:
    class Hash:
        __slots__ = ("_state", "digest")

        def __init__(self, data: Any = b"") -> None:
            self._state = state = start(data)
            self.digest = state.digest
            prices = host.prices
            host.spend(prices["hash"] + prices["hash kB"] * len(data) // 1000)

        def update(self, data: Any) -> None:
            self._state.update(data)
            spend("hash kB", len(data))

    return Hash


sha256, sha1, md5 = _priced(hashlib.sha256), _priced(hashlib.sha1), _priced(hashlib.md5)
