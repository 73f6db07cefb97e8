"""The folder that a command writes its results to."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError
from sink_controller.text import file_name

# Any of these marks a folder as holding a life that must not be overwritten.
RESULT_FILES = ("summary.json", "plans.jsonl", "rounds.csv", "store.sqlite")


def fresh_folder(out: Path | None, name: str, taken_by: tuple[str, ...] = RESULT_FILES) -> Path:
    """Make `out`, or by default the next free results/NAME-N. Call it once the input is known to be good."""
    if out is None:
        out = next(path for n in count(1) if not (path := Path("results") / f"{file_name(name)}-{n}").exists())
    require_unused(out, taken_by)
    make_folder(out)
    return out


def require_unused(out: Path | None, taken_by: tuple[str, ...] = RESULT_FILES) -> None:
    if out and (found := [file for file in taken_by if (out / file).exists()]):
        raise InputError(f"{out} already holds results ({found[0]}). Give another --out, or remove that folder.")


@contextmanager
def lock_folder(folder: Path, role: str) -> Iterator[None]:
    """Keep a second process of this role out. SQLite's lock works on every system, and dies with its holder."""
    with closing(sqlite3.connect(folder / f".{role}.lock", timeout=2)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise InputError(f"another {role} is running on {folder}. Stop it first, or give another --out.") from None
        yield


def make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}. Give another --out.") from error


def write_summary(out: Path, summary: dict[str, Any]) -> None:
    (out / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def network_folder(out: Path | None, scenario_path: Path) -> Path:
    """Where a real network keeps its store, key and board records. `flash`, `bridge` and `controller` share it."""
    return out or scenario_path.parent / "network"
