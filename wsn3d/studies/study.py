"""Run named cases into a folder, going on from those that it already holds."""

import csv
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError
from sink_controller.text import csv_cell, listing

from ..results import RESULT_FILES, fresh_folder, lock_folder
from ..simulation import ProgressBar
from . import journal
from .cases import AnyJob, Result, failure
from .journal import Journal
from .pool import Pool

TABLE = "results.csv"
_NOTE_EVERY_S = 30


@dataclass(frozen=True)
class Study:
    command: str
    folder: Path
    pool: Pool
    progress: ProgressBar
    note: Callable[[str], None]
    refresh: bool = False  # run changed cases again, instead of refusing the folder
    activity: str = "Planning lives"  # the progress bar's label

    def run(self, cases: Mapping[str, Callable[[], AnyJob]], drop_others: bool) -> tuple[dict[str, Result], int]:
        """Every case's result, and how many were there already. A case that failed before is tried again.

        With `drop_others`, a case in the folder that is not one of these counts as a change.
        """
        book = Journal(self.folder, self.command)
        self._drop_changed(book, cases, drop_others)
        results = {case: book.entries[case]["result"] for case in cases if case in book.entries}
        resumed, fingerprints = len(results), {}
        already = f", {resumed:,} of them done before" if resumed else ""
        self.note(f"{len(cases):,} cases{already}. If this stops, run it again with --out {self.folder}")

        def jobs() -> Iterator[tuple[str, AnyJob]]:
            for case in [case for case in cases if case not in results]:
                try:
                    job = cases[case]()
                except InputError as error:
                    results[case] = failure(error)
                    continue
                fingerprints[case] = job.fingerprint
                yield case, job

        noted_at = time.monotonic()
        finishing: Any = self.pool.run(jobs(), len(cases) - resumed, self.note)
        with self.progress(self.activity, len(cases)) as done, closing(finishing):
            done(resumed)
            for case, result in finishing:
                results[case] = result
                if result["status"] != "failed":
                    book.add(case, fingerprints[case], result)
                done(len(results))
                if time.monotonic() - noted_at > _NOTE_EVERY_S:  # for a log file, where no bar shows
                    self.note(f"{len(results):,} of {len(cases):,} cases done")
                    noted_at = time.monotonic()
        return {case: results[case] for case in cases}, resumed

    def _drop_changed(self, book: Journal, cases: Mapping[str, Callable[[], AnyJob]], drop_others: bool) -> None:
        changed = [
            case
            for case, make in cases.items()
            if case in book.entries and _fingerprint(make) != book.entries[case]["fingerprint"]
        ]
        others = [case for case in book.entries if case not in cases and drop_others]
        if changed and not self.refresh:
            raise InputError(
                f"{self.folder}: the scenario, one of its files, a strategy or wsn3d has changed since its cases "
                f"ran ({listing(changed, 1)}). Give another --out, or add --refresh to run those again."
            )
        if others and not self.refresh:
            raise InputError(
                f"{self.folder} holds {len(others):,} cases that are not in this {self.command} "
                f"({listing(others, 1)}). Give another --out, or add --refresh to drop them."
            )
        book.keep(set(book.entries) - {*changed, *others})


def _fingerprint(make: Callable[[], AnyJob]) -> str | None:
    try:
        return make().fingerprint
    except InputError:
        return None


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot use {error.filename or folder}: {error.strerror}. Give another --out.") from error


@contextmanager
def study_folder(out: Path | None, name: str, outputs: Iterable[str]) -> Iterator[Path]:
    """A new folder, or one that an earlier study left; never one in which someone else's file would be replaced."""
    with writing(out or Path("results")):
        resuming = out is not None and (out / journal.NAME).exists()
        folder = fresh_folder(out, name, () if resuming else (*RESULT_FILES, *outputs))
        with lock_folder(folder, "study"):
            yield folder


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    def cell(value: Any) -> Any:
        return csv_cell(value) if isinstance(value, str) else f"{value:.10g}" if isinstance(value, float) else value

    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(columns)
        table.writerows([cell(row.get(column)) for column in columns] for row in rows)
