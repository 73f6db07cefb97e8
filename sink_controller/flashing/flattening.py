"""Rewrite a definition so that it means the same in the pack as in its own module."""

import ast
from typing import Any, Protocol

from .definitions import FUNCTIONS, RENAME, Definition, Symbol, bound_in, imported, outside, own_nodes, refusal

_SEEING_THE_MODULE = {"globals", "eval", "exec", "__name__", "__file__"}


class Namespace(Protocol):
    """What the packer knows of the whole program. A `Flattener` adds to `hidden` and `unbound`."""

    later_pack: str
    bindings: dict[str, dict[str, Symbol]]
    constants: dict[Symbol, int]
    names: dict[Symbol, str]
    hidden: set[Symbol]
    unbound: set[str]

    def resolved(self, symbol: Symbol) -> Symbol: ...


class Flattener(ast.NodeTransformer):
    """Rewrites one definition for the pack, and notes what it uses. Symbols not `at_hand` are in the later pack."""

    def __init__(self, program: Namespace, definition: Definition, at_hand: set[Symbol]) -> None:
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
            raise refusal(self._module, node, f"changes {ast.unparse(node)}", "Keep the value in an object.")
        if symbol in program.constants:
            return ast.parse(repr(program.constants[symbol]), mode="eval").body
        if symbol not in program.names:
            deed = f"passes the module {symbol.module} around"
            raise refusal(self._module, node, deed, "Name what it needs of that module.")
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
                    raise refusal(self._module, node, f"uses a {node.id} that its class and its module have", RENAME)
                self._program.unbound.add(node.id)
        elif found := self._symbol(node):
            return self._reference(node, *found)
        elif node.id in _SEEING_THE_MODULE and node.id not in self._variables:
            raise refusal(self._module, node, f"uses {node.id}", "Do without it.")
        elif node.id not in self._variables:
            self._program.unbound.add(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        found = self._symbol(node)
        return self._reference(node, *found) if found else self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        if node.level and isinstance(self._around, ast.ClassDef):
            raise refusal(self._module, node, "imports in the body of a class", "Move it to the top of the file.")
        return ast.Import([ast.alias(self._program.later_pack)]) if node.level else node

    def visit_Global(self, node: ast.Global) -> ast.AST:
        raise refusal(self._module, node, "uses `global`", "Keep the value in an object.")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id == "const":
            raise refusal(self._module, node, "uses const() inside a statement", "Name it at the top of the file.")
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
        if isinstance(node, FUNCTIONS):
            node.returns = None
        rewritten = []
        for owner, part in outside(node):
            value = getattr(owner, part)
            done = [each and self.visit(each) for each in value] if isinstance(value, list) else self.visit(value)
            rewritten.append((owner, part, done))
            setattr(owner, part, [])
        outer = self._visible, self._late, self._variables, self._attributes, self._around
        self._around = node
        if isinstance(node, ast.ClassDef):
            self._attributes = bound_in(node)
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
        variables, late = bound_in(scope), dict[str, Symbol]()
        for node in own_nodes(scope):
            if isinstance(node, ast.ImportFrom) and node.level:
                for name, symbol in imported(self._module, node).items():
                    if name in variables or late.setdefault(name, symbol) != symbol:
                        raise refusal(self._module, node, f"gives {name} a second meaning", RENAME)
            elif isinstance(node, ast.Nonlocal) and self._late.intersection(node.names):
                raise refusal(self._module, node, "changes what an import has bound", RENAME)
        self._visible = {name: each for name, each in self._visible.items() if name not in variables} | late
        self._late = self._late - variables | late.keys()
        self._variables, self._attributes = self._variables | variables, set()
