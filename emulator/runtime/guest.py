# mypy: ignore-errors
"""The MicroPython side of a board. Importing it starts it, with SOCKET MAX_PAYLOAD SHIM_FOLDER FLOAT_BITS SHIM...
in sys.argv.

The process loads those shims once and forks for each boot, so a boot starts from a clean heap and ends in `_exit`,
with no `finally` block run. Every call on the board is a message to the host.
"""

import _thread
import builtins
import gc
import io
import struct
import sys

import ffi
import micropython
import vfs
import wire
from guest_heap import start_name_pool, unlock_heap, weigh_down
from guest_imports import Importer

import __main__

_SIGVTALRM, _ITIMER_VIRTUAL = 26, 1
_TICK_US = 4000  # of processor time
_SPIN_TICKS = 50  # with no call on the board, before the firmware counts as spinning
_HEAP_SLACK = 1024  # the peak is known to within this
_THREAD_STACK_BYTES = 512 * 1024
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
_inbox = memoryview(bytearray(4096))
_header = bytearray(4)


class _Host:
    """What the shims import as `_host`."""

    Stream = io.IOBase
    modules = sys.modules
    path = ["", ".frozen", "/lib"]
    fatal = ()
    prices = None  # in steps; only on a named chip
    max_payload = int(sys.argv[2])
    collect = staticmethod(gc.collect)
    set_threshold = staticmethod(gc.threshold)

    def __init__(self):
        self.code = self.ballast = self.heap_bytes = None
        self.base = self.peak = self.quiet_ticks = 0
        self.steps = self.blocks = 0  # the work that the host has yet to hear of
        self.turns, self.spun_at = 0, -1
        self.thread = 0  # the one that runs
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

    def fuel(self, _=None):
        self.quiet_ticks = 0
        self.turns += 1
        if self.turns == wire.FUEL_TURNS:
            self.turns = 0
            self.spun_at = board.runtime.spin(self.spun_at)
        return True

    def take_work(self):
        work, self.steps, self.blocks = (self.steps, self.blocks), 0, 0
        return work

    def heap(self):
        return gc.mem_alloc() - self.base, gc.mem_free()

    def lift_heap_cap(self):
        self.ballast = None
        self.measuring = False
        unlock_heap()

    def beyond_cap(self, load, argument, is_charged):
        """Load code that a board keeps in flash. Compiling it takes none of the capped heap, nor does a shim itself."""
        if not self.measuring:
            return load(argument)
        gc.collect()
        used, is_outermost = self.heap()[0], self.ballast is not None
        self.ballast = None
        self.rebase(used)
        try:
            return load(argument)
        finally:
            gc.collect()
            if is_charged:
                used = self.heap()[0]
            if is_outermost and self.measuring:
                weigh_down(self, min(self.heap_bytes - used, gc.mem_free() // 2))
            self.rebase(used)

    def rebase(self, used):
        gc.collect()
        self.base = gc.mem_alloc() - used

    def format_exception(self, error):
        file = io.StringIO()
        sys.print_exception(error, file)
        text = importer.without_our_frames(file.getvalue())
        if _is_numbered(error):
            text = text[: text.rindex("OSError")] + "OSError: " + _errno_text(error) + "\n"
        return text


def _is_numbered(error):
    return type(error) in (OSError, _BoardError) and len(error.args) == 1 and type(error.args[0]) is int


def _errno_text(error):
    number = error.args[0]
    name = importer.shim("errno").errorcode.get(number)
    return "[Errno %d] %s" % (number, name) if name else str(number)


# For the numbers that the unix port would give another name, or none.
_BoardError = type("OSError", (OSError,), {"__str__": _errno_text})
_FIRST_OWN_ERRNO = 112

host = _Host()


def _fill(buffer):
    if _socket.readinto(buffer) != len(buffer):
        _exit(0)


def _receive():
    while (message := _next_message())[0] == wire.SWITCH:
        turn = _turns[host.thread]
        _hand_over(message[1])
        turn.acquire()
    return message


def _next_message():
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


def _new_turn(thread):
    _turns[thread] = _thread.allocate_lock()
    _turns[thread].acquire()


def _hand_over(thread):
    """The host decides which thread runs. The others wait for their locks."""
    host.thread = thread
    if thread in _turns:
        _turns[thread].release()
    else:
        _setitimer(_ITIMER_VIRTUAL, bytes(32), None)  # Its handler cannot run in a thread that is starting.
        _new_turn(thread)
        _thread.start_new_thread(_run_thread, ())


def _run_thread():
    _interrupt(_receive()[1])
    del _turns[host.thread]
    _hand_over(_next_message()[1])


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
                raise _exception(message[1], message[2])
            _interrupt(message[1])
    finally:
        host.in_call = False


def _exception(name, arguments):
    error = getattr(builtins, name, RuntimeError)(*arguments)
    return _BoardError(*arguments) if _is_numbered(error) and arguments[0] >= _FIRST_OWN_ERRNO else error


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


def _on_tick(_):
    # A signal handler: it may not allocate.
    host.quiet_ticks += 1
    if host.quiet_ticks > _SPIN_TICKS and not host.in_call:
        micropython.schedule(_spin, None)


def _spin(_):
    if not host.in_call:
        board.cpu.spin()
        host.quiet_ticks = _SPIN_TICKS


def _breakpoint(*_, **__):
    raise NotImplementedError("breakpoint() needs the cpython runtime")


def _configure(import_rules, heap_bytes, prices):
    host.prices = dict(prices)
    importer.configure(*import_rules)
    gc.collect()
    if heap_bytes is not None:
        start_name_pool()
        gc.collect()
        weigh_down(host, heap_bytes)
        host.measuring, host.heap_bytes = True, heap_bytes
    host.rebase(0)


def _boot():
    if not host.prices:  # Code that counts its work needs no look at the host's time, which varies from run to run.
        _signal(_SIGVTALRM, _tick_handler.cfun())
        _setitimer(_ITIMER_VIRTUAL, struct.pack("llll", 0, _TICK_US, 0, _TICK_US), None)
    _link.boot(_run_file)


def _run_file(name):
    try:
        execfile(name, __main__.__dict__)  # noqa: F821
    finally:
        unlock_heap()


if sys.argv[4] == "32":
    builtins.__f32__ = __import__("float32")
board = host.board = _Remote("")
importer = Importer(host, sys.argv[3])
host.load = importer.load
importer.replace_builtins(__import__=importer.import_)
for _name in sys.argv[5:]:
    importer.shim(_name)
_link, _stdio = importer.shim("_link"), importer.shim("sys")
_tick_handler = ffi.callback("v", _on_tick, "i", lock=True)
_turns = {}
_new_turn(0)
_thread.stack_size(_THREAD_STACK_BYTES)

sys.modules.clear()
__main__.__dict__.clear()
__main__.__name__, __main__.gc = "__main__", importer.shim("gc")  # A board's _boot.py leaves gc there.
vfs.umount("/")
vfs.mount(importer, "/")
builtins.__spend__, builtins.__turn__, builtins.__fuel__ = host.spend, host.turn, host.fuel
importer.replace_builtins(
    open=importer.shim("_files").open, print=_stdio._print, input=_stdio._input, breakpoint=_breakpoint
)
importer.shim("micropython").heap_lock = lambda: importer.shim("_heap_lock").lock()
importer.shim("micropython").heap_unlock = lambda: importer.shim("_heap_lock").unlock()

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
