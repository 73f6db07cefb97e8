"""The two keys in a network's folder. Every board holds the network's. No board holds the one for updates."""

import hmac
import os
import secrets
from pathlib import Path

from ..errors import InputError

KEY_FILE = "network.key"
UPDATE_KEY_FILE = "update.key"
_KEY_HEADING = "wsn3d-key-1"


def network_key(out: Path, create: bool = False) -> bytes:
    """The key that signs this network's frames."""
    return _key(out / KEY_FILE, create)


def update_key(out: Path, create: bool = False) -> bytes:
    """The key from which each board's own is derived. Only `flash` and `update` need it."""
    return _key(out / UPDATE_KEY_FILE, create)


def board_key(update_key: bytes, board_id: str) -> bytes:
    """The key under which this board, and no other, accepts an update."""
    return hmac.digest(update_key, board_id.encode(), "sha256")


def _key(path: Path, create: bool) -> bytes:
    if create and not path.exists():
        _write_key(path)
    try:
        heading, _, digits = path.read_text(encoding="ascii").strip().partition(" ")
        key = bytes.fromhex(digits)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Give the --out folder that `wsn3d flash` was given.") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Run as the user who owns that folder.") from None
    except ValueError:
        heading, key = "", b""
    if heading != _KEY_HEADING or len(key) != 32:
        raise InputError(f"{path} is not a wsn3d key. Restore it from a backup, or remove it and flash every board.")
    return key


def _write_key(path: Path) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="ascii") as file:
            file.write(f"{_KEY_HEADING} {secrets.token_hex(32)}\n")
            file.flush()
            os.fsync(file.fileno())
        if path.exists():  # another process was quicker, and may have used its key already
            draft.unlink()
        else:
            draft.rename(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from None
