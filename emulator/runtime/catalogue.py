"""Which module names firmware may import, and where each comes from."""

from functools import cache
from pathlib import Path

SHIM_FOLDER = Path(__file__).parent.parent / "modules"
SHIM_PACKAGE = "_emulated"
FROZEN_FOLDER = SHIM_FOLDER.with_name("frozen")


@cache
def frozen_files() -> dict[str, bytes]:
    """The source of the Python modules in a stock image, by path in `FROZEN_FOLDER`."""
    paths = sorted(path for path in FROZEN_FOLDER.rglob("*.py") if path != FROZEN_FOLDER / "__init__.py")
    return {path.relative_to(FROZEN_FOLDER).as_posix(): path.read_bytes() for path in paths}


FROZEN_NAMES = frozenset(path.partition("/")[0].removesuffix(".py") for path in frozen_files())
SHIMS = frozenset(
    path.stem for path in SHIM_FOLDER.glob("*.py") if path.stem[0] != "_" or path.stem in ("_asyncio", "_thread")
)
# Python modules of the board's image. They keep state of their own, so each boot loads them afresh.
STATEFUL = frozenset({"_asyncio", "_loop", "_streams", "_waiting", "asyncio", "aioespnow"})
# Built-in modules that a file of the same name does not replace.
FIXED = frozenset(
    {"_asyncio", "_thread", "builtins", "cmath", "esp", "esp32", "gc", "math", "micropython", "network", "sys", "tls"}
    | {"framebuf"}
)
# On the board, and not here.
MISSING = frozenset(
    {"_thread", "apa106", "bluetooth", "btree", "flashbdev", "inisetup", "mip", "neopixel", "ntptime", "requests"}
    | {"socket", "ssl", "tls", "umqtt", "upysh", "urequests", "vfs", "webrepl", "webrepl_setup", "websocket"}
).difference(SHIMS, FROZEN_NAMES)
# The interpreter's own, under the micropython runtime alone.
MICROPYTHON_ONLY = frozenset({"deflate", "platform", "uctypes"})
_PURE = {"array", "binascii", "collections", "errno", "hashlib", "heapq", "io", "json", "re", "struct"}
# Built-in modules that a file would replace, so each import of them searches the path.
SEARCHED = frozenset(_PURE | {"cryptolib", "machine", "os", "platform", "random", "select", "socket", "time"})
# Python modules of the board's image, which only a file in the working folder replaces.
FROZEN = frozenset({"aioespnow", "asyncio", "dht", "ds18x20", "espnow", "onewire"}) | FROZEN_NAMES
# On a named chip these come through a shim that charges for their work.
PRICED = ("binascii", "hashlib", "json")
U_NAMES = {
    "u" + name: name
    for name in _PURE
    | {"asyncio", "bluetooth", "cryptolib", "machine", "os", "platform", "random"}
    | {"select", "socket", "sys", "time", "websocket"}
}
NEVER_SEARCHED = FIXED.union(U_NAMES)
FROZEN_ONLY = [".frozen"]  # With this path, no import looks in the flash.


@cache
def shim_source(name: str) -> bytes:
    return (SHIM_FOLDER / f"{name}.py").read_bytes()


def not_emulated(name: str) -> str:
    return f"the module {name} is not emulated"
