"""Keep the free heap in one piece.

Left alone, MicroPython collects only once the heap is full, and it never moves an object. What is still in use is then
strewn all over the heap, and with a third of it free there may be no gap for a frame.
"""

import gc

from micropython import const

_COLLECT_AFTER_BYTES = const(8192)


def tidy() -> None:
    """Call it before making what will be kept, which then fills the lowest gaps."""
    gc.collect()


def keep_tidy() -> None:
    """Until the next boot. It takes time, so a node asks for it only when it loads the code of syncs and repairs."""
    gc.collect()
    gc.threshold(_COLLECT_AFTER_BYTES)
