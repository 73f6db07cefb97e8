"""Compiles firmware for CPython as MicroPython would read it, with two guards worked in.

- Annotations are dropped, and `const` names are folded into the code.
- Loops draw on `__fuel__`, and call `__spin__` when it runs out, so that no loop can stop virtual time.
- No handler catches `__fatal__`, and `finally` blocks and `__exit__` ask `__alive__` first: a board without power
  runs no code, and firmware cannot swallow the host's Ctrl-C.

The meter's `__turn__` is written out in place, to spare a call.
The compiler also marks the classes that may serve another boot: see `reuse`.
"""

import ast
import hashlib
import warnings
from functools import lru_cache
from types import CodeType
from typing import Any, TypeVar

from ..board.cpu import SLICE_BLOCKS
from .coroutines import as_generators

_Node = TypeVar("_Node", bound=ast.AST)
_Function = TypeVar("_Function", ast.FunctionDef, ast.AsyncFunctionDef)

_ENDLESS_ITERATORS = {"range", "iter"}
_FINALISERS = {"__exit__", "__aexit__", "__del__"}
_PLACEHOLDERS = {name: f"\0{name}" for name in ("__spend__", "__count__", "__charges__")}
_EMITTERS = {"native", "viper"}
_PLAIN_DECORATORS = {"property", "staticmethod", "classmethod"}


@lru_cache(maxsize=1024)
def compile_firmware(source: bytes, filename: str, guarded: bool = True) -> CodeType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tree = _Rewriter(filename, guarded).visit(as_generators(ast.parse(source, filename)))
        if guarded:
            _mark_reusable_classes(tree, f"{filename}:{hashlib.sha256(source).hexdigest()}")
        tree = _Placeholders().visit(tree)
        code: CodeType = compile(ast.fix_missing_locations(tree), filename, "exec", dont_inherit=True)
    return code


def linked(code: CodeType, calls: dict[str, object]) -> CodeType:
    """A copy with the meter's calls in place of their placeholders. A constant loads faster than a built-in name."""
    by_placeholder = {_PLACEHOLDERS[name]: call for name, call in calls.items()}

    def link(each: Any) -> Any:
        if isinstance(each, CodeType):
            return each.replace(co_consts=tuple(map(link, each.co_consts)))
        return by_placeholder.get(each, each) if isinstance(each, str) else each

    result: CodeType = link(code)
    return result


class _Placeholders(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.copy_location(ast.Constant(_PLACEHOLDERS[node.id]), node) if node.id in _PLACEHOLDERS else node


@lru_cache(maxsize=1024)
def may_outlive_its_boot(source: bytes) -> bool:
    """Whether the collector may run some of this code later: a finaliser, or the `finally` of a generator."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tree = ast.parse(source)
    for node in ast.walk(tree):
        match node:
            case ast.Yield() | ast.YieldFrom() | ast.AsyncFunctionDef() | ast.FunctionDef("__del__"):
                return True
            case ast.Name("exec" | "eval" | "__del__") | ast.Attribute(attr="__del__") | ast.Constant("__del__"):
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
                node.keywords = [ast.keyword("__reusable__", ast.Constant(f"{identity}:{node.lineno}"))]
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


class _Rewriter(ast.NodeTransformer):
    def __init__(self, filename: str, guarded: bool) -> None:
        self._filename = filename
        self._guarded = guarded
        self._constants: dict[str, Any] = {}

    def _inside(self, node: _Node) -> _Node:
        self.generic_visit(node)
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node

    def _function(self, node: _Function) -> _Function:
        node.returns = None
        # The compiler knows these decorators by name, with no import.
        node.decorator_list = [
            each for each in node.decorator_list if ast.unparse(each).removeprefix("micropython.") not in _EMITTERS
        ]
        self._inside(node)
        if self._guarded and node.name in _FINALISERS:
            node.body.insert(0, _statement("if not __alive__(): return", node))
        return node

    visit_FunctionDef = visit_AsyncFunctionDef = _function

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value is None:
            return ast.copy_location(ast.Pass(), node)
        return self.visit_Assign(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        match self._inside(node):
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [argument], [])):
                if any(isinstance(inner, ast.Name | ast.Call) for inner in ast.walk(argument)):
                    raise SyntaxError("not a constant", (self._filename, node.lineno, 0, None))
                value = self._constants[name] = eval(compile(ast.Expression(argument), "", "eval"), {})
                if name.startswith("_"):
                    return ast.copy_location(ast.Pass(), node)
                node.value = ast.copy_location(ast.Constant(value), node)
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._constants and isinstance(node.ctx, ast.Load):
            return ast.copy_location(ast.Constant(self._constants[node.id]), node)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("__turn__"), [ast.Constant(int(steps))]):
                text = f"__spend__({steps}) or __count__(__charges__) >= {SLICE_BLOCKS} and __compute__()"
                turn: ast.expr = _statement(text, node).value
                return turn
            case ast.Call(ast.Name("OSError") as name):
                name.id = "__os_error__"
        return self._inside(node)

    def visit_While(self, node: ast.While | ast.For) -> ast.AST:
        self._inside(node)
        if self._guarded:
            node.body.insert(0, _statement("if __fuel__(): __spin__()", node))
        return node

    def visit_For(self, node: ast.For) -> ast.AST:
        match node.iter:
            case ast.Call(ast.Name(name)) if name in _ENDLESS_ITERATORS:
                return self.visit_While(node)
        return self._inside(node)

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        self._inside(node)
        if node.name:
            node.body.insert(0, _statement(f"{node.name} = __caught__({node.name})", node))
        return node

    def visit_Try(self, node: ast.Try) -> ast.AST:
        self._inside(node)
        if self._guarded:
            if node.handlers:
                node.handlers[:0] = _statement("try: pass\nexcept __fatal__: raise", node.handlers[0]).handlers
            if node.finalbody:
                alive = _statement("if __alive__(): pass", node.finalbody[0])
                alive.body, node.finalbody = node.finalbody, [alive]
        return node
