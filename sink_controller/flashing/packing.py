"""Pack the firmware's small modules into one, since a board searches its file system for each, at every wake.

The pack holds only the definitions that its entry points use, with whole-number constants folded in. What is used only
through a `from . import module` inside a function goes into a second pack, which is loaded when that line runs.
"""

import ast
import builtins
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sink_controller.errors import InputError

# With the file system off the path, MicroPython finds its own modules without reading flash.
_IMPORTS = """
import sys
__path = sys.path[:]
sys.path[:] = ['.frozen']
try:
    {}
finally:
    sys.path[:] = __path
"""
_SCOPES = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda | ast.ClassDef
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


class Symbol(NamedTuple):
    module: str
    name: str  # empty for the module itself


@dataclass(eq=False)
class _Definition:
    module: str
    statement: ast.stmt
    uses: set[Symbol] = field(default_factory=set)
    uses_later: set[Symbol] = field(default_factory=set)  # through an import inside a function

    def copy(self) -> Any:
        return pickle.loads(pickle.dumps(self.statement))  # several times as fast as `deepcopy`


def pack(sources: Mapping[str, bytes], exports: Sequence[Symbol], name: str) -> dict[str, bytes]:
    """Source by file name, from source by module name. The pack `name` offers the `exports` under their own names."""
    program = _Program(sources, exports, f"{name}_more")
    first = program.closure(exports)
    later = [each for each in program.closure(exports, is_whole=True) if each not in first]
    packs = {f"{name}.py": program.text(first, [])}
    if program.has_late_imports(first):
        defined = {symbol for symbol, definition in program.definitions.items() if definition in first}
        shared = defined & {symbol for each in later for symbol in each.uses | each.uses_later}
        names = ", ".join(sorted(program.names[symbol] for symbol in shared))
        packs[f"{name}_more.py"] = program.text(later, [f"from {name} import {names}"] if shared else [], first)
    return packs


class _Program:
    def __init__(self, sources: Mapping[str, bytes], exports: Sequence[Symbol], later_pack: str) -> None:
        self.later_pack = later_pack
        self.bindings: dict[str, dict[str, Symbol]] = {}  # by module: what each of its top-level names stands for
        self.constants: dict[Symbol, int] = {}
        self.definitions: dict[Symbol, _Definition] = {}
        self.in_order: list[_Definition] = []
        self._sources = sources
        self._local_names = set(vars(builtins))
        for symbol in exports:
            self._read(symbol.module)
        self.names = self._flat_names(exports)
        for definition in self.in_order:
            _Flattener(self, definition, set()).visit(definition.copy())

    def _read(self, module: str) -> None:
        if module in self.bindings:
            return
        if module not in self._sources:
            raise InputError(f"the firmware has no {module}.py, which it imports. Add that file.")
        try:
            tree = ast.parse(self._sources[module], f"{module}.py")
        except (SyntaxError, ValueError) as error:
            raise InputError(f"the firmware's {module}.py is not Python: {error}. Correct it.") from None
        self.bindings[module] = {}
        for statement in tree.body:
            self._take(module, statement)
        for node in ast.walk(tree):
            if isinstance(node, _SCOPES | _COMPREHENSIONS) and not isinstance(node, ast.ClassDef):
                self._local_names |= _bound_in(node)
            elif isinstance(node, ast.ImportFrom) and node.level:
                self._imported(module, node)
            elif isinstance(node, ast.Global):
                raise InputError(f"the firmware's {module}.py uses `global`, which cannot be packed. Use an object.")

    def _imported(self, module: str, statement: ast.ImportFrom) -> dict[str, Symbol]:
        found = {}
        for alias in statement.names:
            source = (statement.module or alias.name) if statement.level else statement.module or ""
            if statement.level:
                self._read(source)
            found[alias.asname or alias.name] = Symbol(source, alias.name if statement.module else "")
        return found

    def _take(self, module: str, statement: ast.stmt) -> None:
        bindings = self.bindings[module]
        match statement:
            case ast.Expr(ast.Constant()) | ast.If(ast.Name("TYPE_CHECKING")) | ast.Assign([ast.Name("TYPE_CHECKING")]):
                return
            case ast.Import(aliases):
                bindings |= {alias.asname or alias.name: Symbol("/" + alias.name, "") for alias in aliases}
                return
            case ast.ImportFrom(level=level):
                for name, (source, inner) in self._imported(module, statement).items():
                    bindings[name] = Symbol(source if level else "/" + source, inner)
                return
            case ast.Assign([ast.Name(name)], value) if (number := self._number(module, value)) is not None:
                bindings[name] = Symbol(module, name)
                self.constants[bindings[name]] = number
                return
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                names = {name}
            case ast.Assign() | ast.AnnAssign() if _bound_in(statement):
                names = _bound_in(statement)
            case _:
                raise InputError(
                    f"line {statement.lineno} of the firmware's {module}.py runs at import, and cannot be packed. "
                    "Move it into a function."
                )
        self.in_order.append(definition := _Definition(module, statement))
        for name in sorted(names):
            bindings[name] = Symbol(module, name)
            self.definitions[bindings[name]] = definition

    def _number(self, module: str, value: ast.expr) -> int | None:
        match value:
            case ast.Call(ast.Name("const"), [inner]):
                return self._number(module, inner)
            case ast.Constant(int(number)) if not isinstance(number, bool):
                return number
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number))):
                return -number
        return None

    def resolved(self, symbol: Symbol) -> Symbol:
        """Where it is defined, if the module named only imports it. MicroPython's own modules start with a slash."""
        if symbol.module.startswith("/") or not symbol.name:
            return symbol
        if (source := self.bindings[symbol.module].get(symbol.name)) is None:
            raise InputError(f"the firmware's {symbol.module}.py has no {symbol.name}. Correct the line that uses it.")
        return symbol if source == symbol else self.resolved(source)

    def _flat_names(self, exports: Sequence[Symbol]) -> dict[Symbol, str]:
        """A symbol keeps its name, unless another symbol or some function's variable has it too."""
        foreign = {each for names in self.bindings.values() for each in names.values() if each.module.startswith("/")}
        wanted = {symbol: symbol.name or symbol.module[1:] for symbol in (*self.definitions, *foreign)}
        counts = Counter(wanted.values())
        return {
            symbol: name
            if symbol in exports or (counts[name] == 1 and name not in self._local_names)
            else f"{symbol.module.strip('/')}__{symbol.name}"
            for symbol, name in wanted.items()
        }

    def closure(self, symbols: Iterable[Symbol], is_whole: bool = False) -> list[_Definition]:
        found, waiting = set(), list(symbols)
        while waiting:
            if (definition := self.definitions.get(waiting.pop())) and definition not in found:
                found.add(definition)
                waiting += definition.uses | definition.uses_later if is_whole else definition.uses
        return [definition for definition in self.in_order if definition in found]

    def has_late_imports(self, definitions: Iterable[_Definition]) -> bool:
        nodes = (node for definition in definitions for node in ast.walk(definition.statement))
        return any(isinstance(node, ast.ImportFrom) and node.level for node in nodes)

    def text(self, definitions: Sequence[_Definition], heading: list[str], loaded: Sequence[_Definition] = ()) -> bytes:
        at_hand = {symbol for symbol, each in self.definitions.items() if each in definitions or each in loaded}
        statements = [_Flattener(self, each, at_hand).visit(each.copy()) for each in definitions]
        imports = [
            f"from {module[1:]} import {name} as {self.names[Symbol(module, name)]}"
            if name
            else f"import {module[1:]} as {self.names[Symbol(module, name)]}"
            for module, name in sorted({symbol for each in definitions for symbol in each.uses})
            if module.startswith("/")
        ]
        parts = [_IMPORTS.format("\n    ".join(imports or ["pass"])), *heading]
        return "\n".join([*parts, *(ast.unparse(ast.fix_missing_locations(each)) for each in statements), ""]).encode()


class _Flattener(ast.NodeTransformer):
    """Rewrites one definition for the pack, and notes what it uses. Symbols not `at_hand` are in the later pack."""

    def __init__(self, program: _Program, definition: _Definition, at_hand: set[Symbol]) -> None:
        self._program, self._definition, self._at_hand = program, definition, at_hand
        self._visible: dict[str, Symbol] = program.bindings[definition.module]
        self._late: set[str] = set()  # the names that an import inside a function has bound

    def _reference(self, symbol: Symbol, is_late: bool, context: ast.expr_context) -> ast.expr:
        program = self._program
        symbol = program.resolved(symbol)
        if symbol in program.constants:
            return ast.parse(repr(program.constants[symbol]), mode="eval").body
        if symbol not in program.names:
            raise InputError(
                f"the firmware's {self._definition.module}.py passes the module {symbol.module} around, which cannot "
                "be packed. Name what it needs of that module."
            )
        (self._definition.uses_later if is_late and symbol in program.definitions else self._definition.uses).add(
            symbol
        )
        if symbol in program.definitions and symbol not in self._at_hand:
            return ast.Attribute(ast.Name(program.later_pack, ast.Load()), program.names[symbol], context)
        return ast.Name(program.names[symbol], context)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._visible:
            return node
        return self._reference(self._visible[node.id], node.id in self._late, node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        match node.value:
            case ast.Name(name) if (symbol := self._visible.get(name)) and symbol.module[0] != "/" and not symbol.name:
                return self._reference(Symbol(symbol.module, node.attr), name in self._late, node.ctx)
        return self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        if not node.level:
            return node
        for alias in node.names:
            name = alias.asname or alias.name
            self._visible[name] = Symbol(node.module, alias.name) if node.module else Symbol(alias.name, "")
            self._late.add(name)
        return ast.Import([ast.alias(self._program.later_pack)])

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.Pass() if node.value is None else self.generic_visit(ast.Assign([node.target], node.value))

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        self._rename(node)
        if clashes := sorted(_bound_in(node, with_definitions=False) & self._visible.keys()):
            raise InputError(f"the firmware's class {node.name} reuses its module's name {clashes[0]}. Rename one.")
        return self.generic_visit(node)

    def _rename(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef) -> None:
        if node.col_offset == 0:
            node.name = self._program.names[Symbol(self._definition.module, node.name)]

    def _scope(self, node: Any) -> Any:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            self._rename(node)
            node.returns = None
        # Defaults, decorators and a comprehension's first iterable belong to the scope outside.
        if isinstance(node, _COMPREHENSIONS):
            outside: list[tuple[ast.AST, str]] = [(node.generators[0], "iter")]
        else:
            outside = [(node.args, "defaults"), (node.args, "kw_defaults"), (node, "decorator_list")]
        rewritten = []
        for owner, name in outside:
            value = getattr(owner, name, [])
            done = [each and self.visit(each) for each in value] if isinstance(value, list) else self.visit(value)
            rewritten.append((owner, name, done))
            setattr(owner, name, [])
        visible, late, hidden = self._visible, self._late, _bound_in(node)
        self._visible, self._late = {name: each for name, each in visible.items() if name not in hidden}, late - hidden
        self.generic_visit(node)
        self._visible, self._late = visible, late
        for owner, name, done in rewritten:
            setattr(owner, name, done)
        return node

    visit_FunctionDef = visit_AsyncFunctionDef = visit_Lambda = _scope
    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _scope

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node


def _bound_in(scope: ast.AST, with_definitions: bool = True) -> set[str]:
    """The names that a scope or a statement binds, apart from those in scopes within it."""
    names = set()
    for node in _own_nodes(scope):
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.ExceptHandler(name=str(name)):
                names.add(name)
            case ast.alias(name, other):
                names.add(other or name.partition(".")[0])
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name) if with_definitions:
                names.add(name)
    return names


def _own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(scope):
        yield node
        if not isinstance(node, _SCOPES | _COMPREHENSIONS):
            yield from _own_nodes(node)
