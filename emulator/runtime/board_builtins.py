"""The built-in names of a board, for firmware on CPython. Those that need the board are added by `cpython`."""

import builtins
import inspect
import math
import sys
from collections.abc import Callable
from types import CodeType
from typing import Any

from . import errors
from .compiler import compile_text
from .lenient import buffer

_AS_ON_THE_HOST = (
    "Ellipsis NotImplemented abs all any bin bool bytearray bytes callable chr classmethod complex delattr dict dir "
    "divmod enumerate filter float frozenset getattr globals hasattr hash hex id int isinstance issubclass iter len "
    "list locals map max memoryview min next object oct ord pow property range reversed set setattr slice sorted "
    "staticmethod str sum super tuple type zip __debug__ "
)


def _repr(value: Any, /) -> str:
    if isinstance(value, BaseException) and type(value).__repr__ is BaseException.__repr__:
        return f"{type(errors.caught(value)).__name__}{value.args!r}"
    if type(value) in (list, tuple) and any(isinstance(each, BaseException) for each in value):
        items = ", ".join(map(_repr, value))  # such as the results of `asyncio.gather`
        return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
    return repr(value)


def shown(value: Any) -> str:
    """What `print` writes for it."""
    if type(value) in (list, tuple):
        return _repr(value)
    return errors.message(value) if isinstance(value, BaseException) else str(value)


def _round(value: Any, digits: Any = None, /) -> Any:
    """A board scales a float first, which may move it across the half."""
    if digits is None or not isinstance(value, float):
        return round(value, digits)
    scale = 10.0**digits
    return math.copysign(round(value * scale), value) / scale if math.isfinite(value * scale) else value


def _compile(source: Any, filename: str, mode: str, *_: Any) -> CodeType:
    return compile_text(bytes(buffer(source)), f"<{filename}>", mode)


def _evaluator(mode: str) -> Callable[..., Any]:
    def evaluate(source: Any, names: Any = None, own_names: Any = None, /) -> Any:
        caller = sys._getframe(1)
        if names is None:
            names = caller.f_globals
            # A function's variables have no names on a board, so the text sees and sets the module's.
            if own_names is None and not caller.f_code.co_flags & inspect.CO_OPTIMIZED:
                own_names = caller.f_locals
        if not isinstance(names, dict):
            raise TypeError("globals must be a dict")
        names.setdefault("__builtins__", caller.f_builtins)
        code = source if isinstance(source, CodeType) else compile_text(bytes(buffer(source)), "<string>", mode)
        return eval(code, names, own_names)

    return evaluate


def _execfile(path: str, names: Any = None, own_names: Any = None, /) -> None:
    caller = sys._getframe(1)
    with caller.f_builtins["open"](path, "rb") as file:
        code = _compile(file.read(), path, "exec")
    names = caller.f_globals if names is None else names
    names.setdefault("__builtins__", caller.f_builtins)
    exec(code, names, own_names)


def _help(*_: object) -> None:
    raise NotImplementedError("help is not emulated")


BUILTINS: dict[str, Any] = {name: getattr(builtins, name) for name in (_AS_ON_THE_HOST + errors.NAMES).split()} | {
    "compile": _compile,
    "const": lambda value: value,
    "eval": _evaluator("eval"),
    "exec": _evaluator("exec"),
    "execfile": _execfile,
    "help": _help,
    "repr": _repr,
    "round": _round,
    "ViperTypeError": type("ViperTypeError", (TypeError,), {}),
    # The firmware's own, apart from those that end the host.
    "KeyboardInterrupt": type("KeyboardInterrupt", (BaseException,), {"__module__": "builtins"}),
    "SystemExit": type("SystemExit", (BaseException,), {"__module__": "builtins"}),
}
