"""The errors that users are meant to read."""

import importlib
from types import ModuleType


class InputError(Exception):
    """Bad input. The message names the file, the row or key, and the cure; commands print it and exit 2."""


def require(module: str, extra: str, job: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{job} needs {module}, which is not installed. "
            f'In a clone of wsn3d, run: pip install ".[{extra}]" (the extra wsn3d[{extra}])'
        ) from error
