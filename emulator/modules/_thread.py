from ._link import as_int, board, host, report, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_cpu = board.cpu
_MAIN_IDENT = 0x3FFB_0000  # On a board it is the address of the thread's task.


class lock:
    def __init__(self) -> None:
        self._turns: list[object] = []  # the holder's, then those of the threads that wait

    def acquire(self, _wait: int = 1, _timeout: float = -1) -> bool:
        """A board takes a timeout and ignores it."""
        turns = self._turns
        if turns and not as_int(_wait):
            _cpu.poll()
            return False
        turns.append(own := object())
        try:
            while turns[0] is not own:
                _cpu.await_release()
        except KeyboardInterrupt:
            turns.remove(own)
            raise
        return True

    def release(self) -> None:
        if not self._turns:
            raise RuntimeError
        self._turns.pop(0)
        if self._turns:
            _cpu.release()

    def locked(self) -> bool:
        return bool(self._turns)

    __enter__ = acquire

    def __exit__(self, *error: object) -> None:
        self.release()


LockType = lock
del lock


def allocate_lock() -> Any:
    return LockType()


def get_ident() -> int:
    return _MAIN_IDENT + _cpu.thread_number()


def stack_size(_size: int = 0) -> int:
    """The size is kept, and limits nothing."""
    before: int = state.get("stack size", 0)
    state["stack size"] = as_int(_size)
    return before


def exit() -> NoReturn:
    raise SystemExit


def start_new_thread(_function: Callable[..., object], _args: Any, _kwargs: Any = {}) -> int:  # noqa: B006
    if not isinstance(_args, (tuple, list)):
        raise TypeError(f"object '{type(_args).__name__}' isn't a tuple or list")
    if type(_kwargs) is not dict:
        raise TypeError("expecting a dict for keyword args")
    number = state["threads"] = state.get("threads", 0) + 1
    key = f"once thread {number}"
    state[key] = (_run, (_function, tuple(_args), dict(_kwargs)))
    return _MAIN_IDENT + _cpu.start_thread(key)


def _run(call: tuple[Any, ...]) -> None:
    function, arguments, keywords = call
    try:
        function(*arguments, **keywords)
    except SystemExit:
        pass
    except host.fatal:
        raise
    except BaseException as error:
        name = getattr(function, "__name__", type(function).__name__)
        report(error, f"Unhandled exception in thread started by <function {name}>\n")
