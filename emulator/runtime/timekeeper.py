"""How a runtime charges a named chip's time: for calls on the board, for imports, and for the library's work."""

from collections.abc import Callable
from typing import Any

from ..board import costs
from ..board.board import Board
from ..board.timed_flash import TimedFlash
from .catalogue import FROZEN, FROZEN_ONLY, MICROPYTHON_ONLY, MISSING, NEVER_SEARCHED, SEARCHED

# Paying may cost a switch of greenlets, so these methods are spared it. Either nothing outside the board can tell when
# they were called, or they see to the debt themselves.
_UNPAID = frozenset(
    f"{part}.{method}"
    for part, methods in {
        "clock": "ticks_ms ticks_us time_ns",
        "cpu": "start_watchdog",
        "flash": "close nvs_get open read scripts seek stat status_of",
        "pins": "require_adc require_deep_sleep_wake require_pin",
        "radio": "any configure espnow_active put_peer recv send",
        "system": "random_below read_memory reset_cause urandom wake_reason write_memory",
    }.items()
    for method in methods.split()
)
# Searched for once a boot. The runtimes differ on whether these enter `sys.modules`.
_IN_THE_IMAGE = (FROZEN | MICROPYTHON_ONLY | MISSING) - SEARCHED


class Timekeeper:
    def __init__(self, board: Board) -> None:
        assert board.speed and isinstance(board.flash, TimedFlash)
        self._board, self._cpu, self._flash = board, board.cpu, board.flash
        self._imported: set[str] = set()
        prices_us = {
            "collection": costs.COLLECTION_US,
            "task switch": costs.TASK_SWITCH_US,
            "hash": costs.HASH_US,
            "hash kB": 1000 / board.speed.sha256_bytes_per_us,
            "crc kB": 1000 * costs.CRC_US_PER_BYTE,
            "json kB": 1000 * costs.JSON_US_PER_BYTE,
        }
        self.steps = {name: round(price_us * 1000 / board.cpu.step_ns) for name, price_us in prices_us.items()}

    def paying(self, name: str, call: Callable[..., Any]) -> Callable[..., Any]:
        """The board's method of that dotted name, made to pay the firmware's debt first."""
        if name in _UNPAID:
            return call
        pay = self._cpu.pay

        def paid(*arguments: Any) -> Any:
            pay()
            return call(*arguments)

        return paid

    @property
    def _is_loading_free(self) -> bool:
        return self._board.has_measured_boot and not self._cpu.has_waited

    def boot(self) -> None:
        self._imported.clear()
        if not self._is_loading_free:
            self._flash.owe_mount()

    def search(self, name: str, path: tuple[str, ...], is_loaded: bool) -> None:
        """The places in which `import name` looks in vain. MicroPython does so at each import of most built-ins.

        `is_loaded` says whether `sys.modules` has the name's first part, which it does not after a failed import.
        """
        if list(path) == FROZEN_ONLY:
            return
        name = name.partition(".")[0]
        if name in NEVER_SEARCHED or name in self._imported or (is_loaded and name not in SEARCHED):
            return
        if name in _IN_THE_IMAGE:
            self._imported.add(name)
        flash = self._flash
        for folder in () if self._is_loading_free else path:
            if folder == ".frozen" or (folder and name in FROZEN):
                continue
            stem = flash.resolve(f"{folder}/{name}" if folder else name)
            if stem + ".mpy" in flash.files or stem + ".py" in flash.files or flash.is_folder(stem):
                return
            flash.owe_vain_import(stem)

    def load(self, name: str) -> None:
        """Find, read and load a module's file, or compile it."""
        flash = self._flash
        path = flash.resolve(name)
        if self._is_loading_free or path not in flash.files:
            return
        flash.owe_import(path, size_bytes := len(flash.files[path]))
        self._cpu.owe_us(size_bytes * (costs.LOAD_US_PER_BYTE if path.endswith(".mpy") else costs.COMPILE_US_PER_BYTE))


class PayingView:
    """The board, or a part of it, as firmware sees it on CPython."""

    def __init__(self, target: object, timekeeper: Timekeeper, prefix: str = "") -> None:
        self._target, self._timekeeper, self._prefix = target, timekeeper, prefix

    def __getattr__(self, name: str) -> Any:
        found, dotted = getattr(self._target, name), self._prefix + name
        seen = (
            self._timekeeper.paying(dotted, found)
            if callable(found)
            else PayingView(found, self._timekeeper, dotted + ".")
        )
        setattr(self, name, seen)
        return seen
