"""Changes to source that make the unix port run it as a board would. Lines keep their numbers."""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache

from ..modules.errno import errorcode
from .syntax import ENDLESS_ITERATORS, parse, parseable

_NUMBERS = {name: number for number, name in errorcode.items()}

_Edit = tuple[int, int, bytes, bytes]  # line, byte in that line, the text there, and what replaces it


def _edited(source: bytes, edits_of: Callable[[ast.AST], Iterator[_Edit]]) -> bytes:
    """Source that does not parse is left as it is, for the interpreter to refuse."""
    try:
        tree = parse(text := parseable(source))
    except (SyntaxError, ValueError, RecursionError):
        return source
    lines = text.splitlines(keepends=True)
    for number, column, old, new in sorted((edit for node in ast.walk(tree) for edit in edits_of(node)), reverse=True):
        line = lines[number - 1]
        if line.startswith(old, column):  # Python 3.11 misplaces what is inside some f-strings.
            lines[number - 1] = line[:column] + new + line[column + len(old) :]
    return b"".join(lines)


def _errno_edits(node: ast.AST) -> Iterator[_Edit]:
    match node:
        case ast.Attribute(ast.Name("errno"), name, ast.Load()) if name in _NUMBERS:
            yield node.lineno, node.col_offset, f"errno.{name}".encode(), f"({_NUMBERS[name]})".encode()


@lru_cache(maxsize=1024)
def with_board_errno(source: bytes) -> bytes:
    """The compiler puts a number in place of `errno.ETIMEDOUT`, and the unix port's is the host's."""
    return _edited(source, _errno_edits) if b"errno." in source else source


def _wrapped(node: ast.expr, before: bytes, after: bytes) -> Iterator[_Edit]:
    yield node.lineno, node.col_offset, b"", before
    yield node.end_lineno or 0, node.end_col_offset or 0, b"", after


def _fuel_edits(node: ast.AST) -> Iterator[_Edit]:
    match node:
        case ast.While(test):
            yield from _wrapped(test, b"(", b") and __fuel__()")
        case ast.For(iter=ast.Call(ast.Name(name)) as iterator) if name in ENDLESS_ITERATORS:
            yield from _wrapped(iterator, b"(_ for _ in ", b" if __fuel__())")


@lru_cache(maxsize=1024)
def with_fuel(source: bytes) -> bytes:
    """Loops count their turns, as on CPython. The signal that finds a spinning loop reaches only the main thread."""
    return _edited(source, _fuel_edits)
