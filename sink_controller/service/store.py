"""The controller's memory: one SQLite file, which it resumes from and which reports read."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic_core import to_json

from ..database import open_database, read_database
from ..errors import InputError
from ..messaging.payloads import Batch, parse
from ..messaging.schedules import Schedule
from .events import Event
from .state import LinkState, NodeState, Pair
from .timeline import Entry
from .timetable import Hop, Timetable

FILE = "store.sqlite"
VERSION = 1

_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;  -- values are JSON
CREATE TABLE batches (
    sink TEXT NOT NULL, time_ms INTEGER NOT NULL, number INTEGER NOT NULL,
    round INTEGER,  -- NULL before round 0
    readings INTEGER NOT NULL,  -- those that no earlier batch had
    PRIMARY KEY (time_ms, sink, number)
) WITHOUT ROWID;
CREATE TABLE readings (
    round INTEGER NOT NULL, node TEXT NOT NULL, sink TEXT NOT NULL, time_ms INTEGER NOT NULL,
    "values" TEXT NOT NULL,  -- JSON, by sensor name; null for a failed sensor
    PRIMARY KEY (round, node)
) WITHOUT ROWID;
CREATE TABLE energies (  -- as the node reported it, for the start of the round
    round INTEGER NOT NULL, node TEXT NOT NULL, remaining_j REAL NOT NULL, PRIMARY KEY (round, node)
) WITHOUT ROWID;
CREATE TABLE plans (  -- each in force until the next; the last ones lie in the future
    first_round INTEGER PRIMARY KEY, rounds INTEGER NOT NULL, short INTEGER NOT NULL, slot_ms INTEGER NOT NULL,
    sensing TEXT NOT NULL,  -- JSON: ids
    hops TEXT NOT NULL  -- JSON: [sender, receiver, packets, price_nj, slot, slots]
);
CREATE TABLE schedules (node TEXT PRIMARY KEY, payload BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE nodes (node TEXT PRIMARY KEY, state TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE links (a TEXT NOT NULL, b TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (a, b)) WITHOUT ROWID;
CREATE TABLE events (
    time_ms INTEGER NOT NULL, round INTEGER, kind TEXT NOT NULL, subject TEXT NOT NULL, text TEXT NOT NULL
);
"""


def _json(value: object) -> str:
    return to_json(value).decode()  # five times as fast as the json module, and this runs for every reading


class Store:
    """Writes count once `commit` is called; the controller commits each batch with all that follows from it."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database

    @classmethod
    def open(cls, folder: Path | None, durable: bool = True) -> Self:
        return cls(open_database(folder / FILE if folder else None, _SCHEMA, VERSION, durable=durable))

    @classmethod
    def read(cls, folder: Path) -> Self:
        if not (folder / FILE).is_file():
            raise InputError(f"{folder} holds no {FILE}. Give the --out folder of `wsn3d run` or `wsn3d controller`.")
        return cls(read_database(folder / FILE, VERSION))

    def commit(self) -> None:
        self.database.commit()

    def rollback(self) -> None:
        self.database.rollback()

    def close(self) -> None:
        self.database.close()

    def fact(self, name: str, default: Any = None) -> Any:
        row = self.database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else default

    def put_fact(self, name: str, value: object) -> None:
        self.database.execute("REPLACE INTO facts VALUES (?, ?)", (name, _json(value)))

    def has_batch(self, sink: str, batch: Batch) -> bool:
        query = "SELECT 1 FROM batches WHERE time_ms = ? AND sink = ? AND number = ?"
        return bool(self.database.execute(query, (batch.time_ms, sink, batch.number)).fetchone())

    def add_batch(self, sink: str, batch: Batch, number: int) -> None:
        database, added = self.database, 0
        if number >= 0:
            rows = [(number, each.node, sink, batch.time_ms, _json(each.values)) for each in batch.readings]
            added = database.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", rows).rowcount
        energies = [(max(number, 0), each.node, each.remaining_j) for each in batch.readings]
        energies += [(max(number + 1, 0), each.node, each.remaining_j) for each in batch.reports]
        database.executemany("REPLACE INTO energies VALUES (?, ?, ?)", energies)
        row = (sink, batch.time_ms, batch.number, number if number >= 0 else None, max(added, 0))
        database.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", row)

    def readings_by_round(self) -> Iterator[tuple[int, str, int]]:
        """Round, sink, readings."""
        return self.database.execute(
            "SELECT round, sink, sum(readings) FROM batches WHERE round IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2"
        )

    def add_events(self, time_ms: int, number: int, events: Iterable[Event]) -> None:
        rows = [
            (time_ms, number if number >= 0 else None, kind.stored, subject, text) for kind, subject, text in events
        ]
        self.database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)

    def entries(self, since_round: int = 0) -> Iterator[Entry]:
        """From the one in force in that round."""
        query = """SELECT first_round, rounds, short, slot_ms, sensing, hops FROM plans
            WHERE first_round >= coalesce((SELECT max(first_round) FROM plans WHERE first_round <= ?), 0) ORDER BY 1"""
        for first_round, rounds, is_short, slot_ms, sensing, hops in self.database.execute(query, (since_round,)):
            timetable = Timetable(tuple(json.loads(sensing)), tuple(Hop(*hop) for hop in json.loads(hops)), slot_ms)
            yield Entry(first_round, rounds, timetable, bool(is_short))

    def replace_entries(self, entries: list[Entry]) -> None:
        self.database.execute("DELETE FROM plans WHERE first_round >= ?", (entries[0].first_round,))
        for entry in entries:
            table = entry.timetable
            row = (entry.first_round, entry.rounds, entry.is_short, table.slot_ms)
            query = "INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?)"
            self.database.execute(query, (*row, _json(table.sensing), _json(table.hops)))

    def schedules(self) -> dict[str, Schedule]:
        return {node: parse(Schedule, data) for node, data in self.database.execute("SELECT * FROM schedules")}

    def put_schedules(self, schedules: Mapping[str, Schedule]) -> None:
        rows = [(node, schedule.to_bytes()) for node, schedule in schedules.items()]
        self.database.executemany("REPLACE INTO schedules VALUES (?, ?)", rows)

    def nodes(self) -> dict[str, NodeState]:
        return {node: NodeState(**json.loads(state)) for node, state in self.database.execute("SELECT * FROM nodes")}

    def put_nodes(self, nodes: Mapping[str, NodeState]) -> None:
        rows = [(node, _json(vars(state))) for node, state in nodes.items()]
        self.database.executemany("REPLACE INTO nodes VALUES (?, ?)", rows)

    def links(self) -> dict[Pair, LinkState]:
        return {(a, b): LinkState(**json.loads(state)) for a, b, state in self.database.execute("SELECT * FROM links")}

    def put_links(self, links: Mapping[Pair, LinkState]) -> None:
        rows = [(*ends, _json(vars(state))) for ends, state in links.items()]
        self.database.executemany("REPLACE INTO links VALUES (?, ?, ?)", rows)
