"""A bridge's memory on disk: batches until they are answered, and the last status."""

from pathlib import Path

from ..database import open_database
from ..messaging.payloads import Batch, Status, parse

_SCHEMA = """
CREATE TABLE batches (
    number INTEGER PRIMARY KEY AUTOINCREMENT, time_ms INTEGER NOT NULL, payload BLOB NOT NULL,
    copied INTEGER NOT NULL DEFAULT 0,  -- whether the per-node topics have had it
    refused INTEGER NOT NULL DEFAULT 0  -- by a controller of another run: set aside, but not deleted
);
CREATE INDEX uncopied ON batches (number) WHERE NOT copied;
CREATE TABLE status (only INTEGER PRIMARY KEY CHECK (only = 1), payload BLOB NOT NULL);
"""


class Spool:
    def __init__(self, path: Path | None) -> None:
        self._database = open_database(path, _SCHEMA, 1, durable=path is not None)

    def add(self, batch: Batch, copied: bool) -> Batch:
        """Gives the batch its number."""
        with self._database as database:
            last = database.execute("SELECT seq FROM sqlite_sequence WHERE name = 'batches'").fetchone()
            batch.number = last[0] + 1 if last else 1
            row = (batch.number, batch.time_ms, batch.to_bytes(), copied)
            database.execute("INSERT INTO batches (number, time_ms, payload, copied) VALUES (?, ?, ?, ?)", row)
        return batch

    def waiting(self, after: int, most: int) -> list[Batch]:
        query = "SELECT payload FROM batches WHERE number > ? AND NOT refused ORDER BY number LIMIT ?"
        return [parse(Batch, payload) for (payload,) in self._database.execute(query, (after, most))]

    def is_empty(self) -> bool:
        return not self._database.execute("SELECT 1 FROM batches WHERE NOT refused LIMIT 1").fetchone()

    def take_uncopied(self, most: int) -> list[Batch]:
        with self._database as database:
            query = "SELECT number, payload FROM batches WHERE NOT copied ORDER BY number LIMIT ?"
            rows = database.execute(query, (most,)).fetchall()
            database.executemany("UPDATE batches SET copied = 1 WHERE number = ?", [row[:1] for row in rows])
        return [parse(Batch, payload) for _, payload in rows]

    def settle(self, number: int, time_ms: int, refused: bool) -> None:
        action = "UPDATE batches SET refused = 1" if refused else "DELETE FROM batches"
        with self._database as database:
            database.execute(f"{action} WHERE number = ? AND time_ms = ?", (number, time_ms))

    def status(self) -> Status | None:
        row = self._database.execute("SELECT payload FROM status").fetchone()
        return parse(Status, row[0]) if row else None

    def keep_status(self, status: Status) -> None:
        with self._database as database:
            database.execute("REPLACE INTO status VALUES (1, ?)", (status.to_bytes(),))

    def close(self) -> None:
        self._database.close()
