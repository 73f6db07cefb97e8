from ._link import Missing, board, host, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

for _name in ("RingIO", "heap_lock", "heap_locked", "heap_unlock", "qstr_info", "stack_use"):
    globals()[_name] = Missing("micropython." + _name)

kbd_intr = board.serial.set_interrupt


def const(expr: Any) -> Any:
    return expr


native = viper = const


def alloc_emergency_exception_buf(size: int) -> None:
    """Callbacks may allocate here, so none is needed."""


def opt_level(level: int | None = None) -> int | None:
    if level:
        raise NotImplementedError("micropython.opt_level above 0 is not emulated")
    return 0 if level is None else None


def mem_info(verbose: object = None) -> None:
    used, free = host.heap()
    board.serial.write(f"GC: total: {used + free}, used: {used}, free: {free}\r\n".encode())


def schedule(func: Callable[[Any], object], arg: Any) -> None:
    number = state["scheduled"] = state.get("scheduled", 0) + 1
    key = f"once{number}"
    state[key] = (func, arg)
    if not board.cpu.schedule(key):
        del state[key]
        raise RuntimeError("schedule queue full")
