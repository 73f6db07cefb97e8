"""Reads source as MicroPython does, where CPython's parser or its rules of scope would refuse it or differ."""

import ast
import io
import math
import re
import tokenize
import warnings
from codecs import BOM_UTF8
from typing import Any, TypeVar

from ..modules import errno

_Node = TypeVar("_Node", bound=ast.AST)

ENDLESS_ITERATORS = {"range", "iter"}  # A `for` over one of these counts its turns, as a `while` does.

# CPython mangles no private name inside a class whose own name is all underscores.
_UNMANGLING_NAME = "___"
# MicroPython never finalises an object of a Python class. Under this name, CPython does not either.
_UNCALLED_DEL = "__del_by_hand__"
_LEAVES = {ast.Constant, ast.Name}
_PRIVATE_NAME = re.compile(rb"\b__\w*[^\W_]_?\b")
_FOLDED_MODULES = {"errno": errno, "math": math}  # The compiler knows their constants.
_EMITTERS = {"bytecode", "native", "viper"}
_VIPER_CASTS = {"ptr", "ptr8", "ptr16", "ptr32", "uint"}


def parseable(source: bytes) -> bytes:
    """The same program in a spelling that CPython's parser takes. Lines keep their numbers.

    A board takes any bytes in a comment or a bytes literal, and any mix of tabs and spaces.
    """
    source = source.removeprefix(BOM_UTF8)
    if b"\t" in source and _refusal(source) is TabError:
        source = re.sub(rb"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(8), source)
    if source.isascii() or not _refusal(source):
        return source
    lines = io.StringIO(source.decode(errors="surrogateescape")).readlines()
    try:
        tokens = list(tokenize.generate_tokens(iter(lines).__next__))
    except (SyntaxError, tokenize.TokenError):
        return source
    for token in reversed(tokens):
        if token.type == tokenize.COMMENT or (token.type == tokenize.STRING and re.match("[bB]['\"]", token.string)):
            (first, start), (last, end) = token.start, token.end
            escaped = token.string.encode(errors="surrogateescape").decode("ascii", "backslashreplace")
            lines[first - 1 : last] = [lines[first - 1][:start] + escaped + lines[last - 1][end:]] + [""] * (
                last - first
            )
    return "".join(lines).encode(errors="surrogateescape")


def _refusal(source: bytes) -> type[Exception] | None:
    try:
        parse(source)
    except (SyntaxError, ValueError) as error:
        return type(error)
    return None


def parse(source: bytes, filename: str = "<string>", mode: str = "exec") -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.parse(source, filename, mode)


def placed(node: _Node, place: ast.AST) -> _Node:
    """Put new nodes on the first line of `place`, so that a debugger or a count of lines sees no further one."""
    if not hasattr(node, "lineno"):
        line = vars(place)["lineno"]
        if "lineno" in node._attributes:
            vars(node).update(lineno=line, end_lineno=line, col_offset=-1, end_col_offset=-1)
        for child in ast.iter_child_nodes(node):
            placed(child, place)
    return node


class Transformer:
    """As `ast.NodeTransformer`, in half the time. Every process pays for each pass over each file that it runs."""

    _visitors: dict[type, Any]

    def __init_subclass__(cls) -> None:
        cls._visitors = {getattr(ast, name[6:]): each for name, each in vars(cls).items() if name.startswith("visit_")}

    def visit(self, node: Any) -> Any:
        """Returns what stands in the node's place: a node, or a list of statements. New nodes get its line."""
        visitor = self._visitors.get(type(node))
        if visitor is None:
            return self.generic_visit(node) if isinstance(node, ast.AST) and type(node) not in _LEAVES else node
        result = visitor(self, node)
        for each in () if result is node else result if isinstance(result, list) else [result]:
            placed(each, node)
        return result

    def generic_visit(self, node: _Node) -> _Node:
        parts = vars(node)
        for field in node._fields:
            part = parts.get(field)
            if type(part) is list:
                results = map(self.visit, part)
                part[:] = [each for result in results for each in (result if type(result) is list else (result,))]
            elif isinstance(part, ast.AST) and field != "ctx":
                parts[field] = self.visit(part)
        return node


def helper(name: str) -> ast.Constant:
    """Stands for an object that `compiler.linked` puts in its place. A constant loads faster than a built-in name."""
    return ast.Constant("\0helper " + name)


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(helper(name), list(arguments), [])


def _is_private(node: ast.AST) -> bool:
    names = (getattr(node, field, None) for field in ("id", "attr", "name", "arg"))
    return any(isinstance(name, str) and name.startswith("__") and not name.endswith("__") for name in names)


def _is_foldable(node: ast.AST) -> bool:
    return node.id in _FOLDED_MODULES if isinstance(node, ast.Name) else not isinstance(node, ast.Call)


class Declarations(Transformer):
    """Drops annotations, folds `const` names, and follows MicroPython on `global`, private names and decorators."""

    def __init__(self, source: bytes, filename: str) -> None:
        self._has_private_names = bool(_PRIVATE_NAME.search(source))
        self._filename = filename
        self._constants: dict[str, Any] = {}
        self._globals: list[str] = []  # that the present scope declares
        self._in_viper = False

    def _scope(self, node: ast.FunctionDef | ast.ClassDef) -> None:
        # MicroPython takes a `global` anywhere in the scope, also after the name's first use.
        outer, self._globals = self._globals, []
        self.generic_visit(node)
        if self._globals:
            node.body.insert(0, placed(ast.Global(self._globals), node))
        self._globals = outer

    def visit_Global(self, node: ast.Global) -> ast.AST:
        self._globals += node.names
        return ast.copy_location(ast.Pass(), node)

    def visit_ClassDef(self, node: ast.ClassDef) -> Any:
        self._scope(node)
        if not (self._has_private_names and any(map(_is_private, ast.walk(node)))):
            return node
        name, node.name = node.name, _UNMANGLING_NAME
        node.keywords.append(placed(ast.keyword("__called__", ast.Constant(name)), node))
        naming = ast.Assign([ast.Name(name, ast.Store())], ast.Name(node.name, ast.Load()))
        return [node, naming, ast.Delete([ast.Name(node.name, ast.Del())])]

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        # The compiler knows these decorators by name, with no import.
        named = {each: ast.unparse(each).removeprefix("micropython.") for each in node.decorator_list}
        node.decorator_list = [each for each, name in named.items() if name not in _EMITTERS]
        outer, self._in_viper = self._in_viper, self._in_viper or "viper" in named.values()
        for each in node.args.args if self._in_viper else ():
            if isinstance(each.annotation, ast.Name) and each.annotation.id in _VIPER_CASTS:
                cast = call(each.annotation.id, ast.Name(each.arg, ast.Load()))
                node.body.insert(0, placed(ast.Assign([ast.Name(each.arg, ast.Store())], cast), node.body[0]))
        node.returns = None
        self._scope(node)
        self._in_viper = outer
        if node.name == "__del__":
            node.name = _UNCALLED_DEL
        return node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        node.annotation = None
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value is None:
            return ast.copy_location(ast.Pass(), node)
        return self.visit_Assign(ast.copy_location(ast.Assign([node.target], node.value), node))

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        match self.generic_visit(node):
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [argument], [])):
                if not all(map(_is_foldable, ast.walk(argument))):
                    raise SyntaxError("not a constant", (self._filename, node.lineno, 0, None))
                value = self._constants[name] = eval(compile(ast.Expression(argument), "", "eval"), {}, _FOLDED_MODULES)
                if name.startswith("_"):
                    return ast.copy_location(ast.Pass(), node)
                node.value = ast.copy_location(ast.Constant(value), node)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr == "__del__":
            node.attr = _UNCALLED_DEL
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id == "__del__":
            node.id = _UNCALLED_DEL
        elif node.id in self._constants and isinstance(node.ctx, ast.Load):
            return ast.copy_location(ast.Constant(self._constants[node.id]), node)
        elif self._in_viper and node.id in _VIPER_CASTS and isinstance(node.ctx, ast.Load):
            return ast.copy_location(helper(node.id), node)
        return node
