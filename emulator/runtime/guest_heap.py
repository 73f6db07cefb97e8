# mypy: ignore-errors
"""Shapes the heap on the MicroPython side of a board."""

import gc
import struct

import micropython

_NAME_POOL_BYTES = 4096  # less than a new pool takes, and more than a new name


def unlock_heap():
    micropython.heap_lock()
    while micropython.heap_unlock() > 0:
        pass


def start_name_pool():
    """Fill the interpreter's pool of names, so that how many the emulator uses does not decide when the next is due."""
    gc.disable()
    number = grown = 0
    while grown < _NAME_POOL_BYTES:
        number, before = number + 1, gc.mem_alloc()
        hasattr(gc, f"?{number}")
        grown = gc.mem_alloc() - before
    gc.enable()


def weigh_down(host, heap_bytes):
    """Fill every hole in the heap but one of `heap_bytes`."""
    kept = [None] * (heap_bytes // struct.calcsize("P"))
    for size in (16384, 4096, 1024, 256, 64, 0):
        try:
            while True:
                host.ballast = (host.ballast, bytearray(size) if size else None)
        except MemoryError:
            pass
    kept.clear()  # frees at once, where a collection might still see a stale pointer
