"""A results folder, read beside whoever may be writing it.

`Store` is not used: it brings the planner and SciPy along, and `status` must start at once on a Raspberry Pi.
"""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, NonNegativeInt, ValidationError

from sink_controller.database import read_database
from sink_controller.errors import InputError
from sink_controller.messaging.calendar import Calendar
from sink_controller.site import snapshot
from sink_controller.site.site import Site
from sink_controller.text import quoted, suggestion

STORE_FILE = "store.sqlite"
STORE_VERSION = 1  # the one that this package's queries are written for

_FIRST_BATCH_MS = 600_000  # an emulated fleet sends its first within this time of `emulator.start`


class _Summary(BaseModel):
    """What the views use of summary.json."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    v: int = Field(le=1)
    rounds: NonNegativeInt
    lifetime_rounds: NonNegativeInt
    bound_rounds: NonNegativeFloat
    projected_rounds: NonNegativeInt | None = None
    first_death_round: NonNegativeInt | None = None
    ending: str | None = None  # from `simulate` only
    readings_delivered: NonNegativeInt | None = None
    radio_on_share: float | None = None
    energy_by_state_j: dict[str, float] = {}
    remaining_j: dict[str, float] = {}


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            what = "is a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {what}. Give the --out folder of wsn3d run, controller or simulate.")
        self.path = path
        self._site: tuple[int, Site] | None = None

    def changed_ns(self, *names: str) -> int:
        """When the latest of these files was written; 0 if none has any content."""
        latest = 0
        for name in names:
            with suppress(OSError):
                found = (self.path / name).stat()
                latest = max(latest, found.st_mtime_ns if found.st_size else 0)
        return latest

    def site(self) -> Site:
        """The same object until a controller starts on an edited scenario."""
        stamp = self.changed_ns(snapshot.FILE)
        if self._site is None or self._site[0] != stamp:
            self._site = stamp, snapshot.load_site(self.path)
        return self._site[1]

    def summary(self) -> dict[str, Any]:
        """Empty until the life has ended."""
        path = self.path / "summary.json"
        try:
            summary = _Summary.model_validate(json.loads(text)) if (text := path.read_bytes()) else None
        except FileNotFoundError:
            return {}
        except ValidationError as error:
            fault = error.errors()[0]
            if fault["loc"] == ("v",) and fault["type"] == "less_than_equal":
                raise InputError(f"{path} was written by a newer wsn3d. Upgrade wsn3d to open it.") from None
            raise damaged(path, ValueError(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}")) from None
        except (OSError, ValueError) as error:
            raise damaged(path, error) from None
        return summary.model_dump(exclude_none=True) if summary else {}

    @property
    def has_store(self) -> bool:
        return (self.path / STORE_FILE).is_file()

    @contextmanager
    def ledger(self) -> Iterator["Ledger"]:
        path = self.path / STORE_FILE
        if not self.has_store:
            planned = " It has plans only: `wsn3d report` shows those." * (self.path / "plans.jsonl").exists()
            raise InputError(
                f"{self.path} holds no {STORE_FILE}. Give the --out folder of wsn3d run or controller.{planned}"
            )
        with closing(read_database(path, STORE_VERSION)) as database:
            try:
                database.execute("BEGIN")
                yield Ledger(database, self.site())
            except (sqlite3.Error, json.JSONDecodeError) as error:
                raise damaged(path, error) from None

    def has_controller(self) -> bool:
        """Whether `wsn3d controller` holds its lock. One that is just starting waits out this brief read."""
        uri = f"{(self.path / '.controller.lock').resolve().as_uri()}?mode=ro"
        try:
            with closing(sqlite3.connect(uri, uri=True, timeout=0)) as lock:
                lock.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.Error as error:
            return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        return False


class Ledger:
    """The store at one instant."""

    def __init__(self, database: sqlite3.Connection, site: Site) -> None:
        self.execute, self.site = database.execute, site
        self.facts = {name: json.loads(value) for name, value in self.execute("SELECT name, value FROM facts")}
        self.status: dict[str, Any] = self.facts.get("status", {})
        self.progress: dict[str, Any] = self.facts.get("progress", {})
        self.calendar = Calendar.model_validate(self.status.get("calendar") or {"join_round_ms": 60_000})
        self.latest_ms: int = self.progress.get("latest_ms", 0)
        self.last_round = max(self.calendar.round_at(self.latest_ms).number, -1)
        # A controller cannot tell an emulated fleet from a real one, but the first batch's time gives it away.
        first_ms = self.execute("SELECT min(time_ms) FROM batches").fetchone()[0] or 0
        from_start_ms = first_ms - site.scenario.emulator.start.timestamp() * 1000
        self.is_emulated = bool(
            self.facts.get("emulated") or self.progress.get("is_closed") or abs(from_start_ms) < _FIRST_BATCH_MS
        )
        self.now_ms = self.latest_ms if self.is_emulated else max(round(time.time() * 1000), self.latest_ms)

    def nodes(self) -> dict[str, dict[str, Any]]:
        """The fields of each `NodeState`, retired nodes included."""
        return {node: json.loads(state) for node, state in self.execute("SELECT node, state FROM nodes")}

    def plan_start(self, number: int) -> int | None:
        """The first round of the plan in force in that round."""
        query = "SELECT first_round FROM plans WHERE first_round <= ? ORDER BY 1 DESC LIMIT 1"
        row = self.execute(query, (number,)).fetchone()
        return row[0] if row else None

    def plan(self, first_round: int | None) -> tuple[list[str], list[list[Any]], int]:
        """Who senses, the fields of each `Hop`, and the length of a slot."""
        query = "SELECT sensing, hops, slot_ms FROM plans WHERE first_round = ?"
        row = self.execute(query, (first_round,)).fetchone()
        return (json.loads(row[0]), json.loads(row[1]), row[2]) if row else ([], [], 0)


def require_nodes(asked: Sequence[str], known: Sequence[str]) -> None:
    for node in asked:
        if node not in known:
            raise InputError(f"--node: there is no node {quoted(node)}.{suggestion(node, known)}")


def damaged(path: Path | str, error: Exception) -> InputError:
    cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:100]
    return InputError(f"{path} is damaged ({cause}). Copy the folder again, or run its scenario anew.")
