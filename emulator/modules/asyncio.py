# ruff: noqa: F401
"""MicroPython's asyncio for the cpython runtime. The micropython runtime has the interpreter's own."""

from . import _loop as core
from . import _streams as stream
from . import _waiting as funcs
from ._asyncio import Task, TaskQueue, adopt
from ._link import host
from ._loop import (
    CancelledError,
    IOQueue,
    Loop,
    TimeoutError,
    create_task,
    current_task,
    get_event_loop,
    new_event_loop,
    run,
    run_until_complete,
    sleep,
    sleep_ms,
)
from ._streams import StreamReader, StreamWriter, open_connection, start_server
from ._waiting import Event, Lock, ThreadSafeFlag, gather, wait_for, wait_for_ms
from .time import ticks_add, ticks_diff
from .time import ticks_ms as ticks

__version__ = (3, 0, 0)

event = lock = funcs
adopt(core)
for _name in ("core", "event", "funcs", "lock", "stream"):
    host.modules["asyncio." + _name] = globals()[_name]
