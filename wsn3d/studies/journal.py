"""The finished cases of a study, a line each, so that an interrupted one goes on where it stopped."""

import json
import os
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError

NAME = "cases.jsonl"
_TYPES = {"v": int, "study": str, "case": str, "fingerprint": str, "result": dict}


class Journal:
    def __init__(self, folder: Path, study: str) -> None:
        self.path, self._study = folder / NAME, study
        self.entries: dict[str, dict[str, Any]] = {}  # by case
        # A last line without its end was cut off by a crash; that case runs again.
        *lines, self._torn = self.path.read_bytes().split(b"\n") if self.path.exists() else [b""]
        for number, line in enumerate(lines, 1):
            if line.strip():
                entry = self._parse(line, number)
                self.entries[entry["case"]] = entry

    def _parse(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if isinstance(entry, dict) and entry.get("v", 1) != 1:
            raise InputError(f"{self.path} is of version {entry['v']}, but this wsn3d reads 1. Give another --out.")
        if not isinstance(entry, dict) or {key: type(value) for key, value in entry.items()} != _TYPES:
            raise InputError(f"{self.path}, line {number}: not a finished case. Remove it, or give another --out.")
        if entry["study"] != self._study:
            raise InputError(f"{self.path.parent} holds results of `wsn3d {entry['study']}`. Give another --out.")
        return entry

    def keep(self, cases: set[str]) -> None:
        """Drop every other case. Call it before the first `add`."""
        if self._torn or not cases >= set(self.entries) or not self.path.exists():
            self.entries = {case: entry for case, entry in self.entries.items() if case in cases}
            draft = self.path.with_suffix(".part")
            draft.write_text("".join(json.dumps(entry) + "\n" for entry in self.entries.values()), encoding="utf-8")
            draft.replace(self.path)

    def add(self, case: str, fingerprint: str, result: dict[str, Any]) -> None:
        entry = {"v": 1, "study": self._study, "case": case, "fingerprint": fingerprint, "result": result}
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
            file.flush()
            os.fsync(file.fileno())
        self.entries[case] = entry
