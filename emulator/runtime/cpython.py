"""Runs a board's firmware in this process, with modules and builtins of its own. It is no sandbox."""

import builtins
import sys
import traceback
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from sink_controller.flashing.compiling import Bytecode, with_source

from ..board.board import Board
from ..board.cpu import Halt
from ..board.system import POWER_ON
from ..modules.errno import errorcode
from .catalogue import (
    FIXED,
    FROZEN_ONLY,
    MICROPYTHON_ONLY,
    MISSING,
    NEVER_SEARCHED,
    PRICED,
    SHIM_FOLDER,
    SHIM_PACKAGE,
    SHIMS,
    STATEFUL,
    U_NAMES,
    not_emulated,
    shim_source,
)
from .compiler import compile_firmware, linked, may_outlive_its_boot
from .meter import metered
from .reuse import Reusable
from .stdlib import MODULES, priced_hashlib
from .timekeeper import PayingView, Timekeeper

_FUEL = (False,) * 19_999 + (True,)  # turns of a loop between two looks at whether time has passed
_HEAP_BYTES = 100_000  # what gc.mem_free says: nothing counts the heap here
_PATH = ("", ".frozen", "/lib")
_FATAL = (Halt, KeyboardInterrupt, SystemExit)
_BUILTINS = {
    name: value
    for name, value in vars(builtins).items()
    if name not in {"breakpoint", "copyright", "credits", "exit", "license", "quit", "help"}
} | {
    "const": lambda value: value,
    "__fatal__": _FATAL,
    # The firmware's own, apart from those that end the host.
    "KeyboardInterrupt": type("KeyboardInterrupt", (BaseException,), {}),
    "SystemExit": type("SystemExit", (BaseException,), {}),
}
_OURS = (SHIM_PACKAGE + "/", str(SHIM_FOLDER.parent), str(Path(traceback.__file__).parent))


def _alive(boot: dict[str, Any]) -> bool:
    return boot["__fatal__"] is _FATAL and not isinstance(sys.exception(), _FATAL)


def format_exception(error: BaseException) -> str:
    """A traceback in MicroPython's form, without the emulator's and CPython's own frames."""
    places = [
        f'  File "{frame.f_code.co_filename}", line {line}, in {frame.f_code.co_name}\n'
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_code.co_filename.startswith(_OURS)
    ]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append(f'  File "{error.filename}", line {error.lineno}\n')
        text = error.msg
    elif isinstance(error, OSError) and len(error.args) == 1 and error.args[0] in errorcode:
        text = f"[Errno {error.args[0]}] {errorcode[error.args[0]]}"
    return f"Traceback (most recent call last):\n{''.join(places)}{type(error).__name__}: {text}\n"


class CPythonProgram:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._modules: dict[str, Any] = {}  # the firmware's sys.modules
        self._own: dict[str, ModuleType] = {}  # those of them that came from its files
        self._reusable = Reusable()
        self._may_reuse = True  # after this boot
        self._packages: set[str] = set()
        self._path = list(_PATH)
        self._shims: dict[str, Any] = {}  # kept from boot to boot, since classes are slow to make
        self._fresh_shims: dict[str, Any] = {}
        self._spun_at = -1
        self._timekeeper = timekeeper = Timekeeper(board) if board.speed else None
        blocks = board.cpu.blocks
        self._template = _BUILTINS | {
            "__spin__": self._spin,
            "__compute__": board.cpu.compute,
        }
        self._builtins = self._shim_builtins = self._template | {"__import__": self._import_for_shim}
        self._host = SimpleNamespace(
            board=PayingView(board, timekeeper) if timekeeper else board,
            prices=timekeeper and timekeeper.steps,
            spend=blocks.append,
            format_exception=format_exception,
            modules=self._modules,
            path=self._path,
            heap=lambda: (0, _HEAP_BYTES),
            collect=lambda: None,
            lift_heap_cap=lambda: None,
            set_threshold=lambda _: None,
            max_payload=board.radio.max_payload,
            Stream=object,
            fatal=_FATAL,
        )
        if timekeeper:
            steps = timekeeper.steps["hash"], timekeeper.steps["hash kB"]
            shared = board.cpu.kernel.shared
            self._shims["_hashlib"] = shared.get(steps) or shared.setdefault(
                steps, priced_hashlib(blocks.append, *steps)
            )
        self._link = self._shim("_link")
        stdio = self._shim("sys")
        self._template |= {
            "__import__": self._import,
            "open": self._shim("_files").open,
            "print": stdio._print,
            "input": stdio._input,
        }

    def run(self) -> None:
        self._builtins = self._reusable.builtins
        self._builtins.clear()
        self._builtins |= self._template
        self._builtins["__build_class__"] = self._reusable.build_class
        self._builtins["__fuel__"] = chain.from_iterable(repeat(_FUEL)).__next__
        self._builtins["__alive__"] = partial(_alive, self._builtins)
        self._path[:] = _PATH
        self._spun_at = -1
        if self._timekeeper:
            self._timekeeper.boot()
        main = self._module("__main__", "")
        try:
            self._link.boot(lambda name: self._execute(name, main))
        finally:
            self.kill()
            if "asyncio" in self._fresh_shims:
                self._fresh_shims["asyncio"]._discard()
            self._link.state.clear()
            self._fresh_shims.clear()
            # Emptying the modules frees the heap now, and spares the cycle collector most of it.
            while self._own:
                name, module = self._own.popitem()
                module.__dict__.clear()
                self._reusable.modules[name] = module
            if not self._may_reuse:
                self._reusable, self._may_reuse = Reusable(), True
            self._packages.clear()
            self._modules.clear()

    def interrupt(self, key: str) -> None:
        self._link.interrupt(key)

    def kill(self) -> None:
        self._builtins["__fatal__"] = BaseException

    def close(self) -> None:
        pass

    def _spin(self) -> None:
        cpu = self._board.cpu
        cpu.check()
        if self._spun_at == cpu.kernel.now:
            cpu.spin()
        self._spun_at = cpu.kernel.now

    def _execute(self, filename: str, module: ModuleType) -> None:
        source = self._board.files[filename]
        if self._timekeeper:
            self._timekeeper.load("/" + filename)
        if isinstance(source := with_source(source), Bytecode):
            filename, source = source.name, source.source
        code = compile_firmware(metered(source) if self._timekeeper else source, filename)
        self._may_reuse &= not may_outlive_its_boot(source)
        # CPython tunes code to the globals and classes that it meets, so a boot that may last gets its own copy.
        exec(self._linked(code, is_own=self._board.system.reset_cause() == POWER_ON), module.__dict__)

    def _linked(self, code: CodeType, is_own: bool) -> CodeType:
        kernel = self._board.cpu.kernel
        if not is_own and (known := kernel.linked_code.get(id(code))):
            return known[1]
        copy = linked(code, {"__spend__": kernel.blocks.append, "__count__": len, "__charges__": kernel.blocks})
        if not is_own:
            kernel.linked_code[id(code)] = code, copy
        return copy

    def _module(self, name: str, package: str) -> ModuleType:
        module = self._modules[name] = self._reusable.module(name)
        self._own[name] = module  # One that the firmware has unloaded gives way, and is left to the collector.
        namespace = module.__dict__
        namespace["__builtins__"] = self._builtins
        namespace["__package__"] = package
        return module

    def _shim(self, name: str) -> Any:
        loaded = self._fresh_shims if name in STATEFUL else self._shims
        if name not in loaded:
            module = loaded[name] = ModuleType(name)
            vars(module)["__builtins__"] = self._shim_builtins
            exec(compile_firmware(shim_source(name), f"{SHIM_PACKAGE}/{name}.py", False), vars(module))
        return loaded[name]

    def _import_for_shim(self, name: str, _: Any = None, __: Any = None, names: Any = (), level: int = 0) -> Any:
        return self._shim(name) if level else self._host if name == "_host" else MODULES[name]

    def _import(self, name: str, scope: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
        if level:
            package = scope["__package__"]
            for _step in range(level - 1):
                package = package.rpartition(".")[0]
            if not package:
                raise ImportError("can't perform relative import")
            name = f"{package}.{name}" if name else package
        elif self._timekeeper and name not in NEVER_SEARCHED and self._path != FROZEN_ONLY:
            self._timekeeper.search(name, tuple(self._path), name.partition(".")[0] in self._modules)
        module = self._modules.get(name) or self._load(name)
        if not names:
            return module if "." not in name else self._import(name.partition(".")[0])
        if name in self._packages:
            for inner in names:
                if inner not in module.__dict__ and inner != "*":
                    self._load_from(module.__path__, inner, f"{name}.{inner}", module)
        return module

    def _load(self, name: str) -> Any:
        package, _, last = name.rpartition(".")
        if package:
            parent = self._modules.get(package) or self._load(package)
            module = self._load_from(parent.__path__, last, name, parent) if hasattr(parent, "__path__") else None
        else:
            module = self._load_top(name)
        if module is None:
            raise ImportError(f"no module named '{name}'")
        return module

    def _load_top(self, name: str) -> Any:
        plain = U_NAMES.get(name, name)
        flash = self._board.flash
        built_in = plain in SHIMS or plain in MODULES
        for folder in () if name in FIXED else self._path:
            if folder == ".frozen":
                if built_in:
                    break
                continue
            if folder or flash.cwd:
                folder = flash.resolve(folder)
            if (module := self._load_from(folder, name, name, None, bare_folder=not built_in)) is not None:
                return module
        if built_in:
            if self._timekeeper and plain in PRICED:
                plain = "_" + plain
            module = self._modules[name] = MODULES.get(plain) or self._shim(plain)
            return module
        if name == "builtins":
            module = self._modules[name] = _Builtins()
            module.__dict__ = self._builtins
            return module
        if plain in MISSING:
            raise ImportError(not_emulated(plain))
        if plain in MICROPYTHON_ONLY:
            raise ImportError(not_emulated(plain) + " on CPython: use the micropython runtime")
        return None

    def _load_from(self, folder: str, last: str, name: str, parent: Any, bare_folder: bool = True) -> Any:
        files = self._board.files
        stem = f"{folder}/{last}" if folder else last
        for ending in ("/__init__.py", ".py", "/__init__.mpy", ".mpy"):
            if (filename := stem + ending) in files:
                is_package = ending[0] == "/"
                break
        else:
            if not (is_package := bare_folder and self._board.flash.is_folder(stem)):
                return None
            filename = stem + ".py"
        if filename.endswith(".mpy") and not isinstance(with_source(files[filename]), Bytecode):
            if not bare_folder:
                return None
            raise ImportError(f"{name} is compiled to .mpy, which needs the micropython runtime")
        module = self._module(name, name if is_package else name.rpartition(".")[0])
        module.__file__ = filename
        if is_package:
            module.__dict__["__path__"] = stem
            self._packages.add(name)
        try:
            if filename in files:
                self._execute(filename, module)
        except Exception:
            self._modules.pop(name, None)
            raise
        if parent is not None:
            setattr(parent, last, module)
        return module


class _Builtins:
    """What `import builtins` gives: a view of the boot's own."""
