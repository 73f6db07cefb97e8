"""Pack the firmware's small modules into one, since a board searches its file system for each, at every wake.

The pack holds the definitions that its entry points use and those whose making may have an effect, with whole-number
constants folded in. What is used only through a `from . import module` inside a function goes into a second pack, which
is loaded whole when the first such line runs. A pack starts with its imports from outside the firmware.
A function or class whose name is taken gets another, which `__name__` and tracebacks show. Code that depends on being
a module of its own is refused.
"""

import ast
import builtins
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from sink_controller.errors import InputError

from .definitions import RENAME, Definition, Symbol, as_run, at_import, bound_in, imported, refusal
from .flattening import Flattener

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
# A definition that calls only these, or has only these as decorators, can be left out if nothing uses it.
_WITHOUT_EFFECT = {
    *("bytearray", "bytes", "chr", "const", "dict", "float", "frozenset", "int", "len", "list", "max", "min", "ord"),
    *("range", "set", "str", "tuple", "classmethod", "property", "staticmethod", "namedtuple", "struct.calcsize"),
}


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


def _imports(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.ImportFrom) for node in at_import(statement))


class _Program:
    def __init__(self, sources: Mapping[str, bytes], exports: Sequence[Symbol], later_pack: str) -> None:
        self.later_pack = later_pack
        self.bindings: dict[str, dict[str, Symbol]] = {}  # by module: what each of its top-level names stands for
        self.constants: dict[Symbol, int] = {}
        self.definitions: dict[Symbol, Definition] = {}
        self.hidden: set[Symbol] = set()  # Where one of these is used, a variable has its name.
        self.unbound: set[str] = set()  # the built-ins in use, and any name that is misspelt
        self._in_order: list[Definition] = []
        self._sources = sources
        self._imports: dict[str, set[str]] = {}  # by module, without those inside functions
        self._entries = ["__init__"] * ("__init__" in sources) + [symbol.module for symbol in exports]
        for module in self._entries:
            self._read(module)
        for definition in self._in_order:  # It grows on the way, by the modules that functions import.
            for node in ast.walk(definition.statement):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    definition.imports_later |= self._read_all(imported(definition.module, node).values())
        foreign = {each for names in self.bindings.values() for each in names.values() if each.is_foreign}
        self.names = {each: each.name or each.module[1:] for each in (*self.definitions, *sorted(foreign))}
        for definition in self._in_order:
            Flattener(self, definition, set()).visit(definition.copy())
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
        for statement in as_run(tree.body):
            names = (node for node in at_import(statement) if isinstance(node, ast.Name))
            loaded = {node.id for node in names if isinstance(node.ctx, ast.Load)} - self.bindings[module].keys()
            built_ins |= loaded & vars(builtins).keys()
            for name, symbol in self._take(module, statement, named).items():
                before = self.bindings[module].get(name)
                if name in built_ins or (before and (before != symbol or symbol.module == module)):
                    raise refusal(module, statement, f"gives {name} a second meaning", RENAME)
                self.bindings[module][name] = symbol

    def _take(self, module: str, statement: ast.stmt, named: set[str]) -> dict[str, Symbol]:
        """Returns the names that the statement binds."""
        match statement:
            case ast.Import() | ast.ImportFrom():
                found = imported(module, statement)
                self._imports[module] |= self._read_all(found.values())
                for name, symbol in found.items():
                    if symbol.is_foreign and not symbol.name and name not in named:  # It is there for its effect.
                        self._in_order.append(Definition(module, ast.Pass(), True, {symbol}))
                return found
            case ast.Assign([ast.Name(name)], value):
                match value:
                    case ast.Call(ast.Name("const"), [inner]):  # Left in, it would claim the name in every module.
                        statement.value = inner
                if (number := self._number(module, statement.value)) is not None:
                    self.constants[Symbol(module, name)] = number
                    return {name: Symbol(module, name)}
                names = bound_in(statement)
            case ast.Assign():
                names = bound_in(statement)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                names = {name}
            case _ if not bound_in(ast.Module([statement], [])) and not _imports(statement):
                self._in_order.append(Definition(module, statement, True))
                return {}
            case _:
                raise refusal(module, statement, "binds a name in a block at import", "Move it into a function.")
        self._in_order.append(definition := Definition(module, statement, self._has_effect(module, statement)))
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
        nodes = list(at_import(statement))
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

    def _offer(self, export: Symbol) -> Definition:
        """The last word on an entry point, which gives it its name back if it has lost it."""
        symbol = self.resolved(export)
        if symbol not in self.names and symbol not in self.constants:
            raise InputError(f"the firmware's entry point {export.name} is a module. Name a function or a class.")
        value = self.names.get(symbol) or repr(self.constants[symbol])
        line = "pass" if value == export.name else f"{export.name} = {value}"
        self.bindings[""] = {}  # The line is in the pack's terms already.
        self._in_order.append(definition := Definition("", ast.parse(line).body[0], uses={symbol}))
        return definition

    def split(self) -> tuple[list[Definition], list[Definition]]:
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
                raise refusal(definition.module, definition.statement, deed, "Move it into a function.")
        # A value that is made from another cannot wait, since the other may change.
        values = [each for each in whole if each.module in at_once and isinstance(each.statement, ast.Assign)]
        first = self._closure([*self._offers, *self._effects(at_once), *(each for each in values if each.uses)])
        return first, [each for each in whole if each not in first]

    def _with_imports(self, modules: Iterable[str]) -> set[str]:
        found = set(modules)
        while more := {other for module in found for other in self._imports[module]} - found:
            found |= more
        return found

    def _effects(self, modules: set[str]) -> list[Definition]:
        return [each for each in self._in_order if each.has_effect and each.module in modules]

    def _closure(self, waiting: list[Definition], is_whole: bool = False) -> list[Definition]:
        found = set()
        while waiting:
            if (definition := waiting.pop()) not in found:
                found.add(definition)
                symbols = definition.uses | definition.uses_later if is_whole else definition.uses
                waiting += [self.definitions[symbol] for symbol in symbols if symbol in self.definitions]
        return [definition for definition in self._in_order if definition in found]

    def text(self, definitions: Sequence[Definition], heading: list[str], loaded: Sequence[Definition] = ()) -> bytes:
        at_hand = {symbol for symbol, each in self.definitions.items() if each in definitions or each in loaded}
        statements = [Flattener(self, each, at_hand).visit(each.copy()) for each in definitions]
        imports = [
            f"from {symbol.module[1:]} import {symbol.name} as {self.names[symbol]}"
            if symbol.name
            else f"import {symbol.module[1:]} as {self.names[symbol]}"
            for symbol in sorted({symbol for each in definitions for symbol in each.uses if symbol.is_foreign})
        ]
        lines = [ast.unparse(ast.fix_missing_locations(each)) for each in statements if not isinstance(each, ast.Pass)]
        return "\n".join([_IMPORTS.format("\n        ".join(imports or ["pass"])), *heading, *lines, ""]).encode()
