"""Compiles firmware for CPython as MicroPython would read it (see `syntax` and `operations`), with two guards.

- Loops draw on `__fuel__`, and call `__spin__` when it runs out, so that no loop can stop virtual time.
- No handler catches `__fatal__`, and `finally` blocks and `__exit__` ask `__alive__` first: a board without power
  runs no code, and firmware cannot swallow the host's Ctrl-C.

The meter's `__turn__` is written out in place, to spare a call.
The compiler also marks the classes that may serve another boot: see `reuse`.
"""

import ast
import hashlib
import re
import warnings
from functools import lru_cache
from types import CodeType
from typing import Any

from ..board.cpu import SLICE_BLOCKS
from . import errors, lenient
from .coroutines import as_generators
from .operations import Operations
from .syntax import ENDLESS_ITERATORS, Declarations, Transformer, call, helper, parse, parseable, placed

_EXITS = {"__exit__", "__aexit__"}
_METER_NAMES = {"__spend__", "__count__", "__charges__"}
_HELPERS = lenient.HELPERS | {"caught": errors.caught, "os_error": errors.os_error}
_MAY_OUTLIVE = re.compile(rb"yield|await|async|exec|eval|__del__")
_PLAIN_DECORATORS = {"property", "staticmethod", "classmethod"}


@lru_cache(maxsize=1024)
def compile_firmware(source: bytes, filename: str, board_path: str = "", is_rewritten: bool = False) -> CodeType:
    """`filename` is what the host's tools see. Text that `is_rewritten` has the user's lines, but not their columns."""
    tree = _Guards(True).visit(_read(source, filename))
    _mark_reusable_classes(tree, f"{filename}:{hashlib.sha256(source).hexdigest()}")
    tree = Operations(tree).visit(tree)
    if tree.body:
        # Coverage would take the board's path for the host's, if it were set before the module starts.
        at = sum(isinstance(each, ast.ImportFrom) and each.module == "__future__" for each in tree.body)
        tree.body = tree.body[bool(at and ast.get_docstring(tree)) :]
        naming = ast.Assign([ast.Name("__file__", ast.Store())], ast.Constant(board_path or filename))
        tree.body.insert(at, placed(naming, tree.body[0]))
    return _compiled(_Rewritten().visit(tree) if is_rewritten else tree, filename, "exec")


@lru_cache(maxsize=256)
def compile_text(source: bytes, filename: str, mode: str) -> CodeType:
    """For `exec` and `eval`. Their loops take no time, as under the micropython runtime."""
    tree = _Guards(False).visit(_read(source.lstrip(b" \t") if mode == "eval" else source, filename, mode))
    return _compiled(Operations(tree).visit(tree), filename, mode)


@lru_cache(maxsize=256)
def compile_shim(source: bytes, filename: str) -> CodeType:
    return _compiled(_read(source, filename), filename, "exec")


def _read(source: bytes, filename: str, mode: str = "exec") -> Any:
    tree = parse(parseable(source), filename, mode)
    if b"async" in source or b"await" in source:
        tree = as_generators(tree)
    return _Errors().visit(Declarations(source, filename).visit(tree))


def _compiled(tree: Any, filename: str, mode: str) -> CodeType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return linked(compile(tree, filename, mode, dont_inherit=True), _HELPERS)


def linked(code: CodeType, objects: dict[str, object]) -> CodeType:
    """A copy in which the helpers of those names are those objects."""
    by_placeholder = {helper(name).value: each for name, each in objects.items()}

    def link(each: Any) -> Any:
        if isinstance(each, CodeType):
            return each.replace(co_consts=tuple(map(link, each.co_consts)))
        return by_placeholder.get(each, each) if isinstance(each, str) else each

    result: CodeType = link(code)
    return result


class _Rewritten(Transformer):
    def visit(self, node: Any) -> Any:
        if hasattr(node, "col_offset"):
            node.col_offset = node.end_col_offset = -1
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return helper(node.id) if node.id in _METER_NAMES else node


@lru_cache(maxsize=1024)
def may_outlive_its_boot(source: bytes) -> bool:
    """Whether the collector may run some of this code later, such as the `finally` of a generator."""
    for node in ast.walk(parse(parseable(source))) if _MAY_OUTLIVE.search(source) else ():
        match node:
            case ast.Yield() | ast.YieldFrom() | ast.Await() | ast.AsyncFunctionDef():
                return True
            case ast.Name("exec" | "eval" | "execfile") | ast.Constant("__del__"):
                return True
    return False


def _mark_reusable_classes(module: ast.Module, identity: str) -> None:
    statements, module.body = module.body, []
    for node in statements:
        if isinstance(node, ast.ClassDef) and not (node.bases or node.keywords or node.decorator_list):
            charges = [each for each in node.body if _is_charge(each)]
            members = [each for each in node.body if each not in charges]
            if members and all(map(_is_fixed_member, members)):
                module.body += charges  # The board pays for the class whether or not it is made.
                node.body = members
                node.keywords = [placed(ast.keyword("__reusable__", ast.Constant(f"{identity}:{node.lineno}")), node)]
        module.body.append(node)


def _is_charge(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(ast.Call(ast.Name("__spend__"))):
            return True
    return False


def _is_fixed_member(statement: ast.stmt) -> bool:
    """Whether it has no effect outside its class, depends on no variable, and makes nothing that can change."""
    match statement:
        case ast.FunctionDef(args=arguments, decorator_list=decorators):
            defaults = filter(None, [*arguments.defaults, *arguments.kw_defaults])
            return all(map(_is_constant, defaults)) and set(map(ast.unparse, decorators)) <= _PLAIN_DECORATORS
        case ast.Assign([ast.Name()], value) | ast.Expr(value):
            return _is_constant(value)
    return isinstance(statement, ast.Pass)


def _is_constant(value: ast.expr) -> bool:
    parts = ast.Constant | ast.Tuple | ast.Load | ast.UnaryOp | ast.unaryop | ast.BinOp | ast.operator
    return all(isinstance(node, parts) for node in ast.walk(value))


def _statement(text: str, place: ast.AST) -> Any:
    statement = ast.parse(text).body[0]
    for node in ast.walk(statement):
        ast.copy_location(node, place)
    return statement


class _Errors(Transformer):
    """Brings each exception that code makes or is given to `errors`."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id == "OSError":
            node.func = ast.copy_location(helper("os_error"), node.func)
        return self.generic_visit(node)

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        if node.name:
            node.body.insert(0, _adapting(node.name, node))
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if node.name in _EXITS and len(node.args.args) == 4:
            node.body.insert(0, _adapting(node.args.args[2].arg, node.body[0]))
        return self.generic_visit(node)


def _adapting(name: str, place: ast.AST) -> ast.stmt:
    return placed(ast.Assign([ast.Name(name, ast.Store())], call("caught", ast.Name(name, ast.Load()))), place)


class _Guards(Transformer):
    def __init__(self, has_fuel: bool) -> None:
        self._has_fuel = has_fuel

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.generic_visit(node)
        if node.name in _EXITS:
            node.body.insert(0, _statement("if not __alive__(): return", node.body[0]))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("__turn__"), [ast.Constant(int(steps))]):
                text = f"__spend__({steps}) or __count__(__charges__) >= {SLICE_BLOCKS} and __compute__()"
                turn: ast.expr = _statement(text, node).value
                return turn
        return self.generic_visit(node)

    def visit_While(self, node: ast.While | ast.For) -> ast.AST:
        self.generic_visit(node)
        if self._has_fuel:
            node.body.insert(0, _statement("if __fuel__(): __spin__()", node))
        return node

    def visit_For(self, node: ast.For) -> ast.AST:
        match node.iter:
            case ast.Call(ast.Name(name)) if name in ENDLESS_ITERATORS:
                return self.visit_While(node)
        return self.generic_visit(node)

    def visit_Try(self, node: ast.Try) -> ast.AST:
        self.generic_visit(node)
        if node.handlers:
            node.handlers[:0] = _statement("try: pass\nexcept __fatal__: raise", node.handlers[0]).handlers
        if node.finalbody:
            alive = _statement("if __alive__(): pass", node.finalbody[0])
            alive.body, node.finalbody = node.finalbody, [alive]
        return node
