"""Name the user's file that hides one of our packages.

`emulator` and `node_firmware` are likely names in a firmware project, and Python looks in the project first. We never
load ours in place of the user's, because the user's own imports would then get the wrong module without a word.
"""

import importlib
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

PACKAGES = ("emulator", "sink_controller", "node_firmware")
ROOT = Path(__file__).resolve().parent.parent


def require_unshadowed(packages: Iterable[str] = PACKAGES) -> None:
    """Raises ImportError. It runs none of the user's code."""
    for name in packages:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = (spec := find_spec(name)) and spec.origin
        if origin and (file := Path(origin)).resolve().parent != ROOT / name:
            in_the_way = file.parent if file.stem == "__init__" else file
            raise ImportError(
                f"{in_the_way} hides wsn3d's own package `{name}`. Rename it, or move it to a folder that is not on "
                "Python's path.",
                name=name,
                path=str(file),
            )


def load(module: str) -> ModuleType:
    """Import one of our modules for the public API."""
    require_unshadowed(["sink_controller"] if module.startswith("sink_controller.") else PACKAGES[:2])
    try:
        return importlib.import_module(module)
    except Exception:
        # The user's `node_firmware` is blamed only now, since a `Fleet` works beside it.
        require_unshadowed()
        raise
