"""Which board was given which identity: `boards.json` in a network's folder. Entries are never dropped."""

import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from sink_controller.errors import InputError

FILE = "boards.json"
VERSION = 1


class BoardRecord(BaseModel):
    id: str
    role: Literal["node", "sink"]
    mac: str | None
    chip: str | None
    micropython: str
    firmware: str  # a digest of the bytecode, which shows the boards that an upgrade has not reached
    flashed: str
    replaced: str | None = None  # when another board took this id, or this board another id
    takes_updates: bool = False  # whether it was given a key of its own, from the folder's update key


class _Records(BaseModel):
    v: Literal[1]
    boards: list[BoardRecord]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def read_records(out: Path) -> list[BoardRecord]:
    path = out / FILE
    try:
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and isinstance(version := content.get("v"), int) and version > VERSION:
            raise InputError(f"{path} has version {version}, but this wsn3d reads {VERSION}. Upgrade wsn3d.")
        return _Records.model_validate(content).boards
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check --out.") from error
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc'])) or 'the whole'}: {fault['msg']}"
    except (ValueError, RecursionError) as error:
        cause = str(error)
    raise InputError(
        f"{path} is damaged ({cause}). Restore it from a copy, or move it away to start a new list; "
        "the boards keep working."
    )


def boards_in_use(out: Path) -> dict[str, BoardRecord]:
    return {record.id: record for record in read_records(out) if record.replaced is None}


def add_record(out: Path, new: BoardRecord) -> list[BoardRecord]:
    """Record a flashing, and give the entries that it displaced."""
    records, displaced = [], []
    for old in read_records(out):
        if old.replaced is None and (old.id, old.mac) == (new.id, new.mac):
            continue
        if old.replaced is None and (old.id == new.id or (new.mac is not None and old.mac == new.mac)):
            old.replaced = new.flashed
            displaced.append(old)
        records.append(old)
    text = json.dumps({"v": VERSION, "boards": [record.model_dump() for record in (*records, new)]}, indent=1)
    draft = out / f".{FILE}.{os.getpid()}"
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(out / FILE)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"cannot write {out / FILE}: {error.strerror}. Put that right and flash again.") from error
    return displaced
