"""A bundle on its way into flash. It grows by whole pages, so after any interruption its length says where to go on."""

import os
from binascii import hexlify
from hashlib import sha256

from . import update_files
from .offers import ID_BYTES, PAGE_BYTES, Offer

PIECE_BYTES = 256  # A larger buffer may not find room in a relay's heap.


def size_of(path: str) -> int:
    try:
        return os.stat(path)[6]
    except OSError:
        return 0


def sha256_of(path: str) -> bytes:
    digest = sha256()
    with open(path, "rb") as file:
        while piece := file.read(PIECE_BYTES):
            digest.update(piece)
    return digest.digest()


def clear(folder: str, prefix: str = "", keep: str = "") -> None:
    """Make the folder, or remove its files whose names start so."""
    try:
        names = os.listdir(folder)
    except OSError:
        os.mkdir(folder)
        return
    for name in names:
        if name.startswith(prefix) and name != keep:
            os.remove(folder + "/" + name)


class Bundle:
    def __init__(self, offer: Offer, role: str) -> None:
        """It takes the place of any other bundle for that role."""
        name = role + "-" + hexlify(offer.bundle_id).decode()
        clear(update_files.FOLDER, role + "-", name)
        self.id, self.size_bytes = offer.bundle_id, offer.bundle_bytes
        self.path = update_files.FOLDER + "/" + name
        self.held_bytes = size_of(self.path)
        self.sha256 = b""  # once it is whole
        self._check()

    def missing_bytes(self) -> int:
        """The length of the next page."""
        return min(self.size_bytes - self.held_bytes, PAGE_BYTES)

    def append(self, pieces: list[bytes]) -> None:
        with open(self.path, "ab") as file:
            for piece in pieces:
                file.write(piece)
        self.held_bytes = size_of(self.path)
        self._check()

    def _check(self) -> None:
        """A damaged bundle starts again, and so is not passed on for long."""
        if self.held_bytes < self.size_bytes and not self.held_bytes % PAGE_BYTES:
            return
        digest = sha256_of(self.path) if self.held_bytes else b""
        if digest[:ID_BYTES] == self.id and self.held_bytes == self.size_bytes:
            self.sha256 = digest
        elif self.held_bytes:
            os.remove(self.path)
            self.held_bytes = 0
