"""Drawn from the board's own stream, so that one fleet seed gives one run on either interpreter."""

from ._link import as_int, board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_below = board.system.random_below


def seed(n: int | None = None) -> None:
    board.system.seed(None if n is None else as_int(n))


def getrandbits(n: int) -> int:
    if not 0 <= n <= 32:
        raise ValueError("bits must be 32 or less")
    return _below(1 << n)


def randrange(start: int, stop: int | None = None, step: int = 1) -> int:
    values = range(start) if stop is None else range(start, stop, step)
    if not len(values):
        raise ValueError
    return values[_below(len(values))]


def randint(a: int, b: int) -> int:
    return randrange(a, b + 1)


def choice(sequence: Any) -> Any:
    if not len(sequence):
        raise IndexError
    return sequence[_below(len(sequence))]


def random() -> float:
    return _below(1 << 23) / (1 << 23)


def uniform(a: float, b: float) -> float:
    return a + (b - a) * random()
