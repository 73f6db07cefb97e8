"""MicroPython's `json`, `re` and `io`, made from CPython's. Each takes text and bytes alike."""

import io
import json
import re
from functools import lru_cache
from typing import Any, NoReturn

from .lenient import buffer

_JSON_TOKEN = re.compile(r'[,: \t\n\r]*([\[\]{}]|null|true|false|"(?:[^"\\]|\\.)*"|[-\d][-+.eE\d]*)', re.DOTALL)
# An escape or a class, which stay as they are, or else one of the signs that a board reads differently.
_RE_PIECE = re.compile(r"\\.|\[(?:\\.|[^\]])*\]|[{$]", re.DOTALL)


class IOBase:
    """The base of a stream that is written in Python. The library gives its `write` a bytearray."""


class BytesIO(io.BytesIO):
    def __init__(self, first: Any = b"", /) -> None:
        """A number only reserves room."""
        super().__init__(b"" if isinstance(first, int) else buffer(first))

    def write(self, data: Any, /, *span: int) -> int:
        """`span` is a length, or an offset and a length."""
        data = buffer(data)
        return super().write(data[span[0] if len(span) == 2 else 0 :][: span[-1]] if span else data)


class StringIO(io.StringIO):
    def __init__(self, first: Any = "", /) -> None:
        super().__init__("" if isinstance(first, int) else _text(first))

    def write(self, data: Any, /) -> int:
        super().write(text := _text(data))
        return len(text.encode())


def _text(data: Any) -> str:
    return data if isinstance(data, str) else str(data, "utf-8")


def _bad_json(*_: object) -> NoReturn:
    raise ValueError("syntax error in JSON")


_DECODER = json.JSONDecoder(strict=False, parse_constant=_bad_json)


def loads(source: Any, /) -> Any:
    text = _text(source)
    try:
        return _DECODER.decode(text)
    except ValueError:
        pass
    # A board takes commas and colons for white space, and a zero byte for the end.
    text = text.partition("\0")[0]
    value, end = _json_value(text, 0)
    if value is _CLOSED or text[end:].strip():
        _bad_json()
    return value


_CLOSED = object()


def _json_value(text: str, at: int) -> tuple[Any, int]:
    found = _JSON_TOKEN.match(text, at) or _bad_json()
    token, at = found[1], found.end()
    if token in "]}":
        return _CLOSED, at
    if token[0] == '"':  # An unknown escape stands for its letter.
        token = re.sub(r"\\(.)", lambda escape: escape[0 if escape[1] in '"\\bfnrtu' else 1], token, flags=re.DOTALL)
    elif token[0] in "-0123456789":
        return (int if token.lstrip("-").isdigit() else float)(token), at
    if token not in "[{":
        return _DECODER.decode(token), at
    items = []
    while (item := _json_value(text, at))[0] is not _CLOSED:
        items.append(item[0])
        at = item[1]
    if token == "{" and any(isinstance(key, list | dict) for key in items[::2]):
        _bad_json()
    return items if token == "[" else dict(zip(items[::2], items[1::2], strict=False)), item[1]


def load(stream: Any, /) -> Any:
    if hasattr(stream, "read"):
        return loads(stream.read())
    text, byte = bytearray(), bytearray(1)
    while stream.readinto(byte):
        text += byte
    return loads(text)


def dumps(value: Any, /, *, separators: tuple[str, str] | None = None) -> str:
    comma, colon = (", ", ": ") if separators is None else separators
    try:
        return json.dumps(value, separators=(comma, colon), ensure_ascii=False, allow_nan=False)
    except (TypeError, ValueError):
        return _printed(value, comma, colon)


def _printed(value: Any, comma: str, colon: str) -> str:
    """A board prints what JSON has no form for as `repr` does, although no reader takes that."""
    if isinstance(value, dict):
        keys = (_printed(key, comma, colon) for key in value)
        quoted = (key if key[0] == '"' else f'"{key}"' for key in keys)
        members = (key + colon + _printed(each, comma, colon) for key, each in zip(quoted, value.values(), strict=True))
        return "{" + comma.join(members) + "}"
    if isinstance(value, list | tuple):
        return "[" + comma.join(_printed(each, comma, colon) for each in value) + "]"
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool | None) else repr(value)


def dump(value: Any, stream: Any, /, **options: Any) -> None:
    text = dumps(value, **options)
    stream.write(bytearray(text.encode()) if isinstance(stream, IOBase) else text)


@lru_cache(maxsize=256)
def _host_pattern(pattern: str, for_text: bool) -> re.Pattern[Any]:
    """A board has no counted repeats, its `.` takes a newline, and its `$` is the very end."""
    pattern = _RE_PIECE.sub(lambda piece: {"{": r"\{", "$": r"\Z"}.get(piece[0], piece[0]), pattern)
    try:
        return re.compile(pattern if for_text else pattern.encode(errors="surrogateescape"), re.ASCII | re.DOTALL)
    except re.error:
        raise ValueError("error in regex") from None


class Pattern:
    def __init__(self, pattern: Any, _flags: int = 0, /) -> None:
        is_compiled = isinstance(pattern, Pattern)
        self._pattern: str = pattern._pattern if is_compiled else str(buffer(pattern), "utf-8", "surrogateescape")
        self._for("")

    def _for(self, subject: Any) -> re.Pattern[Any]:
        return _host_pattern(self._pattern, isinstance(subject, str))

    def match(self, subject: Any, /, *span: int) -> Any:
        return self._for(subject).match(subject, *span)

    def search(self, subject: Any, /, *span: int) -> Any:
        return self._for(subject).search(subject, *span)

    def split(self, subject: Any, most: int = 0, /) -> list[Any]:
        pattern, at = self._for(subject), 0
        parts: list[Any] = []
        while (found := pattern.search(subject, at)) and found[0] and not 0 < most <= len(parts):
            if pattern.groups:
                raise NotImplementedError("splitting with sub-captures")
            parts.append(subject[at : found.start()])
            at = found.end()
        return [*parts, subject[at:]]

    def sub(self, new: Any, subject: Any, most: int = 0, _flags: int = 0, /) -> Any:
        if not callable(new):
            new = _text(new) if isinstance(subject, str) else buffer(new)
        return self._for(subject).sub(new, subject, most)
