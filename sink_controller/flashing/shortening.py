"""Give a pack's parameters and private attributes short names that repeat.

MicroPython keeps every distinct name in its heap, and reads them all at each boot. Functions and classes keep theirs,
since tracebacks show those.
"""

import ast
from collections.abc import Iterable, Iterator
from itertools import count

from .definitions import FUNCTIONS

_NAMED_SCOPES = FUNCTIONS | ast.ClassDef


def names_to_keep(sources: Iterable[bytes]) -> set[str]:
    """Those that some code may use from outside their function or class, in any pack."""
    kept = {"self"}
    modules = [ast.parse(source) for source in sources]
    nodes = [node for module in modules for node in ast.walk(module)]
    has_heirs = any(isinstance(node, ast.ClassDef) and node.bases for node in nodes)
    classes = [top for module in modules for top in module.body if isinstance(top, ast.ClassDef) and not has_heirs]
    in_a_class = {node for top in classes for node in ast.walk(top)}
    for node in nodes:
        match node:
            case ast.keyword(str(name)) | ast.Constant(str(name)) | ast.Name(name) if _is_loose(node):
                kept.add(name)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name) if name.startswith("_"):
                kept.add(name)
            case ast.Attribute(value, name) if name.startswith("_") and not (_is_self(value) and node in in_a_class):
                kept.add(name)
    return kept


def _is_loose(node: ast.AST) -> bool:
    """A variable matters only if it could be a private attribute of its class."""
    return not isinstance(node, ast.Name) or node.id.startswith("_")


def _is_self(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id == "self"


def shortened(pack: bytes, kept: set[str]) -> bytes:
    tree = ast.parse(pack)
    has_unseen_keywords = any(isinstance(node, ast.keyword) and node.arg is None for node in ast.walk(tree))
    for top in tree.body:
        if isinstance(top, ast.ClassDef):
            _shorten_attributes(top, kept)
        for function in top.body if isinstance(top, ast.ClassDef) else [top]:
            if isinstance(function, FUNCTIONS) and not has_unseen_keywords:
                _shorten_parameters(function, kept)
    return ast.unparse(tree).encode()


def _fresh(prefix: str, taken: set[str]) -> Iterator[str]:
    return (name for number in count() if (name := f"{prefix}{number}") not in taken)


def _shorten_attributes(definition: ast.ClassDef, kept: set[str]) -> None:
    found = [node for node in ast.walk(definition) if isinstance(node, ast.Attribute)]
    private = [node for node in found if node.attr[0] == "_" and node.attr[-1] != "_" and node.attr not in kept]
    fresh = _fresh("_", kept | {node.attr for node in found})
    short = {name: next(fresh) for name in dict.fromkeys(node.attr for node in private)}
    for node in private:
        node.attr = short[node.attr]


def _shorten_parameters(function: ast.FunctionDef | ast.AsyncFunctionDef, kept: set[str]) -> None:
    inside = [node for statement in function.body for node in ast.walk(statement)]
    # These bind names in ways that are not followed here.
    if any(isinstance(node, _NAMED_SCOPES | ast.Lambda | ast.Import | ast.ImportFrom) for node in inside):
        return
    variables = [node for node in inside if isinstance(node, ast.Name)]
    caught = {node.name for node in inside if isinstance(node, ast.ExceptHandler)}
    every = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)}
    fresh = _fresh("p", every | {node.id for node in variables} | {name for name in caught if name})
    for parameter in function.args.args:
        if parameter.arg not in kept and parameter.arg not in caught:
            old, parameter.arg = parameter.arg, next(fresh)
            for node in variables:
                if node.id == old:
                    node.id = parameter.arg
