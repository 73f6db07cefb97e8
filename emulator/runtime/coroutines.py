"""Compiles coroutines as MicroPython does, into plain generators.

So `async def` may hold a `yield`, `await` takes whatever has `__iter__`, and `yield from` takes a coroutine.
"""

import ast
from typing import Any

_ASYNC_WITH = """
hidden = __value__
__target__ = yield from hidden.__aenter__()
hidden_open = True
try:
    __body__
except BaseException as hidden_error:
    hidden_open = False
    if not (yield from hidden.__aexit__(hidden_error.__class__, hidden_error, None)):
        raise
finally:
    if hidden_open:
        yield from hidden.__aexit__(None, None, None)
"""
_ASYNC_FOR = """
hidden, hidden_open = __value__.__aiter__(), True
while hidden_open:
    try:
        __target__ = yield from hidden.__anext__()
    except StopAsyncIteration:
        hidden_open = False
        continue
    __body__
else:
    __orelse__
"""


def as_generators(tree: ast.Module) -> ast.Module:
    changed: ast.Module = _Coroutines().visit(tree)
    return changed


class _Filler(ast.NodeTransformer):
    def __init__(self, parts: dict[str, Any]) -> None:
        self._parts = parts

    def visit_Name(self, node: ast.Name) -> Any:
        return self._parts.get(node.id, node)

    def visit_Expr(self, node: ast.Expr) -> Any:
        return self._parts[node.value.id] if isinstance(node.value, ast.Name) else node


def _filled(template: str, place: ast.expr, target: ast.expr | None, **parts: Any) -> list[ast.stmt]:
    """The template's statements, all on the line of `place`, with a hidden variable of their own."""
    name = f"@{place.lineno}_{place.col_offset}"  # No firmware can name it, and pytest does not show it.
    tree = ast.parse(template)
    for node in ast.walk(tree):
        ast.copy_location(node, place)
        for field in ("id", "name"):
            if text := getattr(node, field, None):
                setattr(node, field, text.replace("hidden", name))
    parts |= {"value": place, "target": target or ast.copy_location(ast.Name(name + "_entered", ast.Store()), place)}
    body: list[ast.stmt] = _Filler({f"__{key}__": part for key, part in parts.items()}).visit(tree).body
    return body


class _Coroutines(ast.NodeTransformer):
    def visit_AsyncFunctionDef(self, node: ast.AsyncFunctionDef) -> ast.AST:
        self.generic_visit(node)
        never = ast.parse("if False: yield").body[0]  # It compiles to nothing, but makes a generator.
        for part in ast.walk(never):
            ast.copy_location(part, node)
        fields: dict[str, Any] = dict(ast.iter_fields(node)) | {"body": [never, *node.body]}
        return ast.copy_location(ast.FunctionDef(**fields), node)

    def visit_Await(self, node: ast.Await) -> ast.AST:
        return ast.copy_location(ast.YieldFrom(self.visit(node.value)), node)

    def visit_AsyncWith(self, node: ast.AsyncWith) -> list[ast.stmt]:
        self.generic_visit(node)
        body = node.body
        for item in reversed(node.items):
            body = _filled(_ASYNC_WITH, item.context_expr, item.optional_vars, body=body)
        return body

    def visit_AsyncFor(self, node: ast.AsyncFor) -> list[ast.stmt]:
        self.generic_visit(node)
        return _filled(_ASYNC_FOR, node.iter, node.target, body=node.body, orelse=node.orelse)
