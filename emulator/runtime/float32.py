"""A board's single-precision floats, for code that `floats` has rewritten. Both interpreters run this file.

A float is held as the double of its shortest decimal: 0.1, and not 0.10000000149. So it prints as on a board wherever
it goes, in a list or in JSON too. Each operation starts from the exact single again, and rounds its result.
"""

import math
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Call = Callable[..., Any]

_NUMBERS = (int, float, bool)
_MATH = [getattr(math, name) for name in dir(math) if name[0] != "_" and name not in ("factorial", "ldexp")]


def _single(number: float) -> float:
    try:
        return struct.unpack("f", struct.pack("f", float(number)))[0]  # type: ignore[no-any-return]
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _exact(thing: "Any") -> "Any":
    return _single(thing) if type(thing) is float else thing


def value(thing: "Any") -> "Any":
    """A float as a board would hold it. Anything else stays as it is."""
    if type(thing) is not float:
        return thing
    single = _single(thing)
    if 2**24 <= abs(single) < 2**32:
        return single  # A time or a count, which `%d` must print exactly.
    for template in ("%.5e", "%.6e", "%.7e"):
        decimal = float(template % single)
        if _single(decimal) == single:
            return decimal
    return float("%.8e" % single)  # noqa: UP031


def _values(thing: "Any") -> "Any":
    kind = type(thing)
    if kind is list or kind is tuple:
        return kind([_values(each) for each in thing])
    if kind is dict:
        for key in thing:
            thing[key] = _values(thing[key])
    return value(thing)


def _binary(operation: "Call", is_for_ints: bool = False) -> "Call":
    def operate(left: "Any", right: "Any") -> "Any":
        kinds = type(left), type(right)
        if (is_for_ints or float in kinds) and kinds[0] in _NUMBERS and kinds[1] in _NUMBERS:
            left, right = _single(left), _single(right)
        return value(operation(left, right))

    return operate


def _power(left: "Any", right: "Any") -> "Any":
    try:
        return left**right
    except OverflowError:
        return -math.inf if left < 0 and right % 2 else math.inf


def _in_place(name: str, plain: "Call") -> "Call":
    def operate(left: "Any", right: "Any") -> "Any":
        if type(left) in _NUMBERS:
            return plain(left, right)
        if name == "add":
            left += right
        elif name == "sub":
            left -= right
        elif name == "mult":
            left *= right
        else:
            method = getattr(left, "__i" + name + "__", None)
            return method(right) if method else plain(left, right)
        return left

    return operate


# By the names of `ast`
Add = _binary(lambda left, right: left + right)
Sub = _binary(lambda left, right: left - right)
Mult = _binary(lambda left, right: left * right)
Div = _binary(lambda left, right: left / right, True)
FloorDiv = _binary(lambda left, right: left // right)
Mod = _binary(lambda left, right: left % right)
Pow = _binary(_power)
AugAdd, AugSub, AugMult = _in_place("add", Add), _in_place("sub", Sub), _in_place("mult", Mult)
AugDiv, AugFloorDiv = _in_place("truediv", Div), _in_place("floordiv", FloorDiv)
AugMod, AugPow = _in_place("mod", Mod), _in_place("pow", Pow)
Eq = _binary(lambda left, right: left == right)
NotEq = _binary(lambda left, right: left != right)
Lt = _binary(lambda left, right: left < right)
LtE = _binary(lambda left, right: left <= right)
Gt = _binary(lambda left, right: left > right)
GtE = _binary(lambda left, right: left >= right)


# Each of these takes the function that the firmware is about to call, and gives the one to call in its place.


def exactly(function: "Call") -> "Call":
    """For one that reads its arguments' bits, or makes floats inside its result."""
    return lambda *given, **named: _values(function(*[_exact(each) for each in given], **named))


def of_math(function: "Call") -> "Call":
    if function is math.radians or function is math.degrees:
        half_turn = (math.pi, 180.0) if function is math.radians else (180.0, math.pi)
        return lambda angle: Mult(angle, Div(*half_turn))

    def compute(*given: "Any", **named: "Any") -> "Any":
        if function is math.log and len(given) == 2:
            return Div(compute(given[0]), compute(given[1]))
        return _values(function(*[_single(each) if type(each) in _NUMBERS else each for each in given], **named))

    return compute if function in _MATH else exactly(function) if function is math.ldexp else function


def of_round(function: "Call") -> "Call":
    def rounded(*given: "Any") -> "Any":
        if len(given) != 2 or type(given[0]) is not float:
            return exactly(function)(*given)
        scale = Pow(10.0, given[1])
        scaled = _single(Mult(given[0], scale))
        return Div(math.copysign(round(scaled), scaled) if math.isfinite(scaled) else scaled, scale)

    return rounded


def of_sum(_: "Call") -> "Call":
    def total(items: "Any", start: "Any" = 0) -> "Any":
        for each in items:
            start = Add(start, each)
        return start

    return total
