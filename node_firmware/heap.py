"""Keep the free heap in one piece.

Left alone, MicroPython collects only once the heap is full, and it never moves an object. What is still in use is then
strewn all over the heap, and with a third of it free there may be no gap for a frame.
"""

import gc
import sys

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_COLLECT_AFTER_BYTES = const(8192)


def tidy() -> None:
    """Call it before making what will be kept, which then fills the lowest gaps."""
    gc.collect()


def keep_tidy() -> None:
    """Until the next boot. It takes time, so a node asks for it only when it loads more code."""
    gc.collect()
    gc.threshold(_COLLECT_AFTER_BYTES)


def borrow(pack: str) -> "Any":
    """Load a pack of code that stays in the heap only while the caller uses it. `flashing/firmware.py` lists them."""
    keep_tidy()
    module = __import__(pack)
    del sys.modules[pack]
    return module
