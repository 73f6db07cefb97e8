"""The folder that a command writes its results to."""

import json
from itertools import count
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError

# Any of these marks a folder as holding a life that must not be overwritten.
RESULT_FILES = ("summary.json", "plans.jsonl", "rounds.csv", "store.sqlite")


def fresh_folder(out: Path | None, name: str, taken_by: tuple[str, ...] = RESULT_FILES) -> Path:
    """Make `out`, or by default the next free results/NAME-N. Call it once the input is known to be good."""
    if out is None:
        out = next(path for n in count(1) if not (path := Path("results") / f"{name}-{n}").exists())
    if found := [file for file in taken_by if (out / file).exists()]:
        raise InputError(f"{out} already holds results ({found[0]}). Give another --out, or remove that folder.")
    make_folder(out)
    return out


def make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}. Give another --out.") from error


def write_summary(out: Path, summary: dict[str, Any]) -> None:
    (out / "summary.json").write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
