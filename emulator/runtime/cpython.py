"""Runs a board's firmware in this process, with modules and builtins of its own. It is no sandbox."""

import builtins
import sys
from functools import cache, partial
from itertools import chain, repeat
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

from sink_controller.flashing.compiling import Bytecode, with_source

from ..board.board import Board
from ..board.cpu import Halt
from ..board.system import POWER_ON
from . import debugging, errors, float32, floats
from .board_builtins import BUILTINS, shown
from .catalogue import FROZEN_FOLDER, PRICED, SHIM_PACKAGE, SHIMS, STATEFUL, frozen_files, shim_source
from .compiler import compile_firmware, compile_shim, compile_text, linked, may_outlive_its_boot
from .imports import FROZEN_PREFIX, Importer
from .meter import metered
from .on_demand import ON_DEMAND, on_demand
from .reuse import Reusable
from .stdlib import MODULES, priced_hashlib
from .stdlib_text import IOBase
from .timekeeper import PayingView, Timekeeper
from .wire import FUEL_TURNS

_FUEL = (False,) * (FUEL_TURNS - 1) + (True,)
_HEAP_BYTES = 100_000  # what gc.mem_free says: nothing counts the heap here
_FATAL = (Halt, KeyboardInterrupt, SystemExit)


def _alive(boot: dict[str, Any]) -> bool:
    return boot["__fatal__"] is _FATAL and not isinstance(sys.exception(), _FATAL)


@cache
def _float32() -> ModuleType:
    """Compiled as firmware is, since the firmware's own `+` and `%` go through it."""
    module = ModuleType("float32")
    vars(module)["__builtins__"] = vars(builtins) | {"__fatal__": _FATAL}
    exec(compile_text(Path(float32.__file__).read_bytes(), "<frozen float32>", "exec"), vars(module))
    return module


class CPythonProgram:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._own: dict[str, ModuleType] = {}  # the modules of this boot that came from files
        self._board_names: dict[str, str] = {}  # of the firmware's files, by the name in their code
        self._may_be_inspected = False  # whether a debugger may yet look at this boot's variables
        self._reusable = Reusable()
        self._may_reuse = True  # after this boot
        self._shims: dict[str, Any] = {}  # kept from boot to boot, since classes are slow to make
        self._fresh_shims: dict[str, Any] = {}
        self._spun_at = -1
        self._timekeeper = timekeeper = Timekeeper(board) if board.speed else None
        self._importer = importer = Importer(board.flash, timekeeper, self._built_in, self._module, self._execute)
        blocks = board.cpu.blocks
        self._template = BUILTINS | {
            "__fatal__": _FATAL,
            "__spin__": self._spin,
            "__compute__": board.cpu.compute,
        }
        self._builtins = self._shim_builtins = vars(builtins) | self._template | {"__import__": self._import_for_shim}
        self._host = SimpleNamespace(
            board=PayingView(board, timekeeper) if timekeeper else board,
            prices=timekeeper and timekeeper.steps,
            spend=blocks.append,
            format_exception=self._format_exception,
            modules=importer.modules,
            path=[],
            shown=shown,
            load=importer.load,
            heap=lambda: (0, _HEAP_BYTES),
            collect=lambda: None,
            lift_heap_cap=lambda: None,
            set_threshold=lambda _: None,
            max_payload=board.radio.max_payload,
            Stream=IOBase,
            fatal=_FATAL,
        )
        if timekeeper:
            steps = timekeeper.steps["hash"], timekeeper.steps["hash kB"]
            shared = board.cpu.kernel.shared
            self._shims["_hashlib"] = shared.get(steps) or shared.setdefault(
                steps, priced_hashlib(blocks.append, *steps)
            )
        self._link = self._shim("_link")
        stdio = importer.sys = self._shim("sys")
        self._template |= {
            "__import__": importer.import_,
            "open": self._shim("_files").open,
            "print": stdio._print,
            "input": stdio._input,
            "breakpoint": debugging.Breakpoint(),
        }
        if board.float_bits == 32:
            self._template[floats.NAME] = _float32()
        debugging.warn_if_coverage_is_lost()

    def run(self) -> None:
        self._builtins = self._reusable.builtins
        self._builtins.clear()
        self._builtins |= self._template
        self._builtins["__build_class__"] = self._reusable.build_class
        self._builtins["__fuel__"] = chain.from_iterable(repeat(_FUEL)).__next__
        self._builtins["__alive__"] = partial(_alive, self._builtins)
        self._importer.boot()
        self._spun_at = -1
        if self._timekeeper:
            self._timekeeper.boot()
        main = self._importer.modules["__main__"] = self._module("__main__")
        vars(main)["gc"] = self._shim("gc")  # The image's own _boot.py leaves it there.
        try:
            self._link.boot(lambda name: self._execute(name, main))
        finally:
            self.kill()
            self._link.state.clear()
            self._fresh_shims.clear()
            self._board.crash_frames = None
            if self._may_be_inspected:
                self._own.clear()
                self._may_reuse = self._may_be_inspected = False
            # Emptying the modules frees the heap now, and spares the cycle collector most of it.
            while self._own:
                name, module = self._own.popitem()
                module.__dict__.clear()
                self._reusable.modules[name] = module
            if not self._may_reuse:
                self._reusable, self._may_reuse = Reusable(), True
            self._importer.modules.clear()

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

    def _board_name(self, filename: str) -> str:
        """Empty for a file that is not the firmware's."""
        if filename in self._board_names or not filename.startswith("<") or filename.startswith("<frozen "):
            return self._board_names.get(filename, "")
        return filename if filename == "<string>" else filename[1:-1]  # text that the firmware compiled

    def _format_exception(self, error: BaseException) -> str:
        """It also leaves the frames with the board, in case the text is that of a crash."""
        self._board.crash_frames = debugging.firmware_frames(error, self._board_names.__contains__)
        self._may_be_inspected = True
        debugging.print_at_the_prompt(self._builtins)
        return errors.format_exception(error, self._board_name)

    def _execute(self, path: str, module: ModuleType) -> None:
        if path.startswith(FROZEN_PREFIX):
            source = frozen_files()[path := path.removeprefix(FROZEN_PREFIX)]
            filename = str(FROZEN_FOLDER / path)
        else:
            source = self._board.files[path]
            filename = getattr(source, "path", "")
            if self._timekeeper:
                self._timekeeper.load("/" + path)
        name = path
        if isinstance(source := with_source(source), Bytecode):
            name, filename, source = source.name, "", source.source
        filename = filename or debugging.name_without_a_file(name, source)
        self._board_names[filename] = name
        text = metered(source) if self._timekeeper else source
        if self._board.float_bits == 32:
            text = floats.narrowed(text)
        code = compile_firmware(text, filename, path, text is not source)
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

    def _module(self, name: str) -> ModuleType:
        module = self._reusable.module(name)
        self._own[name] = module  # One that the firmware has unloaded gives way, and is left to the collector.
        module.__dict__["__builtins__"] = self._builtins
        return module

    def _shim(self, name: str) -> Any:
        loaded = self._fresh_shims if name in STATEFUL else self._shims
        if name not in loaded:
            module = loaded[name] = ModuleType(name)
            vars(module)["__builtins__"] = self._shim_builtins
            exec(compile_shim(shim_source(name), f"<frozen {SHIM_PACKAGE}.{name}>"), vars(module))
        return loaded[name]

    def _import_for_shim(self, name: str, _: Any = None, __: Any = None, names: Any = (), level: int = 0) -> Any:
        if level and not name:
            return SimpleNamespace(**{each: self._shim(each) for each in names})
        return self._shim(name) if level else self._host if name == "_host" else MODULES[name]

    def _built_in(self, name: str) -> Any:
        if name == "builtins":
            view = _Builtins()
            view.__dict__ = self._builtins
            return view
        if self._timekeeper and name in PRICED:
            module = self._shim("_" + name)
        elif name in ON_DEMAND:
            module = on_demand(name)
        else:
            module = self._shim(name) if name in SHIMS else MODULES.get(name)
        if name not in STATEFUL:
            self._importer.lasting[name] = module
        return module


class _Builtins:
    """What `import builtins` gives: a view of the boot's own."""
