"""Lets the host's tools see firmware on CPython: its source, `breakpoint()`, the frames of a crash, and coverage."""

import linecache
import os
import sys
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache
from types import FrameType, TracebackType
from typing import Any

from greenlet import getcurrent

_TYPED_AT_THE_PROMPT = "<stdin>"


@lru_cache(maxsize=1024)
def name_without_a_file(board_path: str, source: bytes) -> str:
    """A name under which debuggers find this text, and which coverage knows to be no file."""
    name = f"<{board_path} {zlib.crc32(source):08x}>"
    linecache.cache[name] = (len(source), None, source.decode(errors="replace").splitlines(keepends=True), name)
    return name


def firmware_frames(error: BaseException, is_firmware: Callable[[str], bool]) -> TracebackType | None:
    """The error's traceback, with only the frames whose file `is_firmware`."""
    entries, entry = [], error.__traceback__
    while entry:
        entries.append(entry)
        entry = entry.tb_next
    kept = None
    for entry in reversed(entries):
        if is_firmware(entry.tb_frame.f_code.co_filename):
            kept = TracebackType(kept, entry.tb_frame, entry.tb_lasti, entry.tb_lineno)
    return kept


def print_at_the_prompt(firmware_builtins: dict[str, Any]) -> None:
    """Make a `print` that is typed in a debugger go to the terminal. On the board's serial line it would take time."""
    on_the_board = firmware_builtins["print"]

    def either(*values: object, **options: Any) -> None:
        is_typed = sys._getframe(1).f_code.co_filename == _TYPED_AT_THE_PROMPT
        (print if is_typed else on_the_board)(*values, **options)

    if on_the_board.__name__ != either.__name__:
        firmware_builtins["print"] = either


class Breakpoint:
    """The firmware's `breakpoint`. All boards share one thread, so none runs while a debugger waits."""

    @property
    def __call__(self) -> Callable[..., object]:
        # As a property, this has returned by the time the hook is called. So the hook finds the firmware as its caller.
        import pdb
        import pkgutil

        setting = os.environ.get("PYTHONBREAKPOINT") or "pdb.set_trace"
        if sys.breakpointhook is not sys.__breakpointhook__:
            return sys.breakpointhook
        if setting == "0":
            return lambda *_, **__: None
        firmware_builtins = sys._getframe(1).f_builtins
        print_at_the_prompt(firmware_builtins)
        if setting != "pdb.set_trace":
            # CPython's own hook would seek the debugger with the firmware's `import`.
            hook: Callable[..., object] = pkgutil.resolve_name(setting if "." in setting else f"builtins.{setting}")
            return hook
        # Another board may get here during a step. Two debuggers would each answer for some of the frames.
        debugger: Any = getattr(sys.gettrace(), "__self__", None)
        if not hasattr(debugger, "followed_builtins"):
            # Pytest replaces pdb.set_trace, to give the debugger the terminal.
            start = getattr(getattr(pdb.set_trace, "__self__", None), "_init_pdb", None)
            _keep_to_one_board(debugger := start("set_trace") if start else pdb.Pdb())
        debugger.followed_builtins = firmware_builtins
        set_trace: Callable[..., object] = debugger.set_trace
        return set_trace


def _keep_to_one_board(debugger: Any) -> None:
    """Show and step through only the firmware of the board that stopped last. Its builtins tell its frames."""
    stop_here, get_stack, interaction = debugger.stop_here, debugger.get_stack, debugger.interaction

    def is_followed(frame: FrameType) -> bool:
        return frame.f_builtins is debugger.followed_builtins

    def own_stack(frame: FrameType | None, traceback: Any) -> tuple[list[Any], int]:
        stack = [entry for entry in get_stack(frame, traceback)[0] if is_followed(entry[0])]
        return stack, len(stack) - 1

    def interact(frame: FrameType, traceback: Any) -> None:
        debugger.followed_builtins = frame.f_builtins
        try:
            interaction(frame, traceback)
        finally:
            if debugger.quitting:  # Firmware could catch the usual exceptions, but not this one.
                raise KeyboardInterrupt("the debugger was quit")

    debugger.stop_here = lambda frame: is_followed(frame) and stop_here(frame)
    debugger.get_stack, debugger.interaction = own_stack, interact


def _coverage_tracer() -> Any:
    """That of a running coverage.py, if it takes all greenlets for one. It then gives lines to the wrong files."""
    tracer = getattr(sys.gettrace(), "__self__", sys.gettrace())
    return (
        tracer if type(tracer).__module__.startswith("coverage") and not getattr(tracer, "concur_id_func", 0) else None
    )


def let_coverage_follow_boards() -> None:
    """As its setting `concurrency = greenlet` does. It loses track of the calls now under way, so call this early."""
    if hasattr(tracer := _coverage_tracer(), "concur_id_func"):
        tracer.concur_id_func = getcurrent


def warn_if_coverage_is_lost() -> None:
    if _coverage_tracer():
        warnings.warn(
            "coverage will miss lines, since each board runs in a greenlet. Run it with --concurrency=thread,greenlet, "
            "and without --timid.",
            stacklevel=1,
        )
