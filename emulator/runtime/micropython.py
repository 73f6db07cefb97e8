"""Runs a board's firmware on MicroPython's unix port, in a process of its own. It is no sandbox."""

import errno
import os
import shutil
import signal
import socket
import subprocess
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from operator import attrgetter
from pathlib import Path, PurePosixPath
from typing import Any

from sink_controller.errors import InputError
from sink_controller.flashing.compiling import Bytecode, compiled, with_source

from ..board.board import Board
from ..board.cpu import SLICE_BLOCKS
from ..board.system import HARD_RESET
from . import floats, wire
from .catalogue import (
    FIXED,
    FROZEN,
    MISSING,
    PRICED,
    SHIM_FOLDER,
    SHIMS,
    U_NAMES,
    frozen_files,
    not_emulated,
    shim_source,
)
from .guest_source import with_board_errno, with_fuel
from .meter import metered
from .mpy_meter import metered_mpy
from .timekeeper import Timekeeper

# The guest is imported, so that `__main__` is the firmware's alone.
_START = "import sys; sys.path[:] = [sys.argv.pop()]; import guest"
# These are loaded once, and the other shims in each boot that imports them.
_EARLY_SHIMS = (
    "_link _files _binascii _hashlib _json errno esp32 espnow gc machine micropython network os random select sys time"
    " _buses dht ds18x20 onewire"
)
_IMAGE = "/.frozen/"  # where the guest looks for the board's frozen modules
_OWN_HEAP_BYTES = 320 * 1024  # for the shims, which a board keeps in flash
_UNCAPPED_BYTES = 2 * 1024 * 1024
_SMALLEST_HEAP_BYTES = 8 * 1024
_SILENCE_S = 60
_CALLS_BEFORE_SPIN = 20_000
_UNIX_ONLY = ("ffi", "termios")
_CURE = "Install it (conda install -c conda-forge micropython), or name the program in WSN3D_MICROPYTHON."


@cache
def _check(program: str) -> None:
    probe = "import ffi, sys, vfs; print(sys.implementation.version[:2] >= (1, 27))"
    try:
        fit = subprocess.run([program, "-c", probe], capture_output=True, timeout=_SILENCE_S).stdout.strip() == b"True"
    except (OSError, subprocess.TimeoutExpired):
        fit = False
    if not fit:
        raise InputError(f"{program} is not MicroPython's unix port, 1.27 or later, with ffi. {_CURE}")


class Interpreter:
    def __init__(self, heap_bytes: int | None) -> None:
        name = os.environ.get("WSN3D_MICROPYTHON", "micropython")
        if (program := shutil.which(name)) is None:
            raise InputError(f"the micropython runtime needs the program {name}, which was not found. {_CURE}")
        if heap_bytes is not None and heap_bytes < _SMALLEST_HEAP_BYTES:
            raise InputError(f"a heap of {heap_bytes} bytes is too small to boot. Give {_SMALLEST_HEAP_BYTES} or more.")
        _check(program)
        self.heap_bytes = heap_bytes
        self.path = program

    def program(self, board: Board) -> "MicroPythonProgram":
        return MicroPythonProgram(board, self)


def _import_rules(paths: set[str], is_timed: bool) -> tuple[object, ...]:
    """The names that give a shim, those that give an ImportError, the frozen ones, and those that a file may take."""
    shims = {name: name for name in SHIMS - {"asyncio"}}
    shims |= {name: "_" + name for name in PRICED if is_timed} | {"builtins": "builtins"}
    names = {name: name for name in sorted({*shims, *MISSING})} | U_NAMES
    aliases = {name: shims[plain] for name, plain in names.items() if plain in shims}
    refusals = {name: not_emulated(plain) for name, plain in names.items() if plain in MISSING}
    parts = {part.partition(".")[0] for path in paths for part in path.split("/")}
    shadowed = parts.intersection({*aliases, *refusals}) - FIXED
    refusals |= {name: f"no module named '{name}'" for name in _UNIX_ONLY}
    return list(aliases.items()), list(refusals.items()), sorted(FROZEN), sorted(shadowed)


@lru_cache(maxsize=1024)
def _may_start_threads(content: bytes) -> bool:
    return b"_thread" in content


class _Raised(BaseException):
    """An exception of the guest's, on its way from a callback to the call that the callback interrupted."""


class MicroPythonProgram:
    def __init__(self, board: Board, interpreter: Interpreter) -> None:
        self._board = board
        self._interpreter = interpreter
        self._process: subprocess.Popen[bytes] | None = None
        self._methods: dict[str, Callable[..., object]] = {}
        self._code: dict[str, bytes] = {}  # as the guest knows it
        self._booted = self._has_threads = False
        self._left_wide: set[str] = set()
        self._thread = 0  # the one that the guest runs
        self._timekeeper = Timekeeper(board) if board.speed else None

    def _spawn(self) -> None:
        self._socket, theirs = socket.socketpair()
        # The guest holds the code twice for a moment: as a message, and as its copy.
        code_bytes = 2 * sum(len(data) + 256 for data in self._code.values())
        heap_bytes = _OWN_HEAP_BYTES + code_bytes + (self._interpreter.heap_bytes or _UNCAPPED_BYTES)
        arguments = (
            "-X",
            f"heapsize={heap_bytes}",
            "-c",
            _START,
            theirs.fileno(),
            self._board.radio.max_payload,
            SHIM_FOLDER,
            self._board.float_bits,
            *_EARLY_SHIMS.split(),
            Path(__file__).parent,
        )
        with theirs:
            self._process = subprocess.Popen(
                [self._interpreter.path, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"MICROPYPATH": ".frozen"},
                start_new_session=True,  # a group of its own, which Ctrl-C does not reach and `close` can end
            )
        self._socket.settimeout(_SILENCE_S)
        self._reader = self._socket.makefile("rb")

    def run(self) -> None:
        settings = None
        timekeeper = self._timekeeper
        files = {path: data for path, data in self._board.files.items() if path.endswith((".py", ".mpy"))}
        self._has_threads = not timekeeper and any(map(_may_start_threads, files.values()))
        code = {path: self._prepared(path, data) for path, data in files.items()}
        if timekeeper:
            timekeeper.boot()
        if self._process is None or code != self._code:
            self.close()
            self._code = code
            self._spawn()
            folders = {str(folder): None for path in code for folder in PurePosixPath(path).parents}
            prices = list(timekeeper.steps.items()) if timekeeper else []
            rules = _import_rules(set(code), bool(timekeeper))
            settings = ((*rules, list((folders | code).items())), self._interpreter.heap_bytes, prices)
        self._booted, self._thread = True, 0
        self._send(wire.BOOT, settings, self._board.peak_heap_bytes or 0)
        self._serve()

    def _prepared(self, path: str, content: bytes) -> bytes:
        is_narrow = self._board.float_bits == 32
        if not path.endswith(".mpy"):
            return with_board_errno(self._rewritten(content))
        if (self._timekeeper or is_narrow) and isinstance(known := with_source(content), Bytecode):
            return compiled(known.name, self._rewritten(known.source))
        if is_narrow and path not in self._left_wide:
            self._left_wide.add(path)
            self._board.log(f"keeps 64-bit floats in {path}, since it has no source")
        return metered_mpy(content) if self._timekeeper else content

    def _rewritten(self, source: bytes) -> bytes:
        if self._timekeeper:
            source = metered(source)
        if self._board.float_bits == 32:
            source = floats.narrowed(source)
        return with_fuel(source) if self._has_threads else source

    # What the guest calls as `runtime`

    def module(self, name: str) -> bytes:
        """A module's file, as the guest is to import it."""
        if name.startswith(str(SHIM_FOLDER)):
            return with_board_errno(shim_source(Path(name).stem))
        is_frozen = name.startswith(_IMAGE)
        path = name.removeprefix(_IMAGE) if is_frozen else self._board.flash.resolve(name)
        files = frozen_files() if is_frozen else self._board.files
        if path not in files:
            raise OSError(errno.ENOENT)
        return self._prepared(path, files[path])

    def is_folder(self, name: str) -> bool:
        """For a path among the shims or the frozen modules. It raises OSError if nothing is there."""
        path = name.removeprefix(_IMAGE)
        if path in frozen_files() or (name.startswith(str(SHIM_FOLDER)) and Path(name).is_file()):
            return False
        if any(each.startswith(path + "/") for each in frozen_files()):
            return True
        raise OSError(errno.ENOENT)

    def spin(self, spun_at_us: int) -> int:
        cpu = self._board.cpu
        if spun_at_us == cpu.kernel.now:
            cpu.spin()
        return cpu.kernel.now

    def _method(self, name: str) -> Callable[..., object]:
        if name.startswith("runtime."):
            return getattr(self, name.removeprefix("runtime."))  # type: ignore[no-any-return]
        if name.startswith("timekeeper."):
            return attrgetter("_" + name)(self)  # type: ignore[no-any-return]
        method: Callable[..., object] = attrgetter(name)(self._board)
        return self._timekeeper.paying(name, method) if self._timekeeper else method

    def interrupt(self, key: str) -> None:
        self._send(wire.INTERRUPT, key)
        self._serve()

    def kill(self) -> None:
        if self._booted:
            self._booted, self._thread = False, self._board.cpu.thread_number()  # Any thread can end the process.
            self._send(wire.HALT)

    def close(self) -> None:
        self._booted = False
        if self._process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None
            self._reader.close()
            self._socket.close()

    def _send(self, *message: object) -> None:
        with suppress(ConnectionError):  # the next read finds it out
            if self._board.cpu.threads and (thread := self._board.cpu.thread_number()) != self._thread:
                self._thread = thread
                self._socket.sendall(wire.encode((wire.SWITCH, thread, 0)))
            self._socket.sendall(wire.encode((*message, SLICE_BLOCKS - len(self._board.cpu.blocks))))

    def _receive(self) -> Any:
        try:
            if len(header := self._reader.read(4)) == 4:
                return wire.decode(self._reader.read(int.from_bytes(header, "little")))[0]
        except TimeoutError:
            self.close()
            self._board.crashed(f"The MicroPython process gave no answer for {_SILENCE_S} s, and the board hangs.\n")
            self._board.cpu.stall_us(None)
        except ConnectionError:
            pass
        self.close()
        self._board.crashed("The MicroPython process ended, as after a stack overflow or with its heap full.\n")
        self._board.system.reset(HARD_RESET)

    def _count(self, steps: int, blocks: int) -> None:
        """With as many entries as CPython would make, so that a slice ends at the same place."""
        if blocks:
            self._board.cpu.blocks += [steps] + [0] * (blocks - 1)

    def _serve(self) -> None:
        """Answer calls until the guest returns from a callback; from its boot it never does."""
        board, cpu = self._board, self._board.cpu
        calls, counted_at = 0, -1
        while (message := self._receive())[0] == wire.CALL:
            _, name, arguments, peak, work = message
            self._count(*work)
            if peak:
                board.peak_heap_bytes = peak
            if name not in self._methods:
                self._methods[name] = self._method(name)
            calls, counted_at = calls + 1 if counted_at == cpu.kernel.now else 0, cpu.kernel.now
            try:
                if calls >= _CALLS_BEFORE_SPIN and cpu.debt_us():
                    cpu.pay()
                elif calls >= _CALLS_BEFORE_SPIN:
                    cpu.spin()
                    if not self._has_threads:  # With them, loops count their own turns, as on CPython.
                        counted_at = cpu.kernel.now
                answer: tuple[object, ...] = (wire.RETURN, self._methods[name](*arguments))
            except _Raised as raised:
                answer = (wire.RAISE, raised.args[0], ())
            except Exception as error:
                plain = [each if isinstance(each, int) else str(each) for each in error.args]
                answer = (wire.RAISE, "OSError" if isinstance(error, OSError) else type(error).__name__, plain)
            cpu.check()
            self._send(*answer)
        self._count(*message[2])
        if message[0] == wire.RAISE:
            raise _Raised(message[1])
