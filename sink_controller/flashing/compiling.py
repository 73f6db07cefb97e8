"""Compile with mpy-cross: a node boots at each wake from deep sleep, and must not pay for a compiler."""

import subprocess
import tempfile
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import mpy_cross

from sink_controller.errors import InputError


class Bytecode(bytes):
    """A .mpy file that remembers its source, which the emulator needs to run it on CPython and to time it."""

    name: str
    source: bytes


_COMPILED: dict[bytes, Bytecode] = {}


@lru_cache(maxsize=64)
def compiled(name: str, source: bytes) -> Bytecode:
    with tempfile.TemporaryDirectory() as folder:
        before, after = Path(folder, "in.py"), Path(folder, "out.mpy")
        before.write_bytes(source)
        with mpy_cross.run("-s", name, "-o", after, before, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as job:
            said = job.communicate()[0].decode(errors="replace")
        if job.returncode:
            cause = " ".join(said.replace(str(before), name).split()).removeprefix(
                "Traceback (most recent call last): "
            )
            raise InputError(f"MicroPython cannot compile {name}: {cause}. Rewrite that line in plainer Python.")
        bytecode = Bytecode(after.read_bytes())
    bytecode.name, bytecode.source = name, source
    _COMPILED.setdefault(bytecode, bytecode)
    return bytecode


def with_source(content: bytes) -> bytes:
    """A file that has come over the air is plain bytes. If this process compiled the same, give that instead."""
    return content if isinstance(content, Bytecode) else _COMPILED.get(content, content)


def require_compilable(files: Mapping[str, bytes]) -> None:
    """For the files that a board is to compile itself."""
    for name, content in files.items():
        if name.endswith(".py"):
            compiled(name, content)


def mpy_version(files: Mapping[str, bytes]) -> int:
    """The version of the bytecode, which a board's MicroPython must share."""
    return next(content[1] for name, content in files.items() if name.endswith(".mpy"))
