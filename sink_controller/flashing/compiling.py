"""Compile the firmware with mpy-cross: a node boots at each wake from deep sleep, and must not pay for a compiler."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from sink_controller.errors import InputError, require


def compiled(files: Mapping[str, bytes | Path]) -> dict[str, bytes]:
    """What a board holds, by path. Folders become bytecode; the rest stays as it is, once it is known to compile."""
    result = {}
    for name, content in files.items():
        if isinstance(content, Path) and content.is_dir():
            for source in sorted(content.rglob("*.py")):
                path = f"{name}/{source.relative_to(content).as_posix()}"
                result[path.removesuffix(".py") + ".mpy"] = _bytecode(path, source.read_bytes())
        else:
            result[name] = content.read_bytes() if isinstance(content, Path) else content
            if name.endswith(".py"):
                _bytecode(name, result[name])
    return result


def mpy_version(files: Mapping[str, bytes]) -> int:
    """The version of the bytecode, which a board's MicroPython must share."""
    return next(content[1] for name, content in files.items() if name.endswith(".mpy"))


def _bytecode(name: str, source: bytes) -> bytes:
    mpy_cross = require("mpy_cross", "flash", "Flashing")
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
        return after.read_bytes()
