"""Write a report or an export whole or not at all, and never over a file of another kind."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from sink_controller.errors import InputError


def target_of(out: Path, name: str) -> Path:
    """`--out` may name the file, or a folder for it."""
    return out / name if out.is_dir() or not (out.suffix or out.exists()) else out


@contextmanager
def replacing(path: Path, opening: str) -> Iterator[TextIO]:
    """An earlier file is replaced only if it starts with `opening`, as ours do."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.exists() and not _starts_with(path, opening):
            raise InputError(f"{path} exists, and this command did not write it. Give another --out, or remove it.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another --out.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _starts_with(path: Path, opening: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(opening)) in (b"", opening.encode())
