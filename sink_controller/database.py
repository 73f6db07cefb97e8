"""Open one of our SQLite files, or say what is wrong with it."""

import os
import sqlite3
from pathlib import Path

from .errors import InputError


def open_database(path: Path | None, schema: str, version: int, *, durable: bool) -> sqlite3.Connection:
    """Make the file if need be; None gives one in memory.

    A commit always survives a killed process. If `durable`, it survives a power cut too, for an fsync each.
    """
    try:
        database = sqlite3.connect(path or ":memory:")
        found = database.execute("PRAGMA user_version").fetchone()[0]
        if found or database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            _check_version(path, found, version)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
        if not found:
            database.executescript(f"BEGIN; {schema} PRAGMA user_version = {version}; COMMIT;")
    except sqlite3.Error as error:
        raise _unreadable(path, error) from None
    return database


def read_database(path: Path, version: int) -> sqlite3.Connection:
    """For reading only, beside a writer or not."""
    try:
        # A reader must make files beside a WAL database. With no log there, nobody is writing, and it need not.
        is_frozen = not os.access(path.parent, os.W_OK) and not path.with_name(f"{path.name}-wal").exists()
        database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable={int(is_frozen)}", uri=True)
        _check_version(path, database.execute("PRAGMA user_version").fetchone()[0], version)
    except sqlite3.Error as error:
        raise _unreadable(path, error) from None
    return database


def _check_version(path: Path | None, found: int, version: int) -> None:
    if found > version:
        raise InputError(f"{path} was written by a newer wsn3d (format {found}). Upgrade wsn3d to open it.")
    if found != version:
        raise InputError(f"{path} was not written by wsn3d. Give another folder.")


def _unreadable(path: Path | None, error: sqlite3.Error) -> InputError:
    return InputError(f"cannot open {path}: {error}. Check its permissions, or restore it from a backup.")
