"""Find a board's port and stop its program, even one that sleeps nearly all the time.

The firmware stays awake for three seconds after a reset. So reset the board by the serial lines, and keep sending
Ctrl-C; where the lines do not reach the reset pin, the user presses RESET while we keep trying.
"""

import re
import time
from collections.abc import Callable

import serial

from sink_controller.errors import InputError

from ..serial_port import PORT_ERRORS, MissingPort, close_port, open_port, ports_here, reset_board, usb_ports
from .image import DOWNLOAD

INSTALL = f"{DOWNLOAD} and give it to `wsn3d flash` as --image FILE, which erases the board."
_STOP = b"\x03\x01"  # Ctrl-C, then Ctrl-A for the raw REPL
_ANSWER = b"raw REPL; CTRL-B to exit"
_POLL_S = 0.1
_PATIENCE_S = 3.0
# A chip's own USB port exists only while the chip is awake, so one of these may be missing and yet be right.
_MAY_BE_ASLEEP = re.compile(r"ttyACM|usbmodem|Espressif|^COM\d+$", re.IGNORECASE)


class NoMicroPython(InputError):
    """The port works, but no interpreter answers on it."""


def find_port(name: str | None, wait_s: float, say: Callable[[str], None]) -> str:
    """The named port once it can be opened, or else the only USB serial port there is."""
    deadline, told = time.monotonic() + wait_s, False
    while True:
        try:
            found = name or _only_port()
            close_port(open_port(found, 0))
            return found
        except MissingPort:
            if time.monotonic() >= deadline or (name and not _MAY_BE_ASLEEP.search(name)):
                raise
        if not told:
            say(f"Waiting for {name or 'a board'}. A sleeping board may have no port: press its RESET button.")
            told = True
        time.sleep(_POLL_S)


def _only_port() -> str:
    ports = list(usb_ports())
    if not ports:
        raise MissingPort(f"found no board. {ports_here()} If it has a port of another kind, give --port.")
    if len(ports) > 1:
        raise InputError(f"more than one port could be the board. {ports_here()} Choose with --port.")
    return ports[0]


def interrupt_board(name: str, wait_s: float, say: Callable[[str], None], reset: bool = True) -> serial.Serial:
    """The open port of a board that waits in its raw REPL."""
    start, heard, told = time.monotonic(), b"", False
    port: serial.Serial | None = None
    trouble: InputError | None = None
    try:
        while (spent_s := time.monotonic() - start) < wait_s:
            if spent_s > _PATIENCE_S and not told:
                say(f"No answer on {name} yet. If the board is asleep, press its RESET button.")
                told = True
            try:
                if port is None:
                    port, trouble = open_port(name, _POLL_S), None
                if reset:
                    reset = False
                    reset_board(port)
                port.write(_STOP)
                heard = heard[-4096:] + port.read(4096)
                if _ANSWER in heard:
                    caught, port = port, None
                    return caught
            except (InputError, OSError) as error:
                # A reset takes the chip's own USB port away for a moment, and it returns before its permissions do.
                trouble = error if isinstance(error, InputError) else None
                if port is not None:
                    close_port(port)
                port = None
                time.sleep(_POLL_S)
    except PORT_ERRORS as error:
        raise InputError(f"the port {name} failed ({error}). Plug the board in again.") from error
    finally:
        if port is not None:
            close_port(port)
    raise trouble or NoMicroPython(_diagnosis(name, heard, wait_s))


def _diagnosis(name: str, heard: bytes, wait_s: float) -> str:
    if b"waiting for download" in heard:
        return (
            f"the board on {name} is in its boot loader. Let go of BOOT, press RESET and run this again. "
            f"If it has no MicroPython yet: {INSTALL}"
        )
    if b"invalid header" in heard:
        return f"the board on {name} is blank: it has no MicroPython. {INSTALL}"
    if heard.strip(_STOP + b"\0"):
        return f"the board on {name} runs a program that is not MicroPython, or that cannot be stopped. {INSTALL}"
    return (
        f"no MicroPython answered on {name} in {wait_s:g} s. If the board is asleep, run this again and press its "
        f"RESET button. If it may be another device, check --port. If it has no MicroPython: {INSTALL}"
    )
