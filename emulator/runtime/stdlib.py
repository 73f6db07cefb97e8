"""MicroPython's pure library modules, made from CPython's: only the names that a board has, with its main quirks."""

import array
import binascii
import cmath
import collections
import hashlib
import heapq
import math
import re
import struct
from collections.abc import Callable
from types import ModuleType
from typing import Any

from . import stdlib_text
from .lenient import buffer as _buffer
from .lenient import low_bits

_HASHES = ("sha256", "sha1", "md5")
_TOO_LARGE = {"e": 65520.0, "f": 2.0**128 - 2.0**103, "d": math.inf}  # the least that rounds to infinity
_MATH = (
    "acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees e erf erfc exp expm1 fabs factorial floor "
    "fmod frexp gamma inf isclose isfinite isinf isnan ldexp lgamma log log10 log2 modf nan pi pow radians sin sinh "
    "sqrt tan tanh tau trunc"
)


def _module(name: str, source: object, names: str, /, **own: object) -> ModuleType:
    module = ModuleType(name)
    vars(module).update({each: getattr(source, each) for each in names.split()}, **own)
    return module


class _Layouts(dict[Any, str]):
    """The host's struct format for a board's. A board's long and its pointer have 32 bits."""

    def __missing__(self, layout: Any) -> str:
        text = layout if isinstance(layout, str) else str(memoryview(layout), "utf-8")
        if not re.fullmatch(r"[@<>!=]?(\d*[bBhHiIlLqQPefdsx])*", text):
            raise ValueError("bad typecode")
        if len(self) > 1000:
            self.clear()
        return self.setdefault(layout, text.translate(_NARROWER))


_NARROWER = str.maketrans("lLP", "iII")
_LAYOUTS = _Layouts()


def _pack(layout: str, *values: Any) -> bytes:
    try:
        return struct.pack(_LAYOUTS[layout], *values)
    except (struct.error, OverflowError):
        return struct.pack(_LAYOUTS[layout], *_wrapped(_LAYOUTS[layout], list(values)))


def _wrapped(layout: str, values: list[Any]) -> list[Any]:
    """As MicroPython does, wrap what is out of range, take zero for what is missing and ignore the rest."""
    order = layout[0] if layout[:1] in ("@", "<", ">", "!", "=") else ""
    fitted = []
    for count, kind in re.findall(r"(\d*)(\D)", layout[len(order) :]):
        for _ in range(0 if kind == "x" else 1 if kind == "s" else int(count or 1)):
            value = values.pop(0) if values else b"" if kind == "s" else 0
            if kind == "s":
                value = bytes(memoryview(_buffer(value)))
            elif not isinstance(value, int | float if kind in "efd" else int):
                raise TypeError(f"can't convert {type(value).__name__} to {'float' if kind in 'efd' else 'int'}")
            elif kind not in "efd":
                value = low_bits(value, kind)
            elif abs(value) >= _TOO_LARGE[kind]:
                value = math.copysign(math.inf, value)
            fitted.append(value)
    return fitted


def _pack_into(layout: str, buffer: Any, offset: int, *values: Any) -> None:
    try:
        struct.pack_into(_LAYOUTS[layout], buffer, offset, *values)
    except (struct.error, OverflowError):
        data = _pack(layout, *values)
        try:
            struct.pack_into(f"{len(data)}s", buffer, offset, data)
        except struct.error:
            raise ValueError("buffer too small") from None


def _unpack_from(layout: str, buffer: Any, offset: int = 0) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(_LAYOUTS[layout], buffer, offset)
    except struct.error:
        raise ValueError("buffer too small") from None
    except TypeError:
        if not isinstance(buffer, str):
            raise
    return _unpack_from(layout, buffer.encode(), offset)


class _OfAnyArray(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, array.array) if cls is _Array else super().__instancecheck__(value)


class _Array(array.array, metaclass=_OfAnyArray):  # type: ignore[type-arg]
    """Makes the host's own arrays, with a board's sizes and its way with large numbers."""

    def __new__(cls, typecode: str, items: Any = ()) -> Any:
        typecode = typecode.translate(_NARROWER)
        if not isinstance(items, bytes | bytearray):
            items = [low_bits(each, typecode) for each in items]
        return array.array.__new__(array.array if cls is _Array else cls, typecode, items)


def _hash_type(start: Callable[[Any], Any]) -> type:
    class Hash:
        __slots__ = ("_state",)

        def __init__(self, data: Any = b"") -> None:
            self._state = start(data.encode() if type(data) is str else data)

        def update(self, data: Any) -> None:
            if self._state is None:
                raise ValueError("hash is final")
            self._state.update(data.encode() if type(data) is str else data)

        def digest(self) -> Any:
            state, self._state = self._state, None
            if state is None:
                raise ValueError("hash is final")
            return state.digest()

    return Hash


def priced_hashlib(spend: Callable[[int], None], each_steps: int, kb_steps: int) -> ModuleType:
    """Charges as the `_hashlib` shim does under MicroPython, but with one object for a hash and not two."""

    def priced(start: Callable[[Any], Any]) -> type:
        plain: Any = _hash_type(start)

        class Hash(plain):  # type: ignore[misc]
            __slots__ = ()

            def __init__(self, data: Any = b"") -> None:
                self._state = start(data.encode() if type(data) is str else data)  # type: ignore[misc]
                spend(each_steps + kb_steps * len(data) // 1000)

            def update(self, data: Any) -> None:
                plain.update(self, data)
                spend(kb_steps * len(data) // 1000)

        return Hash

    return _module("hashlib", hashlib, "", **{name: priced(getattr(hashlib, name)) for name in _HASHES})


def _deque(iterable: Any, maxlen: int, flags: int = 0) -> collections.deque[Any]:
    return (_CheckedDeque if flags & 1 else collections.deque)(iterable, maxlen)


class _CheckedDeque(collections.deque[Any]):
    def append(self, item: Any) -> None:
        if len(self) == self.maxlen:
            raise IndexError("full")
        super().append(item)


def _taking_text(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda data, *more, **options: function(_buffer(data), *more, **options)


def _by_pattern(name: str) -> Callable[..., Any]:
    return lambda pattern, *more: getattr(stdlib_text.Pattern(pattern), name)(*more)


MODULES = {
    module.__name__: module
    for module in (
        _module("array", array, "", array=_Array),
        _module(
            "binascii",
            binascii,
            "unhexlify a2b_base64",
            **{name: _taking_text(getattr(binascii, name)) for name in ("hexlify", "b2a_base64", "crc32")},
        ),
        _module("cmath", cmath, "cos e exp log log10 phase pi polar rect sin sqrt"),
        _module("collections", collections, "OrderedDict namedtuple", deque=_deque),
        _module("hashlib", hashlib, "", **{name: _hash_type(getattr(hashlib, name)) for name in _HASHES}),
        _module("heapq", heapq, "heapify heappop heappush"),
        _module("io", stdlib_text, "BytesIO IOBase StringIO"),
        _module("json", stdlib_text, "dump dumps load loads"),
        _module("math", math, _MATH),
        _module(
            "re",
            re,
            "",
            compile=stdlib_text.Pattern,
            **{name: _by_pattern(name) for name in ("match", "search", "sub")},
        ),
        _module(
            "struct",
            struct,
            "",
            calcsize=lambda layout: struct.calcsize(_LAYOUTS[layout]),
            pack=_pack,
            pack_into=_pack_into,
            unpack=_unpack_from,
            unpack_from=_unpack_from,
        ),
    )
}
