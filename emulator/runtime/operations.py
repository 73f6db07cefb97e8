"""Rewrites the operations that MicroPython allows and CPython refuses, so that they reach `lenient`.

CPython's own types are never patched. To keep ordinary code as fast, an operation stays as it is where its text shows
that both agree. A statement is tried first as it stands, since `try` costs nothing until it fails.
"""

import ast
import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from .syntax import Transformer, call, helper, placed

_TEXT, _BYTES, _OTHER = "text", "bytes", "other"
_KIND_OF_CALL = {
    **dict.fromkeys(["str", "repr", "hex", "chr", "decode"], _TEXT),
    **dict.fromkeys(["bytes", "bytearray", "encode", "pack", "to_bytes", "digest", "hexlify"], _BYTES),
    **dict.fromkeys(["len", "int", "float", "ord", "abs", "round", "list", "tuple", "memoryview", "range"], _OTHER),
    **dict.fromkeys(["ticks_ms", "ticks_us", "ticks_diff", "ticks_add", "from_bytes"], _OTHER),
}
_PURE_CALLS = frozenset({"len", "int", "ord", "min", "max", "abs", "bytes", "bytearray", "str"})
_BYTE_ORDERS = ("big", "little")
_TEXT_FIELD = re.compile(r":[^{}]*[\ds]}")  # with a format that bytes would not take on CPython
_VIEWS = ("keys", "values", "items")
_MOST_NODES_TO_COPY = 100  # Sparing a sum its call writes the left side twice, which doubles with each further term.
_HELD, _VALUE = "@held", "@value"  # No firmware can name these, and pytest does not show them.


def _kind(node: ast.expr) -> str | None:
    """What the expression evidently gives, if its text shows that."""
    match node:
        case ast.Constant(str()) | ast.JoinedStr():
            return _TEXT
        case ast.Constant(bytes()):
            return _BYTES
        case ast.BinOp(left, ast.Add(), right):
            return _kind(left) or (None if _kind(right) == _TEXT else _kind(right))
        case ast.BinOp(left, ast.Mult() | ast.Mod(), right):
            return next((kind for kind in map(_kind, (left, right)) if kind in (_TEXT, _BYTES)), _OTHER)
        case ast.Call(ast.Attribute(owner, "format" | "join")) | ast.Subscript(owner, ast.Slice()):
            return _kind(owner)
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name)):
            return _KIND_OF_CALL.get(name)
        case ast.IfExp(_, either, other):
            return _kind(either) if _kind(either) == _kind(other) else None
        case ast.Name() | ast.Attribute() | ast.Subscript() | ast.Call() | ast.BoolOp() | ast.NamedExpr():
            return None
        case ast.Yield() | ast.YieldFrom() | ast.Starred():
            return None
    return _OTHER


def is_text_or_bytes(node: ast.expr) -> bool:
    return _kind(node) in (_TEXT, _BYTES)


def _may_be(kind: str, node: ast.expr) -> bool:
    return _kind(node) in (kind, None)


def _is_repeatable(*nodes: ast.AST) -> bool:
    for each in (part for node in nodes for part in ast.walk(node)):
        if isinstance(each, ast.Yield | ast.YieldFrom | ast.NamedExpr):
            return False
        match each:
            case ast.Call(ast.Name(name)) if name in _PURE_CALLS:
                pass
            case ast.Call(ast.Attribute(ast.Name("__f32__"))):  # arithmetic, as `floats` writes it
                pass
            case ast.Call():
                return False
    return True


def _as(context: type[ast.expr_context], node: ast.expr) -> Any:
    copy: Any = deepcopy(node)
    copy.ctx = context()
    return copy


def _name(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _set(target: ast.expr, value: ast.expr) -> ast.Assign:
    return ast.Assign([_as(ast.Store, target)], value)


def _retried(statement: ast.stmt, instead: ast.stmt) -> ast.Try:
    return ast.Try([statement], [ast.ExceptHandler(call("refusals"), None, [instead])], [], [])


def _is_not(name: ast.Name, kind: str) -> ast.Compare:
    return ast.Compare(ast.Attribute(_name(name.id), "__class__", ast.Load()), [ast.IsNot()], [helper(kind)])


def _unless(name: ast.Name, kind: str, otherwise: str) -> ast.IfExp:
    """The variable, or what the helper makes of it if it is of that class."""
    return ast.IfExp(_is_not(name, kind), name, call(otherwise, _name(name.id)))


def _may_call(node: ast.AST) -> bool:
    """Whether it may run a function of the firmware, be it only a property."""
    return not _is_repeatable(node) or any(
        isinstance(each, ast.Subscript) or (isinstance(each, ast.Attribute) and _owner(each) != "__f32__")
        for each in ast.walk(node)
    )


def _owner(node: ast.Attribute) -> str:
    return getattr(node.value, "id", "")


def _is_own_identity(node: ast.expr) -> bool:
    match node:
        case ast.Constant(value):
            return type(value) not in (int, str)
        case ast.Call(ast.Name("type")) | ast.Name("self" | "__fatal__"):
            return True
    return False


class Operations(Transformer):
    def __init__(self, module: ast.AST) -> None:
        self._stored = _stored_in(module)  # the variables of the present scope
        self._shadowed = self._stored | set(_defined_in(module))  # names that are not the built-in ones here

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.ClassDef) -> ast.AST:
        outer = self._stored, self._shadowed
        self._stored = _stored_in(node)
        self._shadowed = self._shadowed | self._stored
        self.generic_visit(node)
        self._stored, self._shadowed = outer
        return node

    visit_ClassDef = visit_FunctionDef

    # Expressions

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        mixes = isinstance(node.op, ast.Add) and _may_be(_BYTES, node.left) and _may_be(_TEXT, node.right)
        may_be_values = _kind(node.left) == _BYTES or isinstance(node.right, ast.Tuple) or _kind(node.right) != _OTHER
        fills = isinstance(node.op, ast.Mod) and _may_be(_BYTES, node.left) and may_be_values
        self.generic_visit(node)
        if mixes and isinstance(node.right, ast.Name) and len(list(ast.walk(node.left))) <= _MOST_NODES_TO_COPY:
            return ast.IfExp(_is_not(node.right, "str"), node, call("add", *deepcopy((node.left, node.right))))
        if fills and isinstance(node.left, ast.Name):
            node.left = placed(_unless(node.left, "bytes", "Template"), node.left)
        elif mixes or fills:
            return call("add" if mixes else "fill", node.left, node.right)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        left, right = node.left, node.comparators[0]
        operator = node.ops[0] if len(node.ops) == 1 else None
        mixes = isinstance(operator, ast.In | ast.NotIn) and _may_be(_TEXT, left) and _may_be(_BYTES, right)
        is_evident = mixes and bool(_kind(left) or _kind(right))
        self.generic_visit(node)
        left, right = node.left, node.comparators[0]
        if is_evident:
            node.comparators = [placed(call("container", right), right)]
        elif mixes and isinstance(right, ast.Name):
            node.comparators = [placed(_unless(right, "bytes", "container"), right)]
        elif isinstance(operator, ast.Is | ast.IsNot) and not (_is_own_identity(left) or _is_own_identity(right)):
            same = call("is_same", left, right)
            return same if isinstance(operator, ast.Is) else ast.UnaryOp(ast.Not(), same)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, owner = self._lenient_call(node)
        self.generic_visit(node)
        if name is None:
            return node
        arguments = [node.func.value, *node.args] if owner and isinstance(node.func, ast.Attribute) else node.args
        return ast.Call(helper(name), arguments, node.keywords)

    def _lenient_call(self, node: ast.Call) -> tuple[str | None, bool]:
        """The helper that takes this call, if any, and whether its first argument is the method's owner."""
        match node:
            case ast.Call(ast.Name(name)) if name in self._shadowed:
                pass
            case ast.Call(ast.Name("memoryview"), [data]) if _may_be(_TEXT, data):
                return "view", False
            case ast.Call(ast.Name("bytearray"), [ast.List() | ast.Tuple() | ast.ListComp() | ast.Name()]):
                return "new_bytearray", False
            case ast.Call(ast.Name("isinstance"), [_, kinds]):
                if any(getattr(each, "id", "") == "int" for each in getattr(kinds, "elts", [kinds])):
                    return "is_instance", False
            case ast.Call(ast.Attribute(ast.Name("int"), "from_bytes"), [data, *rest]):
                if _kind(data) == _TEXT or len(rest) > 1 or not all(map(_is_byte_order, rest)):
                    return "from_bytes", False
            case ast.Call(ast.Attribute(_, "to_bytes"), [_, order]) if not _is_byte_order(order):
                return "to_bytes", True
            case ast.Call(ast.Attribute(owner, "startswith" | "endswith" as name), [affix, *_]):
                if not _kind(owner) or _kind(owner) != _kind(affix):
                    return name, True
            case ast.Call(ast.Attribute(ast.Constant(str(template)), "format")) if not _TEXT_FIELD.search(template):
                pass
            case ast.Call(ast.Attribute(_, "format")):
                return "format_", True
        return None, False

    # Statements

    def visit_For(self, node: ast.For) -> ast.AST:
        """A board lets a dict change while a loop goes through it."""
        is_charged = isinstance(node.iter, ast.BoolOp)  # The meter puts its charge first.
        match node.iter.values[-1] if isinstance(node.iter, ast.BoolOp) else node.iter:
            case ast.Call(ast.Attribute(mapping, view), []) if view in _VIEWS:
                changes = not _is_repeatable(*node.body) or _changes(node.body, mapping)  # A call may change it.
            case mapping:
                view, changes = (
                    "__iter__",
                    isinstance(mapping, ast.Name | ast.Attribute) and _changes(node.body, mapping),
                )
        if changes and is_charged:
            vars(node.iter)["values"][-1] = placed(call("changing", mapping, ast.Constant(view)), node.iter)
        elif changes:
            node.iter = placed(call("changing", mapping, ast.Constant(view)), node.iter)
        return self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        """An array keeps the low bits of a number that is too large for it."""
        match node:
            case ast.Assign([ast.Subscript(owner, index) as target], value) if _is_element(target):
                if _kind(value) in (_TEXT, _BYTES) or isinstance(value, ast.List | ast.Tuple | ast.Dict):
                    return self.generic_visit(node)
                may_call, again = _may_call(value), deepcopy((owner, index, value))
                self.generic_visit(node)
                if not may_call:
                    return _retried(node, ast.Expr(call("store", *again)))
                first, node.value = _set(_name(_VALUE), node.value), placed(_name(_VALUE), node)
                retried = _retried(node, ast.Expr(call("store", *again[:2], _name(_VALUE))))
                return [first, retried, ast.Delete([ast.Name(_VALUE, ast.Del())])]
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        target, value = node.target, node.value
        joins = isinstance(node.op, ast.Add) and _kind(value) != _OTHER
        wraps = _is_element(target)
        if not (joins or wraps):
            return self.generic_visit(node)
        if not _is_repeatable(target, value):
            may_be_text = joins and _may_be(_TEXT, value)
            self.generic_visit(node)
            if may_be_text and _is_fixed_place(target):
                return _set(target, call("add_in_place", _as(ast.Load, target), node.value))
            return node
        operands = _as(ast.Load, target), deepcopy(value)
        instead: ast.stmt = _set(target, call("grown", ast.Constant("__iadd__"), *operands))
        if wraps and isinstance(target, ast.Subscript):
            place = deepcopy(target.value), deepcopy(target.slice)
            instead = ast.Expr(call("update", *place, ast.Constant(type(node.op).__name__), operands[1]))
        return _retried(self.generic_visit(node), instead)

    def visit_Expr(self, node: ast.Expr) -> Any:
        """A bytearray takes text and large numbers, and may grow while a memoryview looks at it."""
        match self.generic_visit(node):
            case ast.Expr(ast.Call(ast.Attribute(owner, "append" | "extend" as name) as method, [value], []) as made):
                if isinstance(value, ast.Starred) or (name == "append" and isinstance(value, ast.Tuple | ast.List)):
                    return node
                held = [] if _is_repeatable(owner) and not _may_call(value) else [(_HELD, owner), (_VALUE, value)]
                if held:
                    method.value, made.args = placed(_name(_HELD), node), [placed(_name(_VALUE), node)]
                grown = call("grown", ast.Constant(name), *deepcopy([method.value, *made.args]))
                is_variable = isinstance(owner, ast.Name) and owner.id in self._stored
                rebinds = is_variable or (isinstance(owner, ast.Attribute | ast.Subscript) and _is_repeatable(owner))
                if not rebinds:
                    grown.args.append(ast.Constant(False))
                retried = _retried(node, _set(owner, grown) if rebinds else ast.Expr(grown))
                forget = [ast.Delete([ast.Name(each, ast.Del()) for each, _ in held])] if held else []
                return [*(_set(_name(each), part) for each, part in held), retried, *forget]
        return node


def _statements(node: ast.AST, closed: tuple[type, ...] = ()) -> Iterator[ast.AST]:
    """Those in it at any depth, but not inside statements of the `closed` kinds."""
    for field in ("body", "handlers", "orelse", "finalbody"):
        for each in block if isinstance(block := getattr(node, field, None), list) else ():
            yield each
            if not isinstance(each, closed):
                yield from _statements(each, closed)


def _defined_in(module: ast.AST) -> Iterator[str]:
    for node in _statements(module):
        if isinstance(node, ast.ImportFrom):
            yield from (each.asname or each.name for each in node.names)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name


def _stored_in(scope: ast.AST) -> set[str]:
    """Its arguments, and the variables that it plainly assigns or declares."""
    names = {each.arg for each in scope.args.args} if isinstance(scope, ast.FunctionDef) else set()
    for node in _statements(scope, (ast.FunctionDef, ast.ClassDef)):
        if isinstance(node, ast.Assign):
            names.update(each.id for each in node.targets if isinstance(each, ast.Name))
        elif isinstance(node, ast.Global | ast.Nonlocal):
            names.update(node.names)
    return names


def _is_byte_order(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value in _BYTE_ORDERS


def _is_fixed_place(target: ast.expr) -> bool:
    """Whether it is the same place before a call and after it, and looking it up runs no property."""
    match target:
        case ast.Name() | ast.Attribute(ast.Name()) | ast.Subscript(ast.Name(), ast.Constant()):
            return True
    return False


def _is_element(target: ast.expr) -> bool:
    """Whether it may be one item of an array, and can be looked up again."""
    return (
        isinstance(target, ast.Subscript)
        and not isinstance(target.slice, ast.Slice | ast.Tuple)
        and _may_be(_OTHER, target.slice)
        and _is_repeatable(target)
    )


def _changes(body: list[ast.stmt], mapping: ast.expr) -> bool:
    for node in (each for statement in body for each in ast.walk(statement)):
        match node:
            case ast.Subscript(owner, _, ast.Del() | ast.Store()) | ast.Attribute(owner, "pop"):
                if ast.dump(owner) == ast.dump(mapping):
                    return True
            case ast.Yield() | ast.YieldFrom():  # Another task may do so.
                return True
    return False
