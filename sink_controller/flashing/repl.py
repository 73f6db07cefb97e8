"""A board's interpreter and files, through mpremote's raw REPL.

Commands carry the network key, and a board that reboots in the middle echoes them. So nothing that mpremote prints,
or puts in its errors, reaches the user, except the name of an exception that the board raised.
"""

import errno
import hashlib
import io
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from struct import error as ShortRead
from typing import Any

import serial

from sink_controller.errors import InputError, require

from ..serial_port import PORT_ERRORS, close_port
from ..site.chips import chip_named

_TIMEOUT_S = 5
_CHUNK_BYTES = 512
_DRAFT = "wsn3d.part"
_ERASE = "erase the board with `wsn3d flash --image FILE`"

# A watchdog cannot be stopped, and outlives a soft reset; but making it again gives it a new timeout.
_CALM_WATCHDOG = """
try:
    import machine
    machine.WDT(timeout=3600000).feed()
except Exception:
    pass
"""
_LOOK = """
import os, sys
def attempt(job):
    try:
        return job()
    except Exception:
        return None
def walk(folder):
    for entry in os.ilistdir(folder):
        if entry[0] in ('.', '..'):
            continue
        if entry[1] == 0x4000:
            yield from walk(folder + '/' + entry[0])
        else:
            yield folder + '/' + entry[0]
"""


@dataclass(frozen=True)
class Facts:
    platform: str
    version: tuple[int, ...]
    mpy_version: int | None
    chip: str | None
    mac: str | None
    has_espnow: bool

    @property
    def micropython(self) -> str:
        return ".".join(map(str, self.version))


class Repl:
    """Made by `raw_repl`. Paths are relative to the board's root."""

    def __init__(self, transport: Any) -> None:
        self._line = transport
        transport.enter_raw_repl(soft_reset=False)
        transport.exec(_CALM_WATCHDOG)
        # This ends the old program's timers and threads. The unix port would exit instead.
        if transport.eval("__import__('sys').platform") == "esp32":
            transport.enter_raw_repl(soft_reset=True)
        transport.exec(_LOOK)

    def facts(self) -> Facts:
        platform, version, mpy, machine, mac, has_espnow = self._line.eval(
            "(sys.platform, sys.implementation.version[:3], attempt(lambda: sys.implementation._mpy & 255),"
            " attempt(lambda: sys.implementation._machine), attempt(lambda: __import__('machine').unique_id()),"
            " attempt(lambda: __import__('espnow')) is not None)"
        )
        return Facts(platform, version, mpy, chip_named(machine or ""), mac.hex(":") if mac else None, has_espnow)

    def names(self, folder: str = "") -> list[str]:
        """What that folder holds, or the root."""
        return list(self._line.eval(f"os.listdir({folder!r})" if folder else "os.listdir()"))

    def files_under(self, folder: str) -> list[str]:
        return list(self._line.eval(f"attempt(lambda: list(walk({folder!r}))) or []"))

    def read(self, path: str) -> bytes | None:
        try:
            return bytes(self._line.fs_readfile(path, _CHUNK_BYTES))
        except FileNotFoundError:
            return None

    def holds(self, path: str, content: bytes) -> bool:
        try:
            return bool(self._line.fs_hashfile(path, "sha256") == hashlib.sha256(content).digest())
        except FileNotFoundError:
            return False

    def write(self, path: str, content: bytes) -> None:
        """The file appears under its name only once it is whole and verified."""
        parts = path.split("/")
        for depth in range(1, len(parts)):
            self.make_folder("/".join(parts[:depth]))
        # In the file's own folder: each change to the root lengthens a log that every wake reads.
        draft = "/".join([*parts[:-1], _DRAFT])
        for _attempt in range(3):
            self._line.fs_writefile(draft, content, _CHUNK_BYTES)
            if self.holds(draft, content):
                self.rename(draft, path)
                return
        raise InputError(f"{path} arrives damaged on the board. Try another cable, or {_ERASE}.")

    def remove_draft(self) -> None:
        """What a `write` that was cut short has left."""
        self.remove(_DRAFT)

    def make_folder(self, path: str) -> None:
        """Unless it exists."""
        self._line.exec(f"attempt(lambda: os.mkdir({path!r}))")

    def lines_of(self, program: bytes, silence_s: float) -> Iterator[str]:
        """Run it, and give each line that it prints, traceback included, until it ends or falls silent.

        The lines are not filtered, so the program must hold no secret.
        """
        self._line.exec_raw_no_follow(program)
        port, line, ends = self._line.serial, b"", 0
        heard_at = time.monotonic()
        # The raw REPL ends the output with Ctrl-D, and then the traceback with another.
        while ends < 2 and time.monotonic() - heard_at < silence_s:
            if byte := port.read(1):
                heard_at = time.monotonic()
            if byte in (b"\n", b"\x04"):
                ends += byte == b"\x04"
                yield line.decode(errors="replace").strip()
                line = b""
            else:
                line += byte

    def clear_rtc_memory(self) -> None:
        self._line.exec("attempt(lambda: __import__('machine').RTC().memory(b''))")

    def remove_folder(self, path: str) -> None:
        """Only if it is empty."""
        self._line.exec(f"attempt(lambda: os.rmdir({path!r}))")

    def rename(self, old: str, new: str) -> None:
        self._line.exec(f"os.rename({old!r}, {new!r})")

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._line.fs_rmfile(path)


@contextmanager
def raw_repl(port: serial.Serial, reboot: bool = True) -> Iterator[Repl]:
    """Use a board at its raw REPL. Afterwards its port is closed, and it is rebooted if asked or after a failure."""
    errors = require("mpremote.transport", "flash", "Flashing")
    # mpremote cannot adopt an open port, and opening this one again might reset the board.
    transport = require("mpremote.transport_serial", "flash", "Flashing").SerialTransport("loop://")
    transport.serial.close()
    # For a pseudo-terminal mpremote waits in `read`, which is quicker on any port than its polling.
    transport.serial, transport.is_pty = port, True
    broken: tuple[type[Exception], ...] = (errors.TransportError, ShortRead, SyntaxError, ValueError, *PORT_ERRORS)
    finished = False
    try:
        with redirect_stdout(io.StringIO()):
            while port.read(4096):  # Discard the board's late replies to `interrupt_board`.
                pass
            port.timeout = _TIMEOUT_S
            yield Repl(transport)
        finished = True
    except broken as error:
        raise InputError(_explained(port.name or "", error)) from None
    finally:
        if reboot or not finished:
            with suppress(*PORT_ERRORS):
                port.timeout = 0.5
                port.write(b"\x03\x03\x01import machine; machine.reset()\x04")
                port.read_until(b"OK")
        close_port(port)


def _explained(port: str, error: Exception) -> str:
    raised = getattr(error, "error_output", "").strip().rpartition("\n")[2]
    if getattr(error, "errno", None) == errno.ENOSPC or re.match(r"OSError: (\[Errno )?28\b", raised):
        return f"the board on {port} is full. Remove files of your own from it, or {_ERASE}."
    if raised or (isinstance(error, OSError) and not isinstance(error, serial.SerialException)):
        kind = raised.partition(":")[0][:30] or type(error).__name__
        return f"the board on {port} failed with {kind}. Run this again; if it fails again, {_ERASE}."
    return f"lost contact with the board on {port}. Check the cable and run this again, which is safe at any point."
