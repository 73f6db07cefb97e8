"""Pack the firmware's small modules into one, since a board searches its file system for each, at every wake.

The pack holds the definitions that its entry points use and those whose making may have an effect, with whole-number
constants folded in. What is used only through a `from . import module` inside a function goes into a second pack, which
is loaded whole when the first such line runs. A pack starts with its imports from outside the firmware.
A function or class whose name is taken gets another, which `__name__` and tracebacks show. Code that depends on being
a module of its own is refused.
"""

import ast
import builtins
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import node_firmware
from sink_controller.errors import InputError

# With the file system off the path, MicroPython finds its own modules without reading flash. A library needs the path.
_IMPORTS = """
import sys
__path = sys.path[:]
for __folders in ['.frozen'], __path:
    sys.path[:] = __folders
    try:
        {}
        break
    except ImportError:
        if __folders is __path:
            raise
    finally:
        sys.path[:] = __path
"""
_FUNCTIONS = ast.FunctionDef | ast.AsyncFunctionDef
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_SCOPES = _FUNCTIONS | ast.Lambda | ast.ClassDef | _COMPREHENSIONS
_RENAME = "Give one of them another name."
_SEEING_THE_MODULE = {"globals", "eval", "exec", "__name__", "__file__"}
# A definition that calls only these, or has only these as decorators, can be left out if nothing uses it.
_WITHOUT_EFFECT = {
    *("bytearray", "bytes", "chr", "const", "dict", "float", "frozenset", "int", "len", "list", "max", "min", "ord"),
    *("range", "set", "str", "tuple", "classmethod", "property", "staticmethod", "namedtuple", "struct.calcsize"),
}


class Symbol(NamedTuple):
    module: str  # with a leading slash, if it is no part of the firmware
    name: str  # empty for the module itself

    @property
    def is_foreign(self) -> bool:
        return self.module.startswith("/")


@dataclass(eq=False)
class _Definition:
    module: str
    statement: ast.stmt
    has_effect: bool = False
    uses: set[Symbol] = field(default_factory=set)
    uses_later: set[Symbol] = field(default_factory=set)  # through an import inside a function
    imports_later: set[str] = field(default_factory=set)

    def copy(self) -> Any:
        return pickle.loads(pickle.dumps(self.statement))  # several times as fast as `deepcopy`


def pack(sources: Mapping[str, bytes], exports: Sequence[Symbol], name: str) -> dict[str, bytes]:
    """Source by file name, from source by module name. The pack `name` offers the `exports` under their own names."""
    program = _Program(sources, exports, f"{name}_more")
    first, later = program.split()
    packs = {f"{name}.py": program.text(first, [])}
    if any(definition.imports_later for definition in first):
        used = {symbol for each in later for symbol in each.uses | each.uses_later}
        names = ", ".join(sorted(program.names[symbol] for symbol in used if program.definitions.get(symbol) in first))
        packs[f"{name}_more.py"] = program.text(later, [f"from {name} import {names}"] if names else [], first)
    return packs


def _refusal(module: str, place: ast.stmt | ast.expr, deed: str, cure: str) -> InputError:
    return InputError(f"line {place.lineno} of the firmware's {module}.py {deed}, which cannot be packed. {cure}")


class _Program:
    def __init__(self, sources: Mapping[str, bytes], exports: Sequence[Symbol], later_pack: str) -> None:
        self.later_pack = later_pack
        self.bindings: dict[str, dict[str, Symbol]] = {}  # by module: what each of its top-level names stands for
        self.constants: dict[Symbol, int] = {}
        self.definitions: dict[Symbol, _Definition] = {}
        self.hidden: set[Symbol] = set()  # Where one of these is used, a variable has its name.
        self.unbound: set[str] = set()  # the built-ins in use, and any name that is misspelt
        self._in_order: list[_Definition] = []
        self._sources = sources
        self._imports: dict[str, set[str]] = {}  # by module, without those inside functions
        self._entries = ["__init__"] * ("__init__" in sources) + [symbol.module for symbol in exports]
        for module in self._entries:
            self._read(module)
        for definition in self._in_order:  # It grows on the way, by the modules that functions import.
            for node in ast.walk(definition.statement):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    definition.imports_later |= self._read_all(_imported(definition.module, node).values())
        foreign = {each for names in self.bindings.values() for each in names.values() if each.is_foreign}
        self.names = {each: each.name or each.module[1:] for each in (*self.definitions, *sorted(foreign))}
        for definition in self._in_order:
            _Flattener(self, definition, set()).visit(definition.copy())
        self._rename_clashes(exports)
        self._offers = [self._offer(symbol) for symbol in dict.fromkeys(exports)]

    def _read_all(self, symbols: Iterable[Symbol]) -> set[str]:
        modules = [symbol.module for symbol in symbols if not symbol.is_foreign]
        for module in modules:
            self._read(module)
        return set(modules)

    def _read(self, module: str) -> None:
        if module in self.bindings:
            return
        if module not in self._sources:
            raise InputError(f"the firmware has no {module}.py, which it imports. Add that file.")
        try:
            tree = ast.parse(self._sources[module], f"{module}.py")
        except (SyntaxError, ValueError) as error:
            raise InputError(f"the firmware's {module}.py is not Python: {error}. Correct it.") from None
        self.bindings[module], self._imports[module] = {}, set()
        named = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        built_ins: set[str] = set()  # that the module has used so far
        for statement in _as_run(tree.body):
            names = (node for node in _at_import(statement) if isinstance(node, ast.Name))
            loaded = {node.id for node in names if isinstance(node.ctx, ast.Load)} - self.bindings[module].keys()
            built_ins |= loaded & vars(builtins).keys()
            for name, symbol in self._take(module, statement, named).items():
                before = self.bindings[module].get(name)
                if name in built_ins or (before and (before != symbol or symbol.module == module)):
                    raise _refusal(module, statement, f"gives {name} a second meaning", _RENAME)
                self.bindings[module][name] = symbol

    def _take(self, module: str, statement: ast.stmt, named: set[str]) -> dict[str, Symbol]:
        """Returns the names that the statement binds."""
        match statement:
            case ast.Import() | ast.ImportFrom():
                found = _imported(module, statement)
                self._imports[module] |= self._read_all(found.values())
                for name, symbol in found.items():
                    if symbol.is_foreign and not symbol.name and name not in named:  # It is there for its effect.
                        self._in_order.append(_Definition(module, ast.Pass(), True, {symbol}))
                return found
            case ast.Assign([ast.Name(name)], value):
                match value:
                    case ast.Call(ast.Name("const"), [inner]):  # Left in, it would claim the name in every module.
                        statement.value = inner
                if (number := self._number(module, statement.value)) is not None:
                    self.constants[Symbol(module, name)] = number
                    return {name: Symbol(module, name)}
                names = _bound_in(statement)
            case ast.Assign():
                names = _bound_in(statement)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                names = {name}
            case _:
                raise _refusal(module, statement, "runs at import", "Move it into a function.")
        self._in_order.append(definition := _Definition(module, statement, self._has_effect(module, statement)))
        self.definitions |= {Symbol(module, name): definition for name in sorted(names)}
        return {name: Symbol(module, name) for name in sorted(names)}

    def _number(self, module: str, value: ast.expr) -> int | None:
        match value:
            case ast.Constant(int(number)) if not isinstance(number, bool):
                return number
            case ast.Name(name) if name in self.bindings[module]:
                return self.constants.get(self.bindings[module][name])
            case ast.UnaryOp(ast.USub(), operand) if (inner := self._number(module, operand)) is not None:
                return -inner
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.BitOr() as operator, right):
                if (a := self._number(module, left)) is not None and (b := self._number(module, right)) is not None:
                    return {ast.Add: a + b, ast.Sub: a - b, ast.Mult: a * b, ast.BitOr: a | b}[type(operator)]
        return None

    def _has_effect(self, module: str, statement: ast.stmt) -> bool:
        nodes = list(_at_import(statement))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        called += [each for node in nodes for each in getattr(node, "decorator_list", ())]
        ours = {name for name, symbol in self.bindings[module].items() if not symbol.is_foreign}
        harmless = _WITHOUT_EFFECT - ours
        return any(name not in harmless and not name.endswith(".setter") for name in map(ast.unparse, called)) or any(
            isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load) for node in nodes
        )

    def resolved(self, symbol: Symbol) -> Symbol:
        """Where it is defined, if the module named only imports it."""
        seen = set()
        while symbol.name and not symbol.is_foreign:
            if (source := self.bindings[symbol.module].get(symbol.name)) == symbol:
                break
            if source is None or source in seen:
                raise InputError(
                    f"the firmware's {symbol.module}.py has no {symbol.name}. Correct the line that uses it."
                )
            seen.add(symbol := source)
        return symbol

    def _rename_clashes(self, exports: Sequence[Symbol]) -> None:
        """A symbol keeps its name, unless that would mean something else where it is used."""
        counts = Counter(self.names.values())
        offered = Counter(symbol.name for symbol in set(exports))
        for name in offered:
            if offered[name] > 1 or name in self.unbound:
                raise InputError(f"the firmware's entry point {name} shares its name with something else. Rename it.")
        reserved = {*self.unbound, *offered, self.later_pack}
        taken = {*reserved, *counts}
        for symbol, name in self.names.items():
            is_contested = symbol not in exports and (counts[name] > 1 or name in reserved)
            if is_contested or symbol in self.hidden or "." in name:
                name = f"{symbol.module.strip('/_').replace('.', '_')}__{symbol.name}"
                while name in taken or any(name.encode() in source for source in self._sources.values()):
                    name += "_"
                taken.add(name)
                self.names[symbol] = name

    def _offer(self, export: Symbol) -> _Definition:
        """The last word on an entry point, which gives it its name back if it has lost it."""
        symbol = self.resolved(export)
        if symbol not in self.names and symbol not in self.constants:
            raise InputError(f"the firmware's entry point {export.name} is a module. Name a function or a class.")
        value = self.names.get(symbol) or repr(self.constants[symbol])
        line = "pass" if value == export.name else f"{export.name} = {value}"
        self.bindings[""] = {}  # The line is in the pack's terms already.
        self._in_order.append(definition := _Definition("", ast.parse(line).body[0], uses={symbol}))
        return definition

    def split(self) -> tuple[list[_Definition], list[_Definition]]:
        """What must be loaded at once, and what can wait for an import inside a function."""
        at_once = modules = self._with_imports(self._entries)
        while True:
            whole = self._closure([*self._offers, *self._effects(modules)], is_whole=True)
            if (more := self._with_imports(name for each in whole for name in each.imports_later)) <= modules:
                break
            modules = modules | more
        for definition in self._effects(modules):
            if any(each.imports_later for each in self._closure([definition])):
                deed = "calls code at import that imports inside a function"
                raise _refusal(definition.module, definition.statement, deed, "Move it into a function.")
        # A value that is made from another cannot wait, since the other may change.
        values = [each for each in whole if each.module in at_once and isinstance(each.statement, ast.Assign)]
        first = self._closure([*self._offers, *self._effects(at_once), *(each for each in values if each.uses)])
        return first, [each for each in whole if each not in first]

    def _with_imports(self, modules: Iterable[str]) -> set[str]:
        found = set(modules)
        while more := {other for module in found for other in self._imports[module]} - found:
            found |= more
        return found

    def _effects(self, modules: set[str]) -> list[_Definition]:
        return [each for each in self._in_order if each.has_effect and each.module in modules]

    def _closure(self, waiting: list[_Definition], is_whole: bool = False) -> list[_Definition]:
        found = set()
        while waiting:
            if (definition := waiting.pop()) not in found:
                found.add(definition)
                symbols = definition.uses | definition.uses_later if is_whole else definition.uses
                waiting += [self.definitions[symbol] for symbol in symbols if symbol in self.definitions]
        return [definition for definition in self._in_order if definition in found]

    def text(self, definitions: Sequence[_Definition], heading: list[str], loaded: Sequence[_Definition] = ()) -> bytes:
        at_hand = {symbol for symbol, each in self.definitions.items() if each in definitions or each in loaded}
        statements = [_Flattener(self, each, at_hand).visit(each.copy()) for each in definitions]
        imports = [
            f"from {symbol.module[1:]} import {symbol.name} as {self.names[symbol]}"
            if symbol.name
            else f"import {symbol.module[1:]} as {self.names[symbol]}"
            for symbol in sorted({symbol for each in definitions for symbol in each.uses if symbol.is_foreign})
        ]
        lines = [ast.unparse(ast.fix_missing_locations(each)) for each in statements if not isinstance(each, ast.Pass)]
        return "\n".join([_IMPORTS.format("\n        ".join(imports or ["pass"])), *heading, *lines, ""]).encode()


class _Flattener(ast.NodeTransformer):
    """Rewrites one definition for the pack, and notes what it uses. Symbols not `at_hand` are in the later pack."""

    def __init__(self, program: _Program, definition: _Definition, at_hand: set[Symbol]) -> None:
        self._program, self._definition, self._at_hand = program, definition, at_hand
        self._module = definition.module
        self._visible: dict[str, Symbol] = program.bindings[definition.module]
        self._late: set[str] = set()  # the names that an import inside a function has bound
        self._variables: set[str] = set()  # of the functions around this place
        self._attributes: set[str] = set()  # of the class in whose body this place is, if it is in none of its methods
        self._around: ast.AST | None = None  # the innermost scope

    def _symbol(self, node: ast.expr) -> tuple[Symbol, bool] | None:
        """What a name, or a module's attribute, stands for, and whether that is through an import in a function."""
        match node:
            case ast.Name(name) if name in self._visible and name not in self._attributes:
                return self._program.resolved(self._visible[name]), name in self._late
            case ast.Attribute(value, name) if (found := self._symbol(value)) and not found[0].name:
                if not found[0].is_foreign:
                    return self._program.resolved(Symbol(found[0].module, name)), found[1]
        return None

    def _reference(self, node: ast.Name | ast.Attribute, symbol: Symbol, is_late: bool) -> ast.expr:
        program, definition = self._program, self._definition
        if not isinstance(node.ctx, ast.Load) and (self._around or isinstance(node, ast.Attribute)):
            raise _refusal(self._module, node, f"changes {ast.unparse(node)}", "Keep the value in an object.")
        if symbol in program.constants:
            return ast.parse(repr(program.constants[symbol]), mode="eval").body
        if symbol not in program.names:
            deed = f"passes the module {symbol.module} around"
            raise _refusal(self._module, node, deed, "Name what it needs of that module.")
        if isinstance(node.ctx, ast.Load):
            (definition.uses_later if is_late and not symbol.is_foreign else definition.uses).add(symbol)
        if (name := program.names[symbol]) in self._variables | self._attributes:
            program.hidden.add(symbol)
        if not symbol.is_foreign and symbol not in self._at_hand:
            return ast.Attribute(ast.Name(program.later_pack, ast.Load()), name, node.ctx)
        return ast.Name(name, node.ctx)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._attributes:
            if isinstance(node.ctx, ast.Load):  # Until the class has bound it, this is the module's name.
                if node.id in self._program.bindings[self._module] or node.id in self._late:
                    raise _refusal(self._module, node, f"uses a {node.id} that its class and its module have", _RENAME)
                self._program.unbound.add(node.id)
        elif found := self._symbol(node):
            return self._reference(node, *found)
        elif node.id in _SEEING_THE_MODULE and node.id not in self._variables:
            raise _refusal(self._module, node, f"uses {node.id}", "Do without it.")
        elif node.id not in self._variables:
            self._program.unbound.add(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        found = self._symbol(node)
        return self._reference(node, *found) if found else self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        if node.level and isinstance(self._around, ast.ClassDef):
            raise _refusal(self._module, node, "imports in the body of a class", "Move it to the top of the file.")
        return ast.Import([ast.alias(self._program.later_pack)]) if node.level else node

    def visit_Global(self, node: ast.Global) -> ast.AST:
        raise _refusal(self._module, node, "uses `global`", "Keep the value in an object.")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id == "const":
            raise _refusal(self._module, node, "uses const() inside a statement", "Name it at the top of the file.")
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value:
            return self.generic_visit(ast.Assign([node.target], node.value))
        node.annotation = ast.Constant(0)  # The statement stays, since it makes a variable local.
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node

    def _scope(self, node: Any) -> Any:
        if not self._around and hasattr(node, "name"):
            node.name = self._program.names[Symbol(self._module, node.name)]
        if isinstance(node, _FUNCTIONS):
            node.returns = None
        rewritten = []
        for owner, part in _outside(node):
            value = getattr(owner, part)
            done = [each and self.visit(each) for each in value] if isinstance(value, list) else self.visit(value)
            rewritten.append((owner, part, done))
            setattr(owner, part, [])
        outer = self._visible, self._late, self._variables, self._attributes, self._around
        self._around = node
        if isinstance(node, ast.ClassDef):
            self._attributes = _bound_in(node)
        else:
            self._enter_function(node)
        self.generic_visit(node)
        self._visible, self._late, self._variables, self._attributes, self._around = outer
        for owner, part, done in rewritten:
            setattr(owner, part, done)
        return node

    visit_FunctionDef = visit_AsyncFunctionDef = visit_Lambda = visit_ClassDef = _scope
    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _scope

    def _enter_function(self, scope: ast.AST) -> None:
        variables, late = _bound_in(scope), dict[str, Symbol]()
        for node in _own_nodes(scope):
            if isinstance(node, ast.ImportFrom) and node.level:
                for name, symbol in _imported(self._module, node).items():
                    if name in variables or late.setdefault(name, symbol) != symbol:
                        raise _refusal(self._module, node, f"gives {name} a second meaning", _RENAME)
            elif isinstance(node, ast.Nonlocal) and self._late.intersection(node.names):
                raise _refusal(self._module, node, "changes what an import has bound", _RENAME)
        self._visible = {name: each for name, each in self._visible.items() if name not in variables} | late
        self._late = self._late - variables | late.keys()
        self._variables, self._attributes = self._variables | variables, set()


def _imported(module: str, statement: ast.Import | ast.ImportFrom) -> dict[str, Symbol]:
    found = {}
    for alias in statement.names:
        match statement:
            case ast.ImportFrom(level=level) if level > 1 or alias.name == "*":
                raise _refusal(module, statement, "imports * or from above", "Import by name, with one dot at most.")
            case ast.ImportFrom(source, level=1):
                symbol = Symbol(source, alias.name) if source else Symbol(alias.name, "")
            case ast.ImportFrom(source):
                symbol = Symbol(f"/{source}", alias.name)
            case _:
                if "." in alias.name and not alias.asname and statement.col_offset == 0:
                    raise _refusal(module, statement, f"imports {alias.name} without `as`", "Add `as` and a name.")
                symbol = Symbol(f"/{alias.name}", "")
        if symbol.module.partition(".")[0] == f"/{node_firmware.__name__}":
            raise _refusal(module, statement, "imports its package by name", "Write `from . import`.")
        found[alias.asname or alias.name] = symbol
    return found


def _as_run(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """A module's statements, without what is there only for readers and type checkers."""
    for statement in body:
        match statement:
            case ast.If(ast.Name("TYPE_CHECKING"), _, otherwise):
                yield from _as_run(otherwise)
            case ast.AnnAssign(target, _, ast.expr() as value):
                yield ast.copy_location(ast.Assign([target], value), statement)
            case ast.Expr(ast.Constant()) | ast.AnnAssign() | ast.Pass():
                pass
            case _:
                yield statement


def _outside(scope: ast.AST) -> list[tuple[ast.AST, str]]:
    """The fields of a scope's node that are evaluated in the scope around it."""
    if isinstance(scope, _COMPREHENSIONS):
        return [(scope.generators[0], "iter")]
    parts = ("decorator_list", "bases", "keywords", "defaults", "kw_defaults")
    owners = [scope, scope.args] if hasattr(scope, "args") else [scope]
    return [(owner, part) for owner in owners for part in parts if hasattr(owner, part)]


def _at_import(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes of a statement that run with it: not the bodies of its functions, and not annotations."""
    yield node
    if isinstance(node, _FUNCTIONS | ast.Lambda):
        children = [each for owner, part in _outside(node) for each in getattr(owner, part) if each]
    else:
        children = [each for each in ast.iter_child_nodes(node) if each is not getattr(node, "annotation", None)]
    for child in children:
        yield from _at_import(child)


def _bound_in(scope: ast.AST) -> set[str]:
    """The names that a scope or a statement binds, apart from those in scopes within it, and from our own modules."""
    if isinstance(scope, _COMPREHENSIONS):
        return {name for generator in scope.generators for name in _bound_in(ast.Tuple([generator.target]))}
    names = set()
    for node in _own_nodes(scope):
        match node:
            case ast.Name(name, ast.Store() | ast.Del()) | ast.arg(name) | ast.ExceptHandler(name=str(name)):
                names.add(name)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                names.add(name)
            case ast.Import(aliases) | ast.ImportFrom(_, aliases, 0):
                names |= {alias.asname or alias.name.partition(".")[0] for alias in aliases}
            case ast.ListComp() | ast.SetComp() | ast.DictComp() | ast.GeneratorExp():
                names |= {each.target.id for each in ast.walk(node) if isinstance(each, ast.NamedExpr)}
    return names


def _own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(scope):
        yield node
        if not isinstance(node, _SCOPES):
            yield from _own_nodes(node)
