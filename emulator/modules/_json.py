"""`json` on a named chip."""

import json

from ._link import spend

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def loads(_text: Any) -> Any:
    value = json.loads(_text)
    spend("json kB", len(_text))
    return value


def dumps(_value: Any, **options: Any) -> str:
    text = json.dumps(_value, **options)
    spend("json kB", len(text))
    return text


def load(_stream: Any) -> Any:
    return loads(_stream.read())


def dump(_value: Any, _stream: Any, **options: Any) -> None:
    _stream.write(dumps(_value, **options))
