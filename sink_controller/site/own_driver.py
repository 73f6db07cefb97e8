"""Check a user's driver against the calls that a board will make. It is MicroPython, so it is read and never run."""

import ast
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..text import suggestion


class Call(NamedTuple):
    """How node_firmware/drivers/own.py will call the driver's functions."""

    first: str  # what its one positional argument is
    keywords: tuple[str, ...]
    starts: bool  # whether it calls `start` before `read`


def checked_source(path: Path, call: Call, where: str) -> bytes:
    """As UTF-8, with no byte order mark. `where` begins the message of an error."""
    try:
        tree = ast.parse(source := path.read_bytes().decode("utf-8-sig").encode())
    except OSError as error:
        raise InputError(f"{where} cannot be read: {error.strerror}. Correct its path.") from error
    except SyntaxError as error:
        raise InputError(f"{where} has an error in line {error.lineno or 1}: {error.msg}. Correct it.") from error
    except ValueError as error:
        raise InputError(f"{where} is not UTF-8 text. Save it as UTF-8.") from error
    functions = {each.name: each for each in tree.body if isinstance(each, ast.FunctionDef)}
    parameters = ", ".join([call.first, *call.keywords])
    purposes = {"read": "returns what it has measured"}
    if call.starts:
        purposes["start"] = "begins the conversion; or remove convert_ms"
    for name, purpose in purposes.items():
        if name not in functions:
            raise InputError(f"{where} has no function {name}. Add `def {name}({parameters}):`, which {purpose}.")
        if fault := _mismatch(functions[name], call):
            raise InputError(f"{where} has a function {name} that {fault}")
    return source


def has_uncalled_start(source: bytes) -> bool:
    """Whether it has a function `start` that it does not use itself."""
    tree = ast.parse(source)
    is_defined = any(isinstance(each, ast.FunctionDef) and each.name == "start" for each in tree.body)
    return is_defined and not any(isinstance(each, ast.Name) and each.id == "start" for each in ast.walk(tree))


def _mismatch(function: ast.FunctionDef, call: Call) -> str | None:
    if function.decorator_list:  # That may give it other parameters.
        return None
    given = function.args
    positional = [each.arg for each in (*given.posonlyargs, *given.args)]
    if not positional and not given.vararg:
        return f"takes no argument. Give it a first one, for its {call.first}."
    if positional and positional[0] in call.keywords:
        return f"would get {positional[0]} twice, since its first argument is its {call.first}. Rename that argument."
    named = positional[1:] + [each.arg for each in given.kwonlyargs]
    if not given.kwarg and (strays := [key for key in call.keywords if key not in named]):
        cure = suggestion(strays[0], named) or " Add that argument, or remove the key from the entry."
        return f"takes no argument {strays[0]}.{cure}"
    required = positional[1 : len(positional) - len(given.defaults)]
    required += [each.arg for each, default in zip(given.kwonlyargs, given.kw_defaults, strict=True) if default is None]
    if missing := [name for name in required if name not in call.keywords]:
        key = missing[0] if call.first == "bus" and missing[0] in ("address", "pin") else f"settings.{missing[0]}"
        return f"needs {missing[0]}. Add {key} to the entry, or give the argument a default."
    return None
