"""The probe as its two boards get it."""

from functools import cache
from pathlib import Path

import node_firmware.probe
from node_firmware.probe.messages import SLEEP_MS

from ..compiling import compiled
from ..definitions import Symbol
from ..firmware import PREFIX, installed_files
from ..packing import pack

_NAME = PREFIX + "probe"
SLEEPER_FILE = _NAME + ".mpy"
PADDING_FOLDER = _NAME + ".pad"
_NODE_FILE = PREFIX + "node.mpy"
_PAIR_S = 2 * SLEEP_MS / 1000 + 1.5  # a sleep of each kind, with the boot and the talk between them


def sleeps_in(minutes: float) -> int:
    """Of each kind."""
    return round(minutes * 60 / _PAIR_S)


def _packed(module: str, function: str) -> bytes:
    sources = {path.stem: path.read_bytes() for path in Path(node_firmware.probe.__file__).parent.glob("*.py")}
    return pack(sources, [Symbol(module, function)], _NAME)[_NAME + ".py"]


def witness_program(sleeper_id: bytes, sleeps: int) -> bytes:
    """Source to run at the REPL, so that the witness's files stay untouched."""
    return _packed("witness", "lead") + f"\nlead({sleeper_id!r}, {sleeps})\n".encode()


@cache
def sleeper_files() -> dict[str, bytes]:
    """In the order of writing. Up to the moment at which it is timed, the board boots as a node does."""
    node = installed_files("node")
    *loading, _call = node["main.py"].splitlines(keepends=True)
    # Unlike `time`, the name `utime` is not searched for in the file system.
    timing = f"import utime\nt=utime.time_ns()\nfrom {_NAME} import serve\nserve(t)\n".encode()
    files = {
        SLEEPER_FILE: compiled(_NAME + ".py", _packed("sleeper", "serve")),
        _NODE_FILE: node[_NODE_FILE],
    }
    # Each entry of the root slows a wake, and each folder too. A node has its settings, its library and its log, where
    # the sleeper has its program, the folder with the board's own files, and this one.
    files[f"{PADDING_FOLDER}/0"] = b""
    return files | {"main.py": b"".join(loading) + timing}
