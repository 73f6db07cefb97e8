"""Makes firmware count its own work, by adding calls to its source. Both interpreters run the same text.

The unit is the step, about 0.1 us on an ESP32. A run of statements calls `__spend__(steps)` as it starts. It ends at
the first statement that may jump or call the board, which is thus never told of work that is yet to come. Each turn of
a loop, and each start of a function that may recurse, calls `__turn__(steps)` instead. That also lets time pass if the
board is never called.
Lines keep their numbers. Viper, assembler, the inside of an f-string and text given to `exec` are not counted.
"""

import ast
import builtins
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

from .syntax import parse, parseable

# Each construct's time on MicroPython's unix port, in proportion to that of a pystone.
STEPS: dict[type, int] = {
    ast.Constant: 4,
    ast.Attribute: 13,
    ast.BinOp: 12,
    ast.UnaryOp: 10,
    ast.Compare: 13,
    ast.BoolOp: 5,
    ast.IfExp: 8,
    ast.Subscript: 19,
    ast.Slice: 200,
    ast.Call: 55,
    ast.keyword: 30,
    ast.Await: 100,
    ast.Yield: 40,
    ast.YieldFrom: 100,
    ast.Tuple: 70,
    ast.List: 130,
    ast.Set: 160,
    ast.Dict: 150,
    ast.ListComp: 250,
    ast.SetComp: 250,
    ast.DictComp: 250,
    ast.GeneratorExp: 250,
    ast.Lambda: 55,
    ast.JoinedStr: 600,
    ast.AugAssign: 16,
    ast.Return: 5,
    ast.Raise: 300,
    ast.Import: 100,
    ast.ImportFrom: 100,
    ast.FunctionDef: 70,
    ast.AsyncFunctionDef: 70,
    ast.ClassDef: 700,
    ast.If: 5,
    ast.For: 40,
    ast.AsyncFor: 40,
    ast.With: 150,
    ast.AsyncWith: 150,
    ast.Try: 10,
}
LOCAL_STEPS, GLOBAL_STEPS, BUILTIN_STEPS = 4, 15, 130
ARGUMENT_STEPS = 6
TURN_STEPS = 25
# Nothing can count the turns of `while True: pass`, so long ones spare the host. A slice of them is 2.6 ms.
_IDLE_TURN_STEPS = 200
# The work inside some methods, by name: for the call, and for each argument. An f-string compiles to `format`.
METHOD_STEPS = {
    "pack": (200, 200),
    "pack_into": (200, 200),
    "unpack": (2000, 0),
    "unpack_from": (2000, 0),
    "format": (STEPS[ast.JoinedStr] - STEPS[ast.Call] - STEPS[ast.Attribute], 0),
}
# Without `_` and the like, which an interactive host adds: a seed must give one result on every host.
BUILTINS = frozenset(name for name in vars(builtins) if not name.startswith("_"))
_MACHINE_CODE = ("micropython.viper", "micropython.asm_")  # An added call would upset their types.

# These only compute: they neither reach the board nor call a function of the firmware.
_PURE_BUILTINS = frozenset({"abs", "bool", "bytearray", "bytes", "int", "isinstance", "len", "max", "min", "range"})
_PURE_MODULES = ("struct",)
# A loop may pay the debt, and let a callback in. The others may run other code, or skip the rest of the caller's run.
_IMPURE = (ast.While, ast.For, ast.comprehension, ast.Import, ast.ImportFrom, ast.With, ast.Raise)

_JUMPS = (ast.Return, ast.Raise, ast.Break, ast.Continue, ast.While, ast.For, ast.Import, ast.ImportFrom, ast.With)

_Function = ast.FunctionDef | ast.AsyncFunctionDef
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


@lru_cache(maxsize=1024)
def metered(source: bytes) -> bytes:
    """Source that does not parse is left as it is, for the interpreter to refuse."""
    try:
        tree = parse(text := parseable(source))
        meter = _Meter(tree)
        unpaid = meter.block(tree.body)
    except (SyntaxError, ValueError, RecursionError):
        return source
    lines = text.splitlines(keepends=True)
    # From the end, so that the places still to come stay where they are. Several at one place are all closing brackets,
    # or else a statement's charge, which must come first, and openings, whose order does not matter.
    for number, column, added in sorted(meter.insertions, key=lambda each: (*each[:2], each[2][0] != "_"))[::-1]:
        line = lines[number - 1]
        lines[number - 1] = line[:column] + added.encode() + line[column:]
    return b"".join(lines) + (f"\n__spend__({unpaid})\n".encode() if unpaid else b"")


class _Meter:
    def __init__(self, module: ast.Module) -> None:
        self.insertions: list[tuple[int, int, str]] = []  # line, byte in that line, text
        self._locals: frozenset[str] = frozenset()
        self._builtins = BUILTINS.difference(_bound(module, False))
        self._constants = {name for statement in module.body if (name := _constant_of(statement))}
        self._pure = self._builtins & _PURE_BUILTINS
        self._find_pure_functions(module)

    def _find_pure_functions(self, module: ast.Module) -> None:
        """Add those of the module that only compute, and so need not end a caller's run. None of them can recurse."""
        bound = Counter(_bound(module, True))
        functions = [each for each in module.body if isinstance(each, ast.FunctionDef) and not each.decorator_list]
        for function in functions:
            self._locals = _locals_of(function)
            if (
                bound[function.name] == 1
                and not _has(function, *_IMPURE)
                and not any(map(self._may_leave, function.body))
            ):
                self._pure |= {function.name}
        self._locals = frozenset()

    def block(self, body: list[ast.stmt], steps: int = 0, counter: str = "__spend__") -> int:
        """`steps` is what entering the block costs. Returns the steps that found no place, as among definitions."""
        anchor: ast.stmt | ast.expr | None = None  # where the present run of statements is charged
        for statement in body:
            if _does_nothing(statement) and (anchor or not steps or statement is not body[-1]):
                continue
            heads = list(_heads(statement))
            steps += STEPS.get(type(statement), 0) + sum(map(self._steps, heads))
            anchor = anchor or (None if self._is_decided(statement) else _anchor(statement))
            if not anchor and isinstance(statement, ast.Try):
                steps = self._try(statement, steps, counter)
                counter = counter if steps else "__spend__"
                continue
            if not anchor and isinstance(statement, ast.If) and counter == "__turn__":
                self._decided_if(statement, steps)
                continue
            if anchor and self._ends_run(statement, heads):
                self._charge(anchor, steps, counter)
                anchor, steps, counter = None, 0, "__spend__"
            if isinstance(statement, ast.ClassDef):
                steps += self.block(statement.body)
            self._inner_blocks(statement)
        if anchor:
            self._charge(anchor, steps, counter)
        # A `while` has no place for a charge that is made once, but its own turns let time pass.
        loops = any(isinstance(each, ast.While) and not self._is_decided(each) for each in body[-1:])
        return 0 if anchor or loops else steps

    def _inner_blocks(self, statement: ast.stmt) -> None:
        match statement:
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                if not any(ast.unparse(each).startswith(_MACHINE_CODE) for each in statement.decorator_list):
                    outer, self._locals = self._locals, self._locals | _locals_of(statement)
                    # CPython may run a finaliser in another board's thread, where this one cannot wait.
                    may_recurse = statement.name != "__del__" and any(map(self._may_leave, statement.body))
                    self.block(statement.body, 0, "__turn__" if may_recurse else "__spend__")
                    self._locals = outer
            case ast.While():
                steps = self._steps(statement.test) + STEPS[ast.If]
                if self._is_decided(statement):
                    steps = self.block(statement.body, steps, "__turn__")
                elif isinstance(statement.test, ast.Constant) and all(map(_does_nothing, statement.body)):
                    steps = _IDLE_TURN_STEPS
                elif isinstance(statement.test, ast.Constant):  # Each turn enters the body, so one charge serves both.
                    steps = self.block(statement.body, steps, "__turn__")
                else:
                    self.block(statement.body)
                if steps:
                    self._charge(statement.test, steps, "__turn__")
                self.block(statement.orelse)
            case ast.For() | ast.AsyncFor():
                if (unpaid := self.block(statement.body, TURN_STEPS, "__turn__")) and isinstance(statement, ast.For):
                    self._wrap(statement.iter, f"__turn__({unpaid}) or _ for _ in")
                self.block(statement.orelse)
            case ast.If():
                self.block(statement.body)
                self.block(statement.orelse)
            case ast.With() | ast.AsyncWith():
                self.block(statement.body)
            case ast.Try():
                self._try(statement, 0, "__spend__")

    def _ends_run(self, statement: ast.stmt, heads: list[ast.expr]) -> bool:
        if isinstance(statement, _Function | ast.ClassDef):
            return False
        if isinstance(statement, ast.If):  # What follows it runs in any case, unless a branch may jump or call.
            return self._may_leave(statement) or _has(statement, *_JUMPS)
        return hasattr(statement, "body") or any(map(self._may_leave, heads))

    def _may_leave(self, tree: ast.AST) -> bool:
        """Whether it may call the board, or hand control to other code of the firmware."""
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Name(name), _, []) if name in self._pure:
                    if name in self._locals:
                        return True
                case ast.Call(ast.Attribute(ast.Name(name))) if name in _PURE_MODULES:
                    continue
                case ast.Call() | ast.Await() | ast.Yield() | ast.YieldFrom():
                    return True
        return False

    def _try(self, statement: ast.Try, steps: int, counter: str) -> int:
        for body in (*(handler.body for handler in statement.handlers), statement.orelse, statement.finalbody):
            self.block(body)
        return self.block(statement.body, steps, counter)

    def _decided_if(self, statement: ast.If, steps: int) -> None:
        """It has no place for the charge of a turn, and any part of it may jump or raise past the next place."""
        if operand := self._first_unfolded(statement.test):
            self._charge(operand, 1, "__turn__")
        for branch in filter(None, (statement.body, statement.orelse)):
            is_last_place = isinstance(branch[-1], ast.Continue | ast.Break | ast.Return | ast.Raise)
            self.block(branch, steps if is_last_place else 1, "__turn__")

    def _first_unfolded(self, test: ast.expr) -> ast.expr | None:
        match test:
            case ast.BoolOp(_, operands):
                return next(filter(None, map(self._first_unfolded, operands)), None)
            case ast.UnaryOp(_, operand):
                return self._first_unfolded(operand)
        return None if self._is_folded(test) else test

    def _charge(self, place: ast.stmt | ast.expr, steps: int, counter: str) -> None:
        if not steps and counter == "__spend__":
            return
        if isinstance(place, ast.stmt):
            self.insertions.append((place.lineno, place.col_offset, f"{counter}({steps});"))
        else:
            self._wrap(place, f"{counter}({steps}) or")

    def _wrap(self, place: ast.expr, opening: str) -> None:
        assert place.end_lineno and place.end_col_offset is not None
        self.insertions.append((place.lineno, place.col_offset, f" ({opening} ("))
        self.insertions.append((place.end_lineno, place.end_col_offset, "))"))

    def _is_decided(self, node: ast.AST) -> bool:
        """Whether MicroPython may drop a branch, and with it any `yield` or variable there. A charge would keep it."""
        match node:
            case ast.While(ast.Constant(value)) if value:
                return False
            case ast.If(test) | ast.While(test) | ast.BoolOp(_, [test, *_]) | ast.UnaryOp(_, test):
                return self._is_decided(test)
        return self._is_folded(node)

    def _is_folded(self, node: ast.AST) -> bool:
        """Whether MicroPython's compiler turns it into one constant."""
        match node:
            case ast.Name(name, ast.Load()):
                return name in self._constants
            case ast.UnaryOp(operand=operand):
                return self._is_folded(operand)
            case ast.BinOp(left, _, right):
                numbers = all(isinstance(getattr(each, "value", 0), int | float) for each in (left, right))
                return numbers and self._is_folded(right) and self._is_folded(left)
            case ast.Tuple(items):
                return all(map(self._is_folded, items))
        return isinstance(node, ast.Constant)

    def _steps(self, node: ast.AST) -> int:
        """The price of one evaluation. Lambdas and comprehensions are given charges of their own on the way."""
        if self._is_folded(node):
            return STEPS[ast.Constant]
        steps = STEPS.get(type(node), 0)
        match node:
            case ast.Name(name):
                return (
                    LOCAL_STEPS if name in self._locals else BUILTIN_STEPS if name in self._builtins else GLOBAL_STEPS
                )
            case ast.JoinedStr():  # CPython 3.11 gives wrong places inside an f-string.
                return steps
            case ast.Call(ast.Name("const")):  # The compiler folds it, and it must stay as it is for that.
                return 0
            case ast.Call(function, arguments):
                once, each = METHOD_STEPS.get(getattr(function, "attr", ""), (0, ARGUMENT_STEPS))
                steps += once + each * len(arguments)
            case ast.Tuple(ctx=ast.Store()):
                steps = STEPS[ast.BinOp]
            case ast.Lambda():
                self._charge_inside(node, node.body, [node.body], 0, "__turn__")
                return steps + sum(map(self._steps, _defaults(node.args)))
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                self._comprehension(node)
                return steps + self._steps(node.generators[0].iter)
        parts = [self._steps(child) for child in ast.iter_child_nodes(node) if hasattr(child, "lineno")]
        if isinstance(node, ast.BoolOp | ast.IfExp):
            first, *others = parts
            return steps + first + sum(others) // 2  # The others are evaluated about half the time.
        return steps + sum(parts)

    def _comprehension(self, node: _Comprehension) -> None:
        items = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
        insides = [*([generator.iter] for generator in node.generators[1:]), items]
        for generator, inside in zip(node.generators, insides, strict=True):
            parts = [*generator.ifs, *inside]
            self._charge_inside(node, parts[0], parts, 2 * TURN_STEPS, "__turn__")

    def _charge_inside(self, scope: ast.expr, place: ast.expr, parts: list[ast.expr], steps: int, counter: str) -> None:
        outer, self._locals = self._locals, self._locals | _locals_of(scope)
        self._charge(place, steps + sum(map(self._steps, parts)), counter)
        self._locals = outer


def _has(tree: ast.AST, *kinds: type) -> bool:
    return any(isinstance(node, kinds) for node in ast.walk(tree))


def _does_nothing(statement: ast.stmt) -> bool:
    """These cost no time, and some must stay first in their block."""
    match statement:
        case ast.Expr(ast.Constant()) | ast.Pass() | ast.Global() | ast.Nonlocal() | ast.ImportFrom("__future__"):
            return True
        case ast.AnnAssign(value=None):
            return True
    return bool(_constant_of(statement))


def _constant_of(statement: ast.stmt) -> str | None:
    match statement:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"))):
            return name
        case ast.AnnAssign(ast.Name(name), _, ast.Call(ast.Name("const"))):
            return name
    return None


def _defaults(arguments: ast.arguments) -> list[ast.expr]:
    return [each for each in (*arguments.defaults, *arguments.kw_defaults) if each]


def _heads(statement: ast.stmt) -> Iterator[ast.expr]:
    """What the statement evaluates once, before any block of its own. MicroPython does not evaluate annotations."""
    for name, value in () if isinstance(statement, ast.While) else ast.iter_fields(statement):
        if name not in ("annotation", "returns"):
            for each in value if isinstance(value, list) else [value]:
                if isinstance(each, ast.expr):
                    yield each
                elif isinstance(each, ast.withitem):
                    yield each.context_expr
                elif isinstance(each, ast.arguments):
                    yield from _defaults(each)


def _anchor(statement: ast.stmt) -> ast.stmt | ast.expr | None:
    """A simple statement can follow a semicolon. Others are charged in their first expression, if they have one."""
    match statement:
        case ast.For(iter=ast.Call(ast.Name("range"), [first, *_]) as call):
            # MicroPython counts without allocating, but only if the loop names `range` itself.
            return call if isinstance(first, ast.Starred | ast.GeneratorExp) else first
        case ast.If(first) | ast.For(iter=first) | ast.AsyncFor(iter=first):
            return first
        case ast.With(items) | ast.AsyncWith(items):
            return items[0].context_expr
    return None if hasattr(statement, "body") or hasattr(statement, "cases") else statement


def _locals_of(scope: ast.AST) -> frozenset[str]:
    declared = {name for node in ast.walk(scope) if isinstance(node, ast.Global) for name in node.names}
    return frozenset({name for node in ast.iter_child_nodes(scope) for name in _bound(node, True)} - declared)


def _bound(node: ast.AST, in_functions: bool) -> Iterator[str]:
    match node:
        case ast.Name(name, ast.Store()) | ast.arg(name) | ast.ExceptHandler(name=str(name)):
            yield name
        case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
            yield name
        case ast.alias(name, other):
            yield other or name.partition(".")[0]
    if in_functions or not isinstance(node, _Function | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from _bound(child, in_functions)
