"""MicroPython's `import`, for firmware on CPython: from the board's flash, the frozen modules and the built-in ones."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from sink_controller.flashing.compiling import Bytecode, with_source

from ..board.flash import Flash
from .catalogue import (
    FIXED,
    FROZEN,
    FROZEN_NAMES,
    FROZEN_ONLY,
    MICROPYTHON_ONLY,
    MISSING,
    NEVER_SEARCHED,
    U_NAMES,
    frozen_files,
    not_emulated,
)
from .timekeeper import Timekeeper

FROZEN_PREFIX = ".frozen/"
_PATH = ("", ".frozen", "/lib")


class Importer:
    def __init__(
        self,
        flash: Flash,
        timekeeper: Timekeeper | None,
        built_in: Callable[[str], Any],
        new_module: Callable[[str], ModuleType],
        execute: Callable[[str, ModuleType], None],
    ) -> None:
        """`built_in` gives the module of that name, or None. `execute` runs a file in a module."""
        self.modules: dict[str, Any] = {}  # the firmware's sys.modules
        self.lasting: dict[str, Any] = {}  # the built-in modules that serve every boot, as far as they have been made
        self.sys: Any = None  # the firmware's, whose `path` it may replace
        self._flash, self._timekeeper = flash, timekeeper
        self._built_in, self._new_module, self._execute = built_in, new_module, execute

    def boot(self) -> None:
        self.sys.path = list(_PATH)

    def import_(self, name: str, scope: Any = None, _: Any = None, names: Any = None, level: int = 0) -> Any:
        """The firmware's `__import__`."""
        if not isinstance(name, str):
            raise TypeError(f"can't convert '{type(name).__name__}' object to str implicitly")
        if level or not name:
            if level <= 0:
                raise ValueError
            name = _absolute(name, sys._getframe(1).f_globals if scope is None else scope, level)
        elif self._timekeeper and name not in NEVER_SEARCHED and self.sys.path != FROZEN_ONLY:
            self._timekeeper.search(name, tuple(self.sys.path), name.partition(".")[0] in self.modules)
        module = self.modules.get(name) or (self.load(name) if "." in name else self._load_top(name))
        if names is None:
            return module if "." not in name else self.import_(name.partition(".")[0])
        if scope is not None and type(names) is tuple:  # as from a statement
            for inner in names:
                if not hasattr(module, inner) and inner != "*":
                    self._bind(module, name, inner)
        return module

    def _bind(self, module: Any, name: str, inner: str) -> None:
        # Left to itself, CPython would seek the name among the host's modules, and find `os.path`.
        if not hasattr(module, "__path__"):
            raise ImportError(f"can't import name {inner}")
        setattr(module, inner, self.load(f"{name}.{inner}"))

    def load(self, name: str) -> Any:
        """The module of that full name. No search is charged."""
        if name in self.modules:
            return self.modules[name]
        package, _, last = name.rpartition(".")
        if not package:
            return self._load_top(name)
        parent = self.load(package)
        module = self.modules.get(name)  # The package may have imported it.
        if module is None and hasattr(parent, "__path__") and (module := self._load_from(parent.__path__, name)):
            setattr(parent, last, module)
        if module is None:
            raise _not_found(name)
        return module

    def _load_top(self, name: str) -> Any:
        plain = U_NAMES.get(name, name)
        for folder in () if name in FIXED else self.sys.path:
            if folder == ".frozen" and name not in FROZEN_NAMES:
                if plain in FROZEN:  # A shim stands for it.
                    break
            elif (module := self._load_from(folder, name)) is not None:
                return module
        if (module := self.lasting.get(plain) or self._built_in(plain)) is None:
            raise _not_found(name)
        self.modules[name] = module
        return module

    def _find(self, folder: str, last: str) -> tuple[str, str | None, bool]:
        """The path without its ending, the file to run if there is one, and whether that path is a folder."""
        if (folder + "/").startswith(FROZEN_PREFIX):
            stem = f"{folder}/{last}"
            files: Any = {FROZEN_PREFIX + path for path in frozen_files()}
            is_folder = any(path.startswith(stem + "/") for path in files)
        else:
            flash = self._flash
            stem = flash.resolve(f"{folder}/{last}" if folder else last) if folder or flash.cwd else last
            files, is_folder = flash.files, flash.is_folder(stem)
        # A folder hides a file of its name, even if it has no __init__.py.
        for ending in ("/__init__.py", "/__init__.mpy") if is_folder else (".py", ".mpy"):
            if stem + ending in files:
                return stem, stem + ending, is_folder
        return stem, None, is_folder

    def _load_from(self, folder: str, name: str) -> Any:
        stem, path, is_folder = self._find(folder, name.rpartition(".")[2])
        if path is None and not is_folder:
            return None
        if path and path.endswith(".mpy") and not isinstance(with_source(self._flash.files[path]), Bytecode):
            if self._built_in(U_NAMES.get(name, name)):
                return None
            raise ImportError(f"{name} is compiled to .mpy, which needs the micropython runtime")
        module = self.modules[name] = self._new_module(name)
        if is_folder:
            is_absolute = folder.startswith("/") or (self._flash.cwd and not stem.startswith(FROZEN_PREFIX))
            vars(module)["__path__"] = "/" + stem if is_absolute else stem
        try:
            if path:
                self._execute(path, module)
        except BaseException:
            self.modules.pop(name, None)
            raise
        return module


def _not_found(name: str) -> ImportError:
    plain = U_NAMES.get(name, name)
    if plain in MISSING:
        return ImportError(not_emulated(plain))
    if plain in MICROPYTHON_ONLY:
        return ImportError(not_emulated(plain) + " on CPython: use the micropython runtime")
    return ImportError(f"no module named '{name}'")


def _absolute(name: str, scope: dict[str, Any], level: int) -> str:
    package: str = scope["__name__"]
    for _ in range(level - ("__path__" in scope)):
        package = package.rpartition(".")[0]
    if not package:
        raise ImportError("can't perform relative import")
    return f"{package}.{name}" if name else package
