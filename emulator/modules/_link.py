"""What every shim shares: the board, the callbacks of this boot, and the boot sequence."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

    from ..board.board import Board

    board: Board
    host: Any
else:
    import _host as host

    board = host.board

__all__ = ["board", "host"]

_SOFT_RESET = 5

state: dict[Any, Any] = {}  # emptied at each boot; holds callbacks by key, as (function, argument)


def as_bytes(data: Any) -> bytes:
    kind = type(data)
    if kind is bytes:
        return data  # type: ignore[no-any-return]
    if kind is str:
        return data.encode()  # type: ignore[no-any-return]
    if hasattr(data, "__buffer__"):  # a FrameBuffer on CPython, which honours this by itself only from 3.12
        data = data.__buffer__(0)
    return bytes(memoryview(data))


def spend(work: str, thousandths: int = 1000) -> None:
    """Count that work's time, on a named chip. Where its price is for a kB, `thousandths` are bytes."""
    if host.prices:
        host.spend(host.prices[work] * thousandths // 1000)


def as_int(value: Any) -> int:
    if not isinstance(value, int):
        raise TypeError(f"can't convert {type(value).__name__} to int")
    return value


def pin_number(pin: Any) -> int:
    number = getattr(pin, "_id", pin)
    if not isinstance(number, int):
        raise ValueError("invalid pin")
    return number


class Missing:
    """Something that the board has and the emulator lacks. It can be imported, but not used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(self._name + " is not emulated")

    __getitem__ = __setitem__ = __call__

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        self()


def report(error: BaseException, heading: str = "") -> None:
    if isinstance(error, MemoryError):
        host.lift_heap_cap()
    board.system.crashed(heading + host.format_exception(error))


def interrupt(key: str) -> None:
    if key == "ctrl-c":
        raise KeyboardInterrupt
    entry = state.pop(key) if key.startswith("once") else state.get(key)
    if entry is not None:
        try:
            entry[0](entry[1])
        except Exception as error:
            report(error)


def boot(run_file: Callable[[str], None]) -> None:
    """Run boot.py and main.py, then sit at the prompt, where callbacks still run."""
    try:
        for name in board.flash.scripts():
            run_file(name)
    except SystemExit:
        board.system.reset(_SOFT_RESET)
    except KeyboardInterrupt as error:
        board.serial.write(host.format_exception(error).replace("\n", "\r\n").encode())
    except host.fatal:
        raise
    except BaseException as error:
        report(error)
    while True:
        try:
            board.cpu.idle()
        except SystemExit:
            board.system.reset(_SOFT_RESET)
        except KeyboardInterrupt:
            pass
