# mypy: ignore-errors
"""`micropython.heap_lock` for the micropython runtime: the interpreter's own lock.

The emulator's modules allocate where a board's, which are in C, do not. So the lock is lifted within the calls that
firmware may make on a board while it holds the lock.
"""

import builtins

from micropython import heap_lock, heap_unlock

from ._asyncio import TaskQueue, _Pace
from ._link import board
from ._pin import Pin
from ._thread import LockType
from .select import poll
from .sys import _BinaryStream, _print, _TextStream

_NO = object()


def _exempt(owner, name):
    function = getattr(owner, name)

    # To take *args would allocate.
    def call(a=_NO, b=_NO, c=_NO, d=_NO, e=_NO, f=_NO, g=_NO, h=_NO, i=_NO, j=_NO, k=_NO, m=_NO):
        depth = _lift()
        try:
            return function(*[each for each in (a, b, c, d, e, f, g, h, i, j, k, m) if each is not _NO])
        finally:
            _restore(depth)

    setattr(owner, name, call)


def _lift():
    """Unlock the heap, and say how many times it was locked."""
    heap_lock()
    depth = heap_unlock()
    for _ in range(depth):
        heap_unlock()
    return depth


def _restore(depth):
    for _ in range(depth):
        heap_lock()


def _locked_print(a=_NO, b=_NO, c=_NO, d=_NO, e=_NO, f=_NO, g=_NO, h=_NO, *, sep=" ", end="\n", file=None):
    depth = _lift()
    try:
        _print(*[each for each in (a, b, c, d, e, f, g, h) if each is not _NO], sep=sep, end=end, file=file)
    finally:
        _restore(depth)


def lock():
    builtins.print = _locked_print
    heap_lock()


def unlock():
    depth = heap_unlock()
    if depth <= 0:
        builtins.print = _print
    return depth


for _owner, _name in (
    (type(board), "__call__"),
    (type(board), "__getattr__"),
    (TaskQueue, "push"),
    (_Pace, "turn"),
    (LockType, "acquire"),
    (LockType, "__enter__"),
    (Pin, "value"),
    (Pin, "__call__"),
    (Pin, "on"),
    (Pin, "off"),
    (poll, "ipoll"),
    (_BinaryStream, "write"),
    (_TextStream, "write"),
):
    _exempt(_owner, _name)
