"""Open one of our SQLite files, or say what is wrong with it. A file that another program has locked is waited for."""

import logging
import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError

_RETRY_S = 0.02
_QUIET_S = 2.0  # A shorter wait is not worth a warning.

log = logging.getLogger(__name__)


class StillLocked(Exception):
    """The lock has outlasted the time given to `Database.patience`."""


class Database(sqlite3.Connection):
    """A connection that waits for a lock in Python. SQLite's own wait is silent, and deaf to Ctrl-C."""

    def __init__(self, path: Path | None, uri: str | None = None) -> None:
        # IMMEDIATE takes the write lock before a transaction's first change, so nothing is half done during a wait.
        # With no name, SQLite keeps it in memory until it outgrows the cache, and then in a file that it deletes.
        super().__init__(uri or path or "", timeout=0, isolation_level="IMMEDIATE", uri=bool(uri))
        self.while_waiting: Callable[[], None] = lambda: None  # It must not use this database.
        self._path = path
        self._patience_s = math.inf

    @contextmanager
    def patience(self, patience_s: float) -> Iterator[None]:
        """Inside, a statement raises StillLocked once it has waited this long."""
        self._patience_s = patience_s
        try:
            yield
        finally:
            self._patience_s = math.inf

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        return self._when_unlocked(super().execute, sql, parameters)

    def executemany(self, sql: str, rows: Any, /) -> sqlite3.Cursor:
        return self._when_unlocked(super().executemany, sql, rows)

    def executescript(self, script: str, /) -> sqlite3.Cursor:
        """The script must begin with BEGIN IMMEDIATE, because it is tried again from its start."""
        return self._when_unlocked(super().executescript, script)

    def _when_unlocked(self, run: Callable[..., sqlite3.Cursor], *arguments: Any) -> sqlite3.Cursor:
        began_s, has_warned = time.monotonic(), False
        while True:
            try:
                cursor = run(*arguments)
                break
            except sqlite3.OperationalError as error:
                # Not SQLITE_BUSY_SNAPSHOT: it means that a read of our own is still open, which no wait cures.
                if error.sqlite_errorcode not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_BUSY_RECOVERY):
                    raise
            waited_s = time.monotonic() - began_s
            if waited_s >= self._patience_s:
                raise StillLocked(f"{self._path} is locked by another program")
            if waited_s >= _QUIET_S and not has_warned:
                has_warned = True
                log.warning(
                    "%s is locked by another program, such as an sqlite3 shell. "
                    "End its transaction, or close it. Waiting until then.",
                    self._path,
                )
            self.while_waiting()
            time.sleep(_RETRY_S)
        if has_warned:
            log.warning("%s is free again, after %.0f s", self._path, time.monotonic() - began_s)
        return cursor


def open_database(path: Path | None, schema: str, version: int, *, durable: bool) -> Database:
    """Make the file if need be; None gives a temporary one.

    A commit always survives a killed process. If `durable`, it survives a power cut too, for an fsync each.
    """
    try:
        database = Database(path)
        found = database.execute("PRAGMA user_version").fetchone()[0]
        if found or database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            _check_version(path, found, version)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
        if not found:
            database.executescript(f"BEGIN IMMEDIATE; {schema} PRAGMA user_version = {version}; COMMIT;")
    except sqlite3.Error as error:
        raise _unreadable(path, error) from None
    return database


def read_database(path: Path, version: int) -> Database:
    """For reading only, beside a writer or not."""
    try:
        # A reader must make files beside a WAL database. With no log there, nobody is writing, and it need not.
        is_frozen = not os.access(path.parent, os.W_OK) and not path.with_name(f"{path.name}-wal").exists()
        database = Database(path, f"{path.resolve().as_uri()}?mode=ro&immutable={int(is_frozen)}")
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
