"""A bridge's memory on disk: batches until they are answered, the last status and update, and the lag of its time."""

from hashlib import sha256
from pathlib import Path
from typing import Any

from ..database import open_database
from ..messaging.payloads import Batch, ControllerStatus
from ..messaging.updates import Update

_SCHEMA = """
CREATE TABLE batches (
    number INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, payload BLOB NOT NULL,
    refused INTEGER NOT NULL DEFAULT 0  -- by a controller of another run: set aside, but not deleted
);
CREATE INDEX waiting ON batches (number) WHERE NOT refused;
CREATE TABLE bridge (
    number INTEGER NOT NULL, digest BLOB,  -- of the last batch
    copied INTEGER NOT NULL,  -- the per-node topics have had the batches up to this one
    status BLOB
);
INSERT INTO bridge VALUES (0, NULL, 0, NULL);
"""
# Made on opening, because the first release's spools lack it. That release can still open a spool that has it.
_FACTS = "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value NOT NULL) WITHOUT ROWID"
# A spool holds a digest of these fields, so one more would hide a repeat from a bridge that has been upgraded.
_DIGESTED: dict[str, Any] = {
    "time_ms": True,
    "synced": True,
    "closing": True,
    "readings": {"__all__": {"node", "remaining_j", "values"}},
}


class Spool:
    def __init__(self, path: Path | None) -> None:
        self._database = open_database(path, _SCHEMA, 1, durable=path is not None)
        self._database.execute(_FACTS)
        row = self._database.execute("SELECT number, digest, copied FROM bridge").fetchone()
        self.last_number: int = row[0]
        self._digest: bytes | None = row[1]
        self.copied: int = row[2]

    def add(self, batch: Batch) -> bool:
        """Give the batch its number. False if it is the last one again: a bridge that was killed never confirmed it."""
        digest = sha256(batch.model_dump_json(include=_DIGESTED).encode()).digest()
        if digest == self._digest:
            return False
        batch.number = self.last_number + 1
        with self._database as database:
            database.execute("INSERT INTO batches VALUES (?, ?, ?, 0)", (batch.number, batch.time_ms, batch.to_bytes()))
            database.execute("UPDATE bridge SET number = ?, digest = ?", (batch.number, digest))
        self.last_number, self._digest = batch.number, digest
        return True

    def waiting(self, after: int, up_to: int, most: int) -> list[Batch]:
        query = "SELECT payload FROM batches WHERE number > ? AND number <= ? AND NOT refused ORDER BY number LIMIT ?"
        # The limits on payloads do not hold here: a bridge must be able to read whatever it has stored.
        return [Batch.model_validate_json(row[0]) for row in self._database.execute(query, (after, up_to, most))]

    def oldest(self) -> tuple[int, int] | None:
        """The time and the number of the first batch that waits."""
        query = "SELECT time_ms, number FROM batches WHERE NOT refused ORDER BY number LIMIT 1"
        row: tuple[int, int] | None = self._database.execute(query).fetchone()
        return row

    def count(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM batches WHERE NOT refused").fetchone()[0])

    def note_copied(self, number: int) -> None:
        with self._database as database:
            database.execute("UPDATE bridge SET copied = ?", (number,))
        self.copied = number

    def settle(self, number: int, refused: bool) -> None:
        action = "UPDATE batches SET refused = 1" if refused else "DELETE FROM batches"
        with self._database as database:
            database.execute(f"{action} WHERE number = ?", (number,))

    def status(self) -> ControllerStatus | None:
        payload = self._database.execute("SELECT status FROM bridge").fetchone()[0]
        return ControllerStatus.model_validate_json(payload) if payload else None

    def keep_status(self, status: ControllerStatus) -> bool:
        """Returns whether batches wait again: those of a run that is back, which a rival controller had refused."""
        held, restored = self.status(), 0
        with self._database as database:
            if held is None or held.run != status.run:
                of_run = "json_extract(CAST(payload AS TEXT), '$.run') = ?"
                query = f"UPDATE batches SET refused = 0 WHERE refused AND {of_run}"
                restored = database.execute(query, (status.run,)).rowcount
            database.execute("UPDATE bridge SET status = ?", (status.to_bytes(),))
        return restored > 0

    def clock_lag_ms(self) -> int:
        """How far the host's clock was ahead of network time when that was last kept; 0 if it never was."""
        row = self._database.execute("SELECT value FROM facts WHERE name = 'clock_lag_ms'").fetchone()
        return int(row[0]) if row else 0

    def keep_clock_lag(self, lag_ms: int) -> None:
        with self._database as database:
            database.execute("REPLACE INTO facts VALUES ('clock_lag_ms', ?)", (lag_ms,))

    def update(self) -> Update | None:
        row = self._database.execute("SELECT value FROM facts WHERE name = 'update'").fetchone()
        return Update.model_validate_json(row[0]) if row else None

    def keep_update(self, update: Update) -> None:
        with self._database as database:
            database.execute("REPLACE INTO facts VALUES ('update', ?)", (update.to_bytes(),))

    def close(self) -> None:
        self._database.close()
