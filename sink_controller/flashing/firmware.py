"""The firmware as a board holds it: packed, compiled, and with a `main.py` that starts it."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import node_firmware
from sink_controller.errors import InputError

from .compiling import compiled, require_compilable
from .definitions import Symbol
from .packing import pack

PREFIX = "wsn3d_"  # of every packed file on a board
_RUN = Symbol("main", "run")


def firmware_sources() -> dict[str, bytes]:
    """By module name."""
    return {path.stem: path.read_bytes() for path in sorted(Path(node_firmware.__file__).parent.glob("*.py"))}


def program_files(sources: Mapping[str, bytes], name: str, entry: Sequence[Symbol]) -> dict[str, bytes]:
    """By path. The `main.py` calls the first of `entry`, with the others as its arguments."""
    first, *others = names = [symbol.name for symbol in entry]
    packs = pack(sources, entry, PREFIX + name)
    main = f"from {PREFIX}{name} import {', '.join(names)}\n{first}({', '.join(others)})\n"
    try:
        bytecode = {path.removesuffix(".py") + ".mpy": compiled(path, source) for path, source in packs.items()}
    except InputError:
        # Nobody can find a line of the pack. Compiling each file takes a process, so that waits for a failure.
        require_compilable({f"{module}.py": source for module, source in sources.items()})
        raise
    return {**bytecode, "main.py": main.encode()}


def role_files(sources: Mapping[str, bytes], role: str) -> dict[str, bytes]:
    """`role` is "node" or "gateway"."""
    return program_files(sources, role, (_RUN, Symbol(role, role.title())))


@cache
def installed_files(role: str) -> Mapping[str, bytes]:
    return role_files(firmware_sources(), role)


def firmware_digest() -> str:
    """One for nodes and gateways alike, which changes with the bytecode of either."""
    contents = (content for role in ("node", "gateway") for _, content in sorted(installed_files(role).items()))
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]
