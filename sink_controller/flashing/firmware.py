"""The firmware as a board holds it: packed, compiled, and with a `main.py` that starts it."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path

import node_firmware
from node_firmware.update_files import LIBRARY
from sink_controller.errors import InputError

from .compiling import compiled, require_compilable
from .definitions import Symbol
from .driver_pack import driver_pack
from .packing import pack
from .shortening import names_to_keep, shortened

PREFIX = "wsn3d_"  # of every packed file on a board
ROLES = ("node", "gateway")
_RUN = Symbol("main", "run")
# By role and by name: the packs that the firmware loads with `heap.borrow`, and their entry points.
_BORROWED = {
    "node": {
        "repair": [Symbol("repair", "next_readings")],
        "update": [Symbol("node_update", name) for name in ("take_offer", "try_firmware", "take_pins_back")],
    },
    "gateway": {"update": [Symbol("gateway_update", "Updater")]},
}

Firmware = Mapping[str, Mapping[str, bytes]]  # by role, and then by path


def firmware_sources(folder: Path | None = None) -> dict[str, bytes]:
    """By module name, and a driver as `drivers/NAME`. The folder is laid out as the installed one, its default, is."""
    folder = folder or Path(node_firmware.__file__).parent
    paths = sorted([*folder.glob("*.py"), *folder.glob("drivers/*.py")])
    return {path.relative_to(folder).with_suffix("").as_posix(): path.read_bytes() for path in paths}


_names_to_keep = lru_cache(maxsize=4)(names_to_keep)


def _compiled_packs(sources: Mapping[str, bytes], name: str, exports: Sequence[Symbol]) -> dict[str, bytes]:
    packs = pack(sources, exports, PREFIX + name)
    try:
        kept = _names_to_keep(tuple(sources.values()))
        return {path[:-3] + ".mpy": compiled(path, shortened(source, kept)) for path, source in packs.items()}
    except (InputError, SyntaxError):
        # Nobody can find a line of the pack. Compiling each file takes a process, so that waits for a failure.
        require_compilable({f"{module}.py": source for module, source in sources.items()})
        raise


def program_files(sources: Mapping[str, bytes], name: str, entry: Sequence[Symbol]) -> dict[str, bytes]:
    """By path. The `main.py` calls the first of `entry`, with the others as its arguments."""
    first, *others = names = [symbol.name for symbol in entry]
    main = f"from {PREFIX}{name} import {', '.join(names)}\n{first}({', '.join(others)})\n"
    return {**_compiled_packs(sources, name, entry), "main.py": main.encode()}


def role_files(sources: Mapping[str, bytes], role: str) -> dict[str, bytes]:
    """All that an update of the firmware replaces. `role` is "node" or "gateway"."""
    files = driver_pack(sources, PREFIX + "drivers") if role == "node" else {}
    for name, exports in _BORROWED[role].items():
        files |= _compiled_packs(sources, name, exports)
    return files | program_files(sources, role, (_RUN, Symbol(role, role.title())))


@cache
def installed_files(role: str) -> Mapping[str, bytes]:
    return role_files(firmware_sources(), role)


@cache
def loader_files() -> Mapping[str, bytes]:
    return _compiled_packs(firmware_sources(), "loader", [Symbol("loader", "run")])


def as_flashed(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Each entry of the root slows every wake, so the packs that few wakes load go into a folder."""
    rare = {f"{PREFIX}{name}.mpy" for name in ("drivers", "loader", "node_more", "repair", "update")}
    return {f"{LIBRARY}/{path}".lstrip("/") if path in rare else path: content for path, content in files.items()}


def firmware_of(folder: Path | None = None) -> Firmware:
    """Of a folder that is laid out as `node_firmware` is, or by default the installed one."""
    if folder is None:
        return {role: installed_files(role) for role in ROLES}
    if not (folder / "main.py").is_file():
        raise InputError(f"{folder} has no main.py. Give a folder that is laid out as node_firmware is.")
    return {role: role_files(firmware_sources(folder), role) for role in ROLES}


def firmware_digest(firmware: Firmware | None = None) -> str:
    """One for nodes and gateways alike, which changes with the bytecode of either."""
    firmware = firmware or firmware_of()
    contents = (content for role in ROLES for _, content in sorted(firmware[role].items()))
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]
