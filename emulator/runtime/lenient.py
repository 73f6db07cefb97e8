"""What MicroPython makes of operations that CPython refuses. `operations` and `syntax` put calls of these in firmware.

Above all, a board takes a str wherever it reads a buffer, and an array keeps the low bits of what it is given.
"""

import operator
import string
import sys
from array import array
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

_REFUSALS = (TypeError, ValueError, OverflowError, BufferError)
_BINARY = (bytes, bytearray)
_ARRAYS = (bytearray, array, memoryview)
_SMALL_INTS = range(-(1 << 30), 1 << 30)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "LShift": operator.lshift, "BitOr": operator.or_,
    "BitXor": operator.xor, "BitAnd": operator.and_, "Pow": operator.pow,
}  # fmt: skip


def buffer(data: Any) -> Any:
    return data.encode() if isinstance(data, str) else data


def refusals() -> tuple[type[Exception], ...]:
    """What a retried statement catches. An error from inside a function, such as a property, is the firmware's own."""
    error = sys.exception()
    assert error and error.__traceback__
    return () if error.__traceback__.tb_next else _REFUSALS


def _refuse() -> NoReturn:
    """A board refuses it too, so the exception that the firmware's statement raised stands."""
    error = sys.exception()
    assert error and error.__traceback__
    raise error.with_traceback(error.__traceback__.tb_next)  # The firmware's frame is about to be added again.


# Text as a buffer


def view(data: Any) -> memoryview:
    return memoryview(data.encode() if isinstance(data, str) else data)


def add(left: Any, right: Any) -> Any:
    try:
        return left + right
    except TypeError:
        if not (isinstance(left, _BINARY) and isinstance(right, str)):
            raise
    return left + right.encode()


def add_in_place(left: Any, right: Any) -> Any:
    left += right.encode() if type(right) is str and isinstance(left, _BINARY) else right
    return left


class _Container(bytes):
    def __contains__(self, part: Any) -> bool:
        return super().__contains__(buffer(part))


def container(whole: Any) -> Any:
    """For the right of `in`."""
    return _Container(whole) if type(whole) in _BINARY else whole


def _affix_test(name: str) -> Callable[..., Any]:
    def test(whole: Any, affix: Any, *span: Any) -> Any:
        try:
            return getattr(whole, name)(affix, *span)
        except TypeError:
            if not isinstance(whole, (str, *_BINARY)):
                raise
        affixes = tuple(map(buffer, affix)) if isinstance(affix, tuple) else buffer(affix)
        return getattr(buffer(whole), name)(affixes, *span)

    return test


def _text(data: bytes | bytearray) -> str:
    return data.decode(errors="surrogateescape")


def _like(template: Any, text: str) -> Any:
    return text if isinstance(template, str) else type(template)(text.encode(errors="surrogateescape"))


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> Any:
        return format(_text(value) if format_spec and isinstance(value, bytes) else value, format_spec)


def format_(template: Any, /, *values: Any, **named: Any) -> Any:
    """Bytes have `format` too, and count as text in a field that has a format."""
    try:
        return template.format(*values, **named)
    except (AttributeError, TypeError):
        if type(template) not in (str, *_BINARY):
            raise
    return _like(template, _Formatter().vformat(_text(buffer(template)), values, named))


class _Filling:
    """Bytes in a template of bytes."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __str__(self) -> str:
        return _text(self._data)

    def __repr__(self) -> str:
        return repr(self._data)


def fill(template: Any, values: Any) -> Any:
    """`%` on bytes, whose `%s` takes any object."""
    if type(template) is not bytes:
        return template % values
    if not isinstance(values, dict):
        given = values if isinstance(values, tuple) else (values,)
        values = tuple(_Filling(each) if type(each) is bytes else each for each in given)
    else:
        values = {_text(buffer(key)): _Filling(each) if type(each) is bytes else each for key, each in values.items()}
    return _like(template, _text(template) % values)


class Template(bytes):
    """Bytes on the left of `%`."""

    def __mod__(self, values: Any) -> Any:
        return fill(bytes(self), values)


# Numbers


def from_bytes(data: Any, order: Any = "big", _signed: Any = False, /, **named: Any) -> int:
    """Any order but "little" is big, and a third argument changes nothing."""
    return int.from_bytes(buffer(data), "little" if order == "little" else "big", **named)


def to_bytes(number: Any, length: Any, order: Any, /, **named: Any) -> Any:
    if isinstance(number, int) and order != "little":
        order = "big"
    return number.to_bytes(length, order, **named)


def is_instance(value: Any, kinds: Any) -> bool:
    """A bool is no int."""
    if type(value) is bool:
        return any(kind in (bool, object) for kind in (kinds if isinstance(kinds, tuple) else (kinds,)))
    return isinstance(value, kinds)


def is_same(left: Any, right: Any) -> bool:
    """Equal small integers are one object, and so are equal strings if the program spells one of them out."""
    kind = type(left)
    if kind is not type(right) or not (kind is str or (kind is int and left in _SMALL_INTS)):
        return left is right
    return bool(left == right)


def low_bits(value: Any, typecode: str) -> Any:
    if not isinstance(value, int) or typecode in "fd":
        return value
    span = 1 << 8 * array(typecode).itemsize
    least = -span // 2 if typecode.islower() else 0
    return (value - least) % span + least


# Arrays


def _fitted(items: Any, value: Any) -> Any:
    return low_bits(value, getattr(items, "typecode", None) or getattr(items, "format", "B"))


def new_bytearray(source: Any) -> bytearray:
    try:
        return bytearray(source)
    except ValueError:
        if not isinstance(source, list | tuple | range):
            raise
    return bytearray(low_bits(each, "B") for each in source)


def store(items: Any, index: Any, value: Any) -> None:
    """After `items[index] = value` has failed."""
    if not isinstance(items, _ARRAYS):
        _refuse()
    items[index] = _fitted(items, value)


def update(items: Any, index: Any, operation: str, value: Any) -> None:
    """After `items[index] += value`, or the like, has failed."""
    if isinstance(items, _ARRAYS) and operation in _OPERATORS:
        store(items, index, _OPERATORS[operation](items[index], value))
    elif isinstance(items, list | dict) and operation == "Add":
        items[index] = grown("__iadd__", items[index], value)
    else:
        _refuse()


def grown(method: str, items: Any, value: Any, may_move: bool = True) -> Any:
    """After `append`, `extend` or `+=` has failed. Returns the object that the firmware's variable is to hold."""
    if type(items) is bytes and method == "__iadd__":
        return items + buffer(value)
    if not isinstance(items, bytearray | array):
        _refuse()
    if method == "append":
        value = _fitted(items, value)
    elif isinstance(items, array) and isinstance(value, (str, *_BINARY)):
        method, value = "frombytes", buffer(value)
    elif isinstance(value, list | tuple) and method == "extend":
        value = [_fitted(items, each) for each in value]
    try:
        getattr(items, method)(buffer(value))
    except BufferError:
        if not may_move:
            raise
        items = items[:]  # On a board too, the memoryview keeps the old bytes if the array has to move.
        getattr(items, method)(buffer(value))
    return items


def changing(mapping: Any, name: str) -> Any:
    """What a loop takes its items from, if it may change that dict."""
    if type(mapping) in (dict, OrderedDict):
        return _remaining(mapping, name)
    return mapping if name == "__iter__" else getattr(mapping, name)()


def _remaining(mapping: dict[Any, Any], name: str) -> Iterator[Any]:
    for key in list(mapping):
        if key in mapping:
            yield (key, mapping[key]) if name == "items" else mapping[key] if name == "values" else key


# Viper


class _Pointer:
    def __init__(self, target: Any, typecode: str) -> None:
        if isinstance(target, int):
            raise NotImplementedError("a viper pointer to an address is not emulated")
        data = (target.items if isinstance(target, _Pointer) else view(target)).cast("B")
        self.items: Any = data[: len(data) - len(data) % array(typecode).itemsize].cast(typecode)  # type: ignore[call-overload]

    def __getitem__(self, index: int) -> Any:
        return self.items[index]

    def __setitem__(self, index: int, value: int) -> None:
        self.items[index] = _fitted(self.items, value)

    def __int__(self, *_: object) -> NoReturn:
        raise NotImplementedError("the address of a viper pointer is not emulated")

    __add__ = __sub__ = __int__


_CALLED: list[Any] = [add, add_in_place, bytes, changing, container, fill, format_, from_bytes, grown]
_CALLED += [is_instance, is_same, new_bytearray, refusals, store, str, Template, to_bytes, update, view]
HELPERS: dict[str, object] = {each.__name__: each for each in _CALLED} | {
    "startswith": _affix_test("startswith"),
    "endswith": _affix_test("endswith"),
    "ptr": lambda target: _Pointer(target, "B"),
    "ptr8": lambda target: _Pointer(target, "B"),
    "ptr16": lambda target: _Pointer(target, "H"),
    "ptr32": lambda target: _Pointer(target, "i"),
    "uint": lambda value: low_bits(int(value), "I"),
}
