# mypy: ignore-errors
"""The MicroPython side of a board: micropython guest.py SOCKET MAX_PAYLOAD SHIM_FOLDER SHIM...

The process loads the shims once and forks for each boot, so a boot starts from a clean heap and ends in `_exit`,
with no `finally` block run. Every call on the board is a message to the host.
"""

import builtins
import gc
import io
import struct
import sys

import ffi
import micropython
import vfs
import wire

_SIGVTALRM, _ITIMER_VIRTUAL = 26, 1
_TICK_US = 4000  # of processor time
_SPIN_TICKS = 50  # with no call on the board, before the firmware counts as spinning
_HEAP_SLACK = 1024  # the peak is known to within this
_PACKAGE = "_emulated"
# Weighing the heap is slow, so it is done only where firmware has something to send or save, or goes to sleep.
_WEIGHED = (
    "radio.send",
    "serial.write",
    "system.write_memory",
    "system.deep_sleep",
    "system.light_sleep",
    "cpu.sleep_us",
    "cpu.idle",
)
_MOVES = ("flash.chdir", "flash.remove", "flash.rename")  # after these the copy of the code may mislead

_libc = ffi.open(None)
_fork, _exit = _libc.func("i", "fork", ""), _libc.func("v", "_exit", "i")
_waitpid, _signal = _libc.func("i", "waitpid", "ipi"), _libc.func("p", "signal", "ip")
_setitimer = _libc.func("i", "setitimer", "iPp")
_socket = open(int(sys.argv[1]), "rb")  # noqa: SIM115
_shim_folder = sys.argv[3]
_inbox = memoryview(bytearray(4096))
_header = bytearray(4)


class _Host:
    """What the shims import as `_host`."""

    Stream = io.IOBase
    modules = sys.modules
    path = sys.path
    fatal = ()
    prices = None  # in steps; only on a named chip
    max_payload = int(sys.argv[2])
    collect = staticmethod(gc.collect)
    set_threshold = staticmethod(gc.threshold)

    def __init__(self):
        self.code = (
            None  # a copy of the modules on flash, and None for their folders; it spares a thousand calls a boot
        )
        self.ballast = None
        self.base = self.peak = self.quiet_ticks = 0
        self.steps = self.blocks = 0  # the work that the host has yet to hear of
        self.room = 0  # the blocks that are left of this slice; each message of the host's ends with it
        self.measuring = self.in_call = False

    def spend(self, steps):
        self.steps += steps
        self.blocks += 1

    def turn(self, steps):
        self.steps += steps
        self.blocks += 1
        if self.blocks >= self.room:
            board.cpu.compute()

    def take_work(self):
        work, self.steps, self.blocks = (self.steps, self.blocks), 0, 0
        return work

    def heap(self):
        return gc.mem_alloc() - self.base, gc.mem_free()

    def lift_heap_cap(self):
        self.ballast = None
        self.measuring = False

    def format_exception(self, error):
        text = io.StringIO()
        sys.print_exception(error, text)
        ours = '  File "' + _shim_folder.rpartition("/")[0]
        return "\n".join([line for line in text.getvalue().split("\n") if not line.startswith(ours)])


host = _Host()


def _fill(buffer):
    if _socket.readinto(buffer) != len(buffer):
        _exit(0)


def _receive():
    _fill(_header)
    size = struct.unpack("<I", _header)[0]
    try:
        body = _inbox[:size] if size <= len(_inbox) else memoryview(bytearray(size))
    except MemoryError:
        for _ in range(size):  # keep in step with the host
            _socket.readinto(_header, 1)
        raise
    _fill(body)
    message = wire.decode(body)[0]
    if message[0] == wire.HALT:
        _exit(0)
    host.room = message[-1]
    return message


def _bare_request(name, known={}):  # noqa: B006
    if name not in known:
        known[name] = wire.encode((wire.CALL, name, (), 0, (0, 0)))
    return known[name]


def _call(name, arguments, weighed):
    if weighed and host.measuring and gc.mem_alloc() - host.base > host.peak + _HEAP_SLACK:
        gc.collect()
        host.peak = max(host.peak, gc.mem_alloc() - host.base)
    if arguments or weighed or host.blocks:
        request = wire.encode((wire.CALL, name, arguments, host.peak, host.take_work()))
    else:
        request = _bare_request(name)
    host.quiet_ticks = 0
    host.in_call = True
    try:
        _socket.write(request)
        while True:
            message = _receive()
            if message[0] == wire.RETURN:
                return message[1]
            if message[0] == wire.RAISE:
                raise getattr(builtins, message[1], RuntimeError)(*message[2])
            _interrupt(message[1])
    finally:
        host.in_call = False


def _interrupt(key):
    answer = (wire.RETURN, None)
    host.in_call = False
    try:
        _link.interrupt(key)
    except BaseException as error:
        answer = (wire.RAISE, type(error).__name__)
    host.in_call = True
    _socket.write(wire.encode(answer + (host.take_work(),)))


class _Remote:
    """The board, a part of it, or a method of a part."""

    def __init__(self, name):
        self._name = name
        self._weighed = name in _WEIGHED

    def __getattr__(self, name):
        remote = _Remote(self._name + "." + name if self._name else name)
        setattr(self, name, remote)
        return remote

    def __call__(self, *arguments):
        if self._name in _MOVES or (self._name == "flash.open" and arguments[0].endswith("py")):
            host.code = None
        return _call(self._name, arguments, self._weighed)


class _FileSystem:
    """Enough of a VFS for `import`, which reads .py and .mpy files from the board's flash."""

    def mount(self, readonly, mkfs):
        pass

    def chdir(self, path):
        pass

    def stat(self, path):
        if host.code is None:
            return board.flash.status_of(path)
        path = path.lstrip("/")
        if path not in host.code:
            raise OSError(2)
        return (0x4000 if host.code[path] is None else 0x8000, 0, 0, 0, 0, 0, 0, 0, 0, 0)

    def open(self, path, mode):
        if mode != "rb":
            return _files.File(path, mode)
        if host.prices:
            board.timekeeper.load(path)
        code = host.code and host.code.get(path.lstrip("/"))
        if code is None and not host.prices:
            return _files.File(path, mode)
        return io.BytesIO(board.module(path) if code is None else code)


def _on_tick(_):
    # A signal handler: it may not allocate.
    host.quiet_ticks += 1
    if host.quiet_ticks > _SPIN_TICKS and not host.in_call:
        micropython.schedule(_spin, None)


def _spin(_):
    if not host.in_call:
        board.cpu.spin()
        host.quiet_ticks = _SPIN_TICKS


def _import(name, scope=None, _=None, names=None, level=0):
    if host.prices and not level:
        board.timekeeper.search(name, tuple(sys.path), name.partition(".")[0] in sys.modules)
    if not level and name not in sys.modules:
        if name in _aliases:
            return _shims[_aliases[name]]
        if name in _refusals:
            raise ImportError(_refusals[name])
    return _builtin_import(name, scope, None, names, level)


def _configure(aliases, refusals, code, heap_bytes, prices):
    global _aliases, _refusals
    host.prices = dict(prices)
    _aliases, _refusals = dict(aliases), dict(refusals)
    host.code = dict(code)
    gc.collect()
    if heap_bytes is not None:
        _weigh_down(heap_bytes)
        host.measuring = True
    gc.collect()
    host.base = gc.mem_alloc()


def _boot():
    if not host.prices:  # Code that counts its work needs no look at the host's time, which varies from run to run.
        _signal(_SIGVTALRM, _tick_handler.cfun())
        _setitimer(_ITIMER_VIRTUAL, struct.pack("llll", 0, _TICK_US, 0, _TICK_US), None)
    scope = {"__name__": "__main__"}
    _link.boot(lambda name: execfile(name, scope))  # noqa: F821


def _weigh_down(heap_bytes):
    """Fill every hole in the heap but one of `heap_bytes`."""
    kept = [None] * (heap_bytes // struct.calcsize("P"))
    for size in (16384, 4096, 1024, 256, 64, 0):
        try:
            while True:
                host.ballast = (host.ballast, bytearray(size) if size else None)
        except MemoryError:
            pass
    kept.clear()  # frees at once, where a collection might still see a stale pointer


class _Package:
    __path__ = _shim_folder


board = host.board = _Remote("")
sys.modules["_host"] = host
sys.modules[_PACKAGE] = _Package()
_builtin_import = builtins.__import__
_shims = {name: __import__(_PACKAGE + "." + name, None, None, True) for name in sys.argv[4:]}
_link, _files = _shims["_link"], _shims["_files"]
_aliases, _refusals = {}, {}
_tick_handler = ffi.callback("v", _on_tick, "i", lock=True)

del sys.modules["wire"], sys.modules["_host"]
sys.path[:] = ["", "/lib"]
vfs.umount("/")
vfs.mount(_FileSystem(), "/")
builtins.__import__ = _import
builtins.__spend__, builtins.__turn__ = host.spend, host.turn
builtins.open, builtins.print, builtins.input = _files.open, _shims["sys"]._print, _shims["sys"]._input

_status = bytearray(4)
while not any(_status):
    _, _settings, host.peak, _ = _receive()
    if _settings is not None:
        _configure(*_settings)
    _child = _fork()
    if _child == 0:
        try:
            _boot()
        except BaseException as error:
            sys.print_exception(error, sys.stderr)
        finally:
            _exit(1)
    if _child < 0 or _waitpid(_child, _status, 0) < 0:
        break
