"""The names and definitions in the firmware's source, and the scopes that hold them."""

import ast
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import node_firmware
from sink_controller.errors import InputError

FUNCTIONS = ast.FunctionDef | ast.AsyncFunctionDef
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
_SCOPES = FUNCTIONS | ast.Lambda | ast.ClassDef | _COMPREHENSIONS
RENAME = "Give one of them another name."


class Symbol(NamedTuple):
    module: str  # with a leading slash, if it is no part of the firmware
    name: str  # empty for the module itself

    @property
    def is_foreign(self) -> bool:
        return self.module.startswith("/")


@dataclass(eq=False)
class Definition:
    module: str
    statement: ast.stmt
    has_effect: bool = False
    uses: set[Symbol] = field(default_factory=set)
    uses_later: set[Symbol] = field(default_factory=set)  # through an import inside a function
    imports_later: set[str] = field(default_factory=set)

    def copy(self) -> Any:
        return pickle.loads(pickle.dumps(self.statement))  # several times as fast as `deepcopy`


def refusal(module: str, place: ast.stmt | ast.expr, deed: str, cure: str) -> InputError:
    return InputError(f"line {place.lineno} of the firmware's {module}.py {deed}, which cannot be packed. {cure}")


def imported(module: str, statement: ast.Import | ast.ImportFrom) -> dict[str, Symbol]:
    found = {}
    for alias in statement.names:
        match statement:
            case ast.ImportFrom(level=level) if level > 1 or alias.name == "*":
                raise refusal(module, statement, "imports * or from above", "Import by name, with one dot at most.")
            case ast.ImportFrom(source, level=1):
                symbol = Symbol(source, alias.name) if source else Symbol(alias.name, "")
            case ast.ImportFrom(source):
                symbol = Symbol(f"/{source}", alias.name)
            case _:
                if "." in alias.name and not alias.asname and statement.col_offset == 0:
                    raise refusal(module, statement, f"imports {alias.name} without `as`", "Add `as` and a name.")
                symbol = Symbol(f"/{alias.name}", "")
        if symbol.module.partition(".")[0] == f"/{node_firmware.__name__}":
            raise refusal(module, statement, "imports its package by name", "Write `from . import`.")
        found[alias.asname or alias.name] = symbol
    return found


def as_run(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """A module's statements, without what is there only for readers and type checkers."""
    for statement in body:
        match statement:
            case ast.If(ast.Name("TYPE_CHECKING"), _, otherwise):
                yield from as_run(otherwise)
            case ast.AnnAssign(target, _, ast.expr() as value):
                yield ast.copy_location(ast.Assign([target], value), statement)
            case ast.Expr(ast.Constant()) | ast.AnnAssign() | ast.Pass():
                pass
            case _:
                yield statement


def outside(scope: ast.AST) -> list[tuple[ast.AST, str]]:
    """The fields of a scope's node that are evaluated in the scope around it."""
    if isinstance(scope, _COMPREHENSIONS):
        return [(scope.generators[0], "iter")]
    parts = ("decorator_list", "bases", "keywords", "defaults", "kw_defaults")
    owners = [scope, scope.args] if hasattr(scope, "args") else [scope]
    return [(owner, part) for owner in owners for part in parts if hasattr(owner, part)]


def at_import(node: ast.AST) -> Iterator[ast.AST]:
    """The nodes of a statement that run with it: not the bodies of its functions, and not annotations."""
    yield node
    if isinstance(node, FUNCTIONS | ast.Lambda):
        children = [each for owner, part in outside(node) for each in getattr(owner, part) if each]
    else:
        children = [each for each in ast.iter_child_nodes(node) if each is not getattr(node, "annotation", None)]
    for child in children:
        yield from at_import(child)


def bound_in(scope: ast.AST) -> set[str]:
    """The names that a scope or a statement binds, apart from those in scopes within it, and from our own modules."""
    if isinstance(scope, _COMPREHENSIONS):
        return {name for generator in scope.generators for name in bound_in(ast.Tuple([generator.target]))}
    names = set()
    for node in own_nodes(scope):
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


def own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(scope):
        yield node
        if not isinstance(node, _SCOPES):
            yield from own_nodes(node)
