"""Gives firmware a board's 32-bit floats, by making its arithmetic call `float32`. Both interpreters run the same text.

Lines keep their numbers, though an expression of several lines moves to its first. The meter goes first, so that these
calls take no virtual time. Viper, `const` and text given to `exec` stay as they are.
"""

import ast
import math
from collections.abc import Iterator
from copy import deepcopy
from functools import lru_cache
from itertools import accumulate
from typing import Any

from . import float32
from .operations import is_text_or_bytes
from .syntax import parse, parseable

NAME = "__f32__"  # the built-in name under which a runtime offers `float32`
_CONSTANTS = {"e", "pi", "tau"}
_UNTOUCHED = {"const", "__spend__", "__turn__"}
# These give no float, and the compilers know some of them by name.
_WITHOUT_FLOATS = {"range", "super", "len", "print", "str", "bytes", "isinstance"}
_WITHOUT_FLOATS |= {"append", "extend", "items", "keys", "values"}
_ADAPTERS = {
    **{name: "of_math" for name in dir(math) if name[0] != "_"},
    **dict.fromkeys(["int", "divmod", "pow"], "exactly"),
    "round": "of_round",
    "sum": "of_sum",
}
# Their adapter copies the result. Firmware gives such names to its own functions too, so the module must be evident.
_OF_MODULE = {"struct": {"pack", "pack_into", "unpack", "unpack_from"}, "json": {"loads", "load"}}


@lru_cache(maxsize=1024)
def narrowed(source: bytes) -> bytes:
    """Source that does not parse is left as it is, for the interpreter to refuse."""
    try:
        tree = parse(text := parseable(source))
        narrowing = _Narrowing(tree)
        changes = [change for part in _parts(tree) if (change := narrowing.change(part))]
    except (SyntaxError, ValueError, RecursionError):
        return source
    starts = [0, *accumulate(map(len, text.splitlines(keepends=True)))]
    result = bytearray(text)
    for (first, start, last, end), head, expression in sorted(changes, reverse=True):
        lines = "\n" * (last - first - expression.count("\n"))
        result[starts[first - 1] + start : starts[last - 1] + end] = f"{head}({expression}{lines})".encode()
    return bytes(result)


def _parts(node: ast.AST) -> Iterator[ast.AST]:
    """The largest pieces that can be written anew, each in brackets."""
    if any("viper" in ast.unparse(each) for each in getattr(node, "decorator_list", ())):
        return
    for field, content in ast.iter_fields(node):
        for each in content if isinstance(content, list) else [content]:
            if not isinstance(each, ast.AST) or field in ("annotation", "returns", "decorator_list"):
                continue
            if _can_stand_alone(each):
                yield each
            else:
                yield from _parts(each)


def _can_stand_alone(node: ast.AST) -> bool:
    if not isinstance(node, ast.expr):
        return isinstance(node, ast.AugAssign) and hasattr(float32, type(node.op).__name__)
    if isinstance(node, ast.Tuple) and any(isinstance(each, ast.Slice) for each in node.elts):
        return False
    return isinstance(getattr(node, "ctx", ast.Load()), ast.Load) and not isinstance(node, ast.Starred | ast.Slice)


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name(NAME, ast.Load()), name, ast.Load()), list(arguments), [])


def _converters(module: ast.Module) -> Iterator[str]:
    """How this file may spell the functions in `_OF_MODULE`."""
    for library, functions in _OF_MODULE.items():
        spellings = (library, "u" + library)
        owners = set(spellings)  # A star import may bring them.
        for node in ast.walk(module):
            match node:
                case ast.Import(names):
                    owners.update(each.asname for each in names if each.asname and each.name in spellings)
                case ast.ImportFrom(source, names) if source in spellings:
                    yield from functions if names[0].name == "*" else ()
                    yield from (each.asname or each.name for each in names if each.name in functions)
        yield from (f"{owner}.{function}" for owner in owners for function in functions)


class _Narrowing(ast.NodeTransformer):
    def __init__(self, module: ast.Module) -> None:
        self._own = {each.name for each in ast.walk(module) if isinstance(each, ast.FunctionDef)}
        self._converters = set(_converters(module))

    def change(self, node: Any) -> tuple[tuple[int, int, int, int], str, str] | None:
        """Where the piece stands, and what is to stand there: before the brackets, and in them."""
        span = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
        if isinstance(node, ast.AugAssign):
            target, operand = self._split(node.target, _has_calls(node.value))
            result = _call("Aug" + type(node.op).__name__, operand, self.visit(node.value))
            return span, f"{ast.unparse(target)} = ", ast.unparse(result)
        before = ast.dump(node)
        node = self.visit(node)
        return None if ast.dump(node) == before else (span, "", ast.unparse(node))

    def _split(self, target: Any, may_move: bool) -> tuple[ast.expr, ast.expr]:
        """The target of `+=` to write and to read. Where a call could make them differ, the reading holds its parts."""
        operand = deepcopy(target)
        for field in ("value", "slice"):
            part = getattr(target, field, None)
            if isinstance(part, ast.expr):
                is_held = not isinstance(part, ast.Slice | ast.Constant) and (may_move or _has_calls(part))
                held, part = ast.Name(f"_held_{field}", ast.Load()), self.visit(part)
                setattr(operand, field, ast.NamedExpr(held, part) if is_held else part)
                setattr(target, field, held if is_held else part)
        return target, operand

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(float32.value(node.value)) if type(node.value) is float else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        name, is_plain = type(node.op).__name__, is_text_or_bytes(node.left) or is_text_or_bytes(node.right)
        self.generic_visit(node)
        return _call(name, node.left, node.right) if hasattr(float32, name) and not is_plain else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """It matters only between a float and an integer too large for one."""
        name, operands = type(node.ops[0]).__name__, [node.left, *node.comparators]
        is_plain = any(is_text_or_bytes(each) or _is_exact(each) for each in operands)
        self.generic_visit(node)
        if len(operands) == 2 and hasattr(float32, name) and not is_plain:
            return _call(name, node.left, node.comparators[0])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
        if name in _UNTOUCHED:
            return node
        is_method, is_plain = isinstance(node.func, ast.Attribute), is_text_or_bytes(node)
        is_converter = ast.unparse(node.func) in self._converters
        self.generic_visit(node)
        adapter = None if name in self._own and not is_method else _ADAPTERS.get(name)
        if is_method and adapter:
            adapter = "of_math" if name in dir(math) else None
        if adapter := "exactly" if is_converter else adapter:
            node.func = _call(adapter, node.func)
        return node if is_plain or name in _WITHOUT_FLOATS else _call("value", node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """It may read an array of floats, or a library's tuple."""
        self.generic_visit(node)
        return (
            _call("value", node) if isinstance(node.ctx, ast.Load) and not isinstance(node.slice, ast.Slice) else node
        )

    def visit_Attribute(self, node: ast.Attribute | ast.Name) -> ast.AST:
        self.generic_visit(node)
        name = node.id if isinstance(node, ast.Name) else node.attr
        return _call("value", node) if name in _CONSTANTS and isinstance(node.ctx, ast.Load) else node

    visit_Name = visit_Attribute


def _has_calls(node: ast.AST) -> bool:
    return any(isinstance(each, ast.Call | ast.Await) for each in ast.walk(node))


def _is_exact(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and not (isinstance(node.value, int | float) and abs(node.value) >= 1 << 24)
