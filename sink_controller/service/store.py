"""Write the store: one SQLite file, which the controller resumes from and which reports read."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

from pydantic_core import to_json

from ..database import Database, open_database
from ..messaging.payloads import Batch
from ..messaging.schedules import Schedule
from .events import Event
from .state import LinkState, NodeState, Pair
from .store_reader import BrokerRecord, StoreReader
from .store_schema import SCHEMA, STORE_FILE, VERSION
from .timeline import Entry


def _json(value: object) -> str:
    return to_json(value).decode()  # five times as fast as the json module, and this runs for every reading


class Store(StoreReader):
    """A reader that also writes. Nothing is saved until `commit`, so a batch and its effects are saved together."""

    database: Database

    @classmethod
    def open(cls, folder: Path | None, durable: bool = True) -> Self:
        """Create the store if there is none. With no folder, it is kept in memory."""
        path = folder / STORE_FILE if folder else None
        return cls(open_database(path, SCHEMA, VERSION, durable=durable), path)

    def commit(self) -> None:
        self.database.commit()

    def rollback(self) -> None:
        self.database.rollback()

    def put_fact(self, name: str, value: object) -> None:
        self.database.execute("REPLACE INTO facts VALUES (?, ?)", (name, _json(value)))

    def put_broker(self, broker: BrokerRecord) -> None:
        self.put_fact("broker", broker)

    def mark_emulated(self) -> None:
        self.put_fact("emulated", True)

    def mark_concluded(self) -> None:
        self.put_fact("concluded", True)

    def has_batch(self, sink: str, batch: Batch) -> bool:
        query = "SELECT 1 FROM batches WHERE time_ms = ? AND sink = ? AND number = ?"
        return bool(self.database.execute(query, (batch.time_ms, sink, batch.number)).fetchone())

    def add_batch(self, sink: str, batch: Batch, number: int) -> None:
        """`number` is the batch's round. Before round 0 it is negative, and readings are not kept."""
        database, added = self.database, 0
        if number >= 0:
            rows = [(number, each.node, sink, batch.time_ms, _json(each.values)) for each in batch.readings]
            added = database.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", rows).rowcount
        energies = [(max(number, 0), each.node, each.remaining_j) for each in batch.readings]
        energies += [(max(number + 1, 0), each.node, each.remaining_j) for each in batch.reports]
        database.executemany("REPLACE INTO energies VALUES (?, ?, ?)", energies)
        row = (sink, batch.time_ms, batch.number, number if number >= 0 else None, max(added, 0))
        database.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", row)

    def add_events(self, time_ms: int, number: int, events: Iterable[Event]) -> None:
        rows = [
            (time_ms, number if number >= 0 else None, kind.stored, subject, text) for kind, subject, text in events
        ]
        self.database.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)

    def entries(self, since_round: int = 0) -> Iterator[Entry]:
        """The stored plans as a timeline holds them, from the one in force in that round."""
        return (Entry(plan.first_round, plan.rounds, plan.timetable, plan.is_short) for plan in self.plans(since_round))

    def replace_entries(self, entries: list[Entry]) -> None:
        self.database.execute("DELETE FROM plans WHERE first_round >= ?", (entries[0].first_round,))
        for entry in entries:
            table = entry.timetable
            row = (entry.first_round, entry.rounds, entry.is_short, table.slot_ms)
            query = "INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?)"
            self.database.execute(query, (*row, _json(table.sensing), _json(table.hops)))

    def put_schedules(self, schedules: Mapping[str, Schedule]) -> None:
        rows = [(node, schedule.to_bytes()) for node, schedule in schedules.items()]
        self.database.executemany("REPLACE INTO schedules VALUES (?, ?)", rows)

    def put_nodes(self, nodes: Mapping[str, NodeState]) -> None:
        rows = [(node, _json(vars(state))) for node, state in nodes.items()]
        self.database.executemany("REPLACE INTO nodes VALUES (?, ?)", rows)

    def put_links(self, links: Mapping[Pair, LinkState]) -> None:
        rows = [(*ends, _json(vars(state))) for ends, state in links.items()]
        self.database.executemany("REPLACE INTO links VALUES (?, ?, ?)", rows)
