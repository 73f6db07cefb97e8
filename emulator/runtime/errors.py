"""Makes CPython's exceptions look like a board's, where firmware makes, catches or prints one."""

import binascii
import builtins
import json
import traceback
from collections.abc import Callable
from typing import Any

from ..modules.errno import errorcode

# A board has no others. Among those it lacks are all the subclasses of OSError.
NAMES = (
    "ArithmeticError AssertionError AttributeError BaseException EOFError Exception GeneratorExit ImportError "
    "IndentationError IndexError KeyError KeyboardInterrupt LookupError MemoryError NameError NotImplementedError "
    "OSError OverflowError RuntimeError StopAsyncIteration StopIteration SyntaxError SystemExit TypeError UnicodeError "
    "ValueError ZeroDivisionError"
)
_ON_A_BOARD = frozenset(getattr(builtins, name) for name in NAMES.split())
_ON_THE_HOST = frozenset(kind for kind in vars(builtins).values() if isinstance(kind, type)) - _ON_A_BOARD
_ON_THE_HOST |= {binascii.Error, json.JSONDecodeError}


def os_error(*arguments: Any) -> OSError:
    """The firmware's `OSError(...)`. CPython's own picks a subclass by the host's numbers."""
    error = OSError()
    error.args = arguments
    _number(error)
    return error


def _number(error: OSError) -> None:
    arguments = error.args
    error.errno = number = arguments[0] if arguments else None
    # CPython prints "[Errno n] strerror" if both are set, and else the arguments, which are a board's two forms.
    if type(error) is OSError and len(arguments) < 3 and type(number) is int and number in errorcode:
        error.strerror = ": ".join([errorcode[number], *map(str, arguments[1:])])
    else:
        del error.strerror


def caught(error: Any) -> Any:
    """The exception as a board would have raised it. Its `errno` and `value` are its first argument."""
    if not isinstance(error, BaseException):
        return error
    kind = type(error)
    if kind in _ON_THE_HOST:
        kind = next(base for base in kind.__mro__ if base in _ON_A_BOARD)
        arguments = () if kind is UnicodeError else error.args
        error = (os_error if kind is OSError else kind)(*arguments).with_traceback(error.__traceback__)
    if isinstance(error, OSError) and (kind is OSError or error.errno is None):
        _number(error)
    for name in ("errno", "value"):
        if not hasattr(error, name):
            vars(error)[name] = error.args[0] if error.args else None
    return error


def message(error: BaseException) -> str:
    """What `print` gives for it on a board."""
    if isinstance(error, SyntaxError) and error.filename:
        return error.msg
    if type(error).__str__ is KeyError.__str__:  # CPython quotes the key.
        return BaseException.__str__(error)
    return str(caught(error))


def format_exception(error: BaseException, board_name: Callable[[str], str]) -> str:
    """A traceback in MicroPython's form. It has only the frames of files that have a `board_name`."""
    places = [
        f'  File "{board_name(frame.f_code.co_filename)}", line {line}, in {frame.f_code.co_name}\n'
        for frame, line in traceback.walk_tb(error.__traceback__)
        if board_name(frame.f_code.co_filename)
    ]
    if isinstance(error, SyntaxError) and error.filename:
        places.append(f'  File "{board_name(error.filename)}", line {error.lineno}\n')
    heading = "Traceback (most recent call last):\n" if places else ""
    return f"{heading}{''.join(places)}{type(caught(error)).__name__}: {message(error)}\n"
