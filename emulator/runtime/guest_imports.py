# mypy: ignore-errors
"""`import` on the MicroPython side of a board. It gives a board's modules, and none of the unix port's own."""

import builtins
import io
import sys

_PACKAGE = "_emulated"
_SHIM_PREFIX = _PACKAGE + "."
# On the real path ".frozen" means the unix port's frozen modules, so the board's go by another name.
_IMAGE = "/.frozen"
_NATIVE_FROZEN = ("asyncio", "uasyncio")
_FOLDER, _FILE = 0x4000, 0x8000

_builtin_import = builtins.__import__
_modules = sys.modules
_real_path = sys.path


class _Builtins:
    """What `import builtins` gives. The module itself would show the unix port's `open`, `print` and `__import__`."""

    def __init__(self, replaced):
        object.__setattr__(self, "_replaced", replaced)

    def __getattr__(self, name):
        return self._replaced.get(name) or getattr(builtins, name)

    def __setattr__(self, name, value):
        setattr(builtins, name, value)


class Importer:
    """Also enough of a VFS for the interpreter's `import`, which reads .py and .mpy files from the board's flash."""

    def __init__(self, host, shim_folder):
        self._host, self._board = host, host.board
        self.__path__ = shim_folder  # This object stands in for the package of the shims.
        self._replaced = {}
        self._shims = {"builtins": _Builtins(self._replaced)}
        self.configure((), (), (), (), ())

    def configure(self, aliases, refusals, frozen, shadowed, code):
        self._aliases, self._refusals, self._frozen, self._shadowed = dict(aliases), dict(refusals), frozen, shadowed
        # A copy of the modules on flash, and None for their folders. It spares a thousand calls a boot.
        self._host.code = dict(code)

    def replace_builtins(self, **functions):
        self._replaced.update(functions)
        for name, function in functions.items():
            setattr(builtins, name, function)

    def shim(self, name):
        if name not in self._shims:
            self._shims[name] = self._host.beyond_cap(self._load_shim, name, False)
        return self._shims[name]

    def _load_shim(self, name):
        _modules[_PACKAGE] = self
        _real_path[:] = [_IMAGE]  # With an empty path, the interpreter does not look in `sys.modules`.
        try:
            return _builtin_import(_SHIM_PREFIX + name, None, None, True)
        finally:
            _modules.pop(_PACKAGE, None)
            _modules.pop(_SHIM_PREFIX + name, None)

    def import_(self, name, scope=None, _=None, names=None, level=0):
        importer = scope.get("__name__", "") if scope else ""
        if importer.startswith(_SHIM_PREFIX):
            return self._import_for_shim(name, names, level)
        if level:
            return _builtin_import(name, scope, None, names, level)
        if self._host.prices and not importer.startswith("asyncio."):  # CPython's asyncio makes no such imports.
            self._board.timekeeper.search(name, tuple(self._shims["sys"].path), name.partition(".")[0] in _modules)
        return self.load(name, names)

    def _import_for_shim(self, name, names, level):
        if level:
            return self.shim(name) if name else type("package", (), {each: self.shim(each) for each in names})
        if name == "_host":
            return self._host
        path = _real_path[:]
        _real_path.clear()
        try:
            return _builtin_import(name, None, None, names)
        finally:
            _real_path[:] = path  # The next relative import would fail on an empty one.

    def load(self, name, names=None):
        path = self._shims["sys"].path
        top = name.partition(".")[0] if "." in name else name
        image = None
        if not (path and top in _modules):
            if top in self._aliases and not self._is_on(path, top):
                if top != name:
                    raise ImportError("no module named '" + name + "'")
                return self.shim(self._aliases[top])
            if top in self._refusals and not self._is_on(path, top):
                raise ImportError(self._refusals[top])
            image = ".frozen" if top in _NATIVE_FROZEN else _IMAGE if top in self._frozen else None
        _real_path.clear()
        for folder in path:
            _real_path.append(folder if folder != ".frozen" else image or _IMAGE + "/none")
        if image:
            return self._host.beyond_cap(self._load_frozen, (name, names), True)
        return _builtin_import(name, None, None, names)

    def _load_frozen(self, request):
        module = _builtin_import(request[0], None, None, request[1])
        if getattr(_modules.get("asyncio.core"), "__file__", "") == "asyncio/core.py":
            self.shim("_asyncio").adopt(_modules["asyncio.core"])
        return module

    def _is_on(self, path, name):
        """Whether a file of the board's takes the name of a module that is not one."""
        if name not in self._shadowed:
            return False
        for folder in path:
            if folder == ".frozen":
                if name in self._frozen:
                    return False
                continue
            for ending in ("", ".py", ".mpy"):
                try:
                    if (self.stat((folder and folder + "/") + name + ending)[0] == _FOLDER) == (not ending):
                        return True
                except OSError:
                    pass
        return False

    def _is_ours(self, path):
        return path.startswith(_IMAGE) or path.startswith(self.__path__)

    def without_our_frames(self, traceback):
        hidden = ('  File "' + self.__path__.rpartition("/")[0], '  File "asyncio/', '  File "uasyncio.py"')
        return "\n".join(
            [line.replace('"' + _IMAGE + "/", '"') for line in traceback.split("\n") if not line.startswith(hidden)]
        )

    # The VFS

    def mount(self, readonly, mkfs):
        pass

    def chdir(self, path):
        pass

    def stat(self, path):
        code = self._host.code
        if self._is_ours(path):
            if path.startswith(_IMAGE + "/none/"):
                raise OSError(2)
            is_folder = self._board.runtime.is_folder(path)
        elif code is None:
            return self._board.flash.status_of(path)
        else:
            path = _plain(path)
            if path not in code:
                raise OSError(2)
            is_folder = code[path] is None
        return (_FOLDER if is_folder else _FILE, 0, 0, 0, 0, 0, 0, 0, 0, 0)

    def open(self, path, mode):
        host = self._host
        if mode != "rb":
            return self.shim("_files").File(path, mode)
        if host.prices:
            self._board.timekeeper.load(path)
        code = host.code and host.code.get(_plain(path))
        if code is None:
            code = self._board.runtime.module(path)
        if b"__import__" in code:
            self._bind_import(path)
        return io.BytesIO(code)

    def _bind_import(self, path):
        """A relative `__import__` with no globals means the caller's, which a function in Python cannot see."""
        dotted = "." + path.rpartition(".")[0].replace("/__init__", "").replace("/", ".")
        for name, module in _modules.items():
            if dotted.endswith("." + name) and ("." in name or "/__init__." in path):
                scope = module.__dict__
                scope.setdefault("__import__", self._import_from(scope))

    def _import_from(self, own):
        return lambda name, scope=None, _=None, names=None, level=0: self.import_(
            name, scope or own, None, names, level
        )


def _plain(path):
    """Its key in the copy of the code, which holds while the working folder is the root."""
    return (path[2:] if path.startswith("./") else path).lstrip("/").replace("//", "/")
