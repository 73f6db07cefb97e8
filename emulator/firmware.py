"""From what a user names as firmware to the files on a board."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

from sink_controller.errors import InputError

from .board.flash import BLOCK_BYTES, BLOCKS

Folder = str | os.PathLike[str]
# In a mapping, bytes and str are a file's content, and a Path is a file or folder of the host.
Image = Folder | Mapping[str, bytes | str | os.PathLike[str]]
Firmware = Image | Callable[[str], Image]

_SKIPPED_FOLDERS = {"__pycache__", "node_modules"}


class HostFile(bytes):
    """A file's content that remembers where it came from, for debuggers and coverage."""

    path: str


def _read_file(path: Path) -> HostFile:
    content = HostFile(path.read_bytes())
    content.path = os.path.abspath(path)
    return content


class Library:
    """Reads each host file or folder once, so that the boards of a fleet share its bytes."""

    def __init__(self) -> None:
        self._read: dict[Path, dict[str, bytes]] = {}

    def files(self, firmware: Firmware, board_id: str) -> dict[str, bytes]:
        image = firmware(board_id) if callable(firmware) else firmware
        files: dict[str, bytes] = {}
        if isinstance(image, Mapping):
            for name, content in image.items():
                if isinstance(content, os.PathLike):
                    found = self._host(Path(content))
                    files |= {f"{name}/{inner}".strip("/"): data for inner, data in found.items()}
                else:
                    files[name.strip("/")] = _as_bytes(content)
        elif Path(image).is_file():
            raise InputError(f"{image} is a file. Give the folder that holds the firmware's main.py.")
        else:
            files = self._host(Path(image))
        if "main.py" not in files and "boot.py" not in files:
            where = f"the firmware of board {board_id}" if isinstance(image, Mapping) else image
            raise InputError(f"{where} has no main.py or boot.py, so a board would run nothing. Add one.")
        return files

    def _host(self, path: Path) -> dict[str, bytes]:
        if path not in self._read:
            try:
                self._read[path] = _read_folder(path) if path.is_dir() else {"": _read_file(path)}
            except OSError as error:
                raise InputError(
                    f"cannot read the firmware at {error.filename or path}: {error.strerror}. Check the path."
                ) from error
        return self._read[path]


def _as_bytes(content: bytes | str) -> bytes:
    if isinstance(content, bytes):
        return content  # as it is, since compiled firmware carries its source
    return content.encode() if isinstance(content, str) else bytes(content)


def _read_folder(root: Path) -> dict[str, bytes]:
    def refuse(error: OSError) -> None:
        raise error

    files: dict[str, bytes] = {}
    room = BLOCKS * BLOCK_BYTES
    for folder, inner, names in os.walk(root, onerror=refuse, followlinks=True):
        inner[:] = sorted(
            name
            for name in inner
            if not (name.startswith(".") or name in _SKIPPED_FOLDERS or Path(folder, name, "pyvenv.cfg").exists())
        )
        for path in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if not path.is_file():
                continue
            room -= path.stat().st_size
            if room < 0:
                raise InputError(
                    f"{root} holds more than a board's 2 MB of flash (reached at {path.name}). "
                    "Give a folder with only the firmware in it."
                )
            files[path.relative_to(root).as_posix()] = _read_file(path)
    return files
