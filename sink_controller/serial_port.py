"""Serial ports: opening one with a cause and cure for each failure, resetting a board, and outliving an unplugging.

On the usual two-transistor circuit, RTS asserted with DTR clear holds an ESP32 in reset, so the order in which the
two lines change matters. Opening a port may still reboot the board; the protocols above must expect that.
"""

import errno
import logging
import os
import time
from contextlib import suppress

import serial
from serial.tools import list_ports

from sink_controller.errors import InputError

log = logging.getLogger(__name__)

BAUD = 115_200
# Silicon Labs, WCH, FTDI and Prolific make the converters on boards; other vendors mean the chip's own USB.
_CONVERTER_VENDORS = (0x10C4, 0x1A86, 0x0403, 0x067B)
_REOPEN_S = 0.5
_WRITE_TIMEOUT_S = 2.0

if os.name == "posix":
    import termios

    # pyserial lets this one through when a device vanishes while it is being configured.
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError, termios.error)
else:
    PORT_ERRORS = (OSError,)
_OPENING_ERRORS: tuple[type[Exception], ...] = (*PORT_ERRORS, ValueError)


class MissingPort(InputError):
    """No port has this name, at least for now."""


def usb_ports() -> dict[str, str]:
    """The USB serial ports of this machine, with their descriptions."""
    return {port.device: port.description for port in sorted(list_ports.comports()) if port.vid is not None}


def ports_here() -> str:
    if ports := usb_ports():
        return "USB serial ports here: " + ", ".join(f"{name} ({what})" for name, what in ports.items()) + "."
    return "This machine shows no USB serial port: plug the board in, with a cable that carries data."


def open_port(name: str, timeout_s: float) -> serial.Serial:
    """Open a port for this process alone, leaving the board running."""
    try:
        port = serial.serial_for_url(name, BAUD, timeout=timeout_s, exclusive=True, do_not_open=True)
        if not name.startswith("rfc2217:"):  # which has no write timeout
            port.write_timeout = _WRITE_TIMEOUT_S
        if os.name == "nt":
            # Some Windows drivers raise the lines one at a time on opening, RTS first.
            port.dtr = port.rts = False
        port.open()
    except _OPENING_ERRORS as error:
        raise _explained(name, error) from error
    _let_run(port)
    return port


def _explained(name: str, error: Exception) -> InputError:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial gives only text, and a port that is taken is "access denied".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return InputError(
            f"the port {name} is busy: another program has it open, usually a running `wsn3d bridge`, "
            "or else a serial monitor. Stop that program and try again."
        )
    if code in (errno.EACCES, errno.EPERM):
        return InputError(
            f"you have no permission to use the port {name}. On Linux, join the group that owns it "
            "(usually: sudo usermod -aG dialout $USER), then log in again."
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return MissingPort(f"the port {name} does not exist. {ports_here()} Give the board's port with --port.")
    return InputError(f"{name} cannot be used as a serial port ({text}). {ports_here()} Give another --port.")


def _has_converter(port: serial.Serial) -> bool:
    names = (port.name, os.path.realpath(port.name or ""))
    return any(each.device in names and each.vid in _CONVERTER_VENDORS for each in list_ports.comports())


def _let_run(port: serial.Serial) -> None:
    # A pseudo-terminal has no such lines.
    with suppress(*PORT_ERRORS):
        if _has_converter(port):
            # Both clear also suits boards that wire RTS straight to the reset pin.
            port.rts = False
            port.dtr = False
        else:
            # MicroPython on the chip's own USB takes a clear DTR for a closed port, and a step from RTS alone to
            # DTR alone for a call to the boot loader.
            port.dtr = True
            port.rts = True


def reset_board(port: serial.Serial) -> None:
    """Pulse the reset pin, where the port is wired to it."""
    with suppress(*PORT_ERRORS):
        port.rts = True
        port.dtr = False
        time.sleep(0.1)
    _let_run(port)


def close_port(port: serial.Serial) -> None:
    """Close a port that may have vanished, without resetting its board."""
    if os.name == "posix" and isinstance(port, serial.Serial):
        with suppress(*PORT_ERRORS):
            port.exclusive = False  # Closing alone leaves the lock with a child that another thread has just forked.
    with suppress(*PORT_ERRORS):
        port.rts = False
        port.dtr = False
    with suppress(*PORT_ERRORS):
        # Closing waits for unsent bytes, which a stuck device never takes.
        port.reset_output_buffer()
    with suppress(*PORT_ERRORS):
        port.close()


class SerialPort:
    """A serial line that comes back by itself. Only the first opening can fail; after it, trouble is silence.

    `openings` rises with each opening, which tells the caller that bytes were lost and the board may have rebooted.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.openings = 1
        self._port: serial.Serial | None = open_port(name, 0)
        self._reopen_at = 0.0
        self._closed = False

    @property
    def connected(self) -> bool:
        return self._port is not None

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as anything has; empty after `timeout_s`, or when the line has just been lost."""
        deadline = time.monotonic() + timeout_s
        while (port := self._current()) is None:
            if (left_s := deadline - time.monotonic()) <= 0 or self._closed:
                return b""
            time.sleep(min(left_s, _REOPEN_S / 5))
        try:
            # Setting the timeout configures the whole port again.
            if port.timeout != (wait_s := max(timeout_s, 0)):
                port.timeout = wait_s
            first = port.read(1)
            return first + port.read(port.in_waiting) if first else b""
        except PORT_ERRORS as error:
            self._lose(port, error)
            return b""

    def write(self, data: bytes) -> None:
        """Send `data`, or drop it while the line is down."""
        if (port := self._current()) is not None:
            try:
                port.write(data)
            except PORT_ERRORS as error:
                self._lose(port, error)

    def close(self) -> None:
        self._closed = True
        if self._port is not None:
            close_port(self._port)
            self._port = None

    def _current(self) -> serial.Serial | None:
        if self._port is None and not self._closed and time.monotonic() >= self._reopen_at:
            try:
                self._port = open_port(self.name, 0)
            except InputError:
                self._reopen_at = time.monotonic() + _REOPEN_S
            else:
                self.openings += 1
                log.warning("the port %s is back", self.name)
        return self._port

    def _lose(self, port: serial.Serial, error: Exception) -> None:
        log.warning("lost the port %s (%s); waiting for it to come back", self.name, error)
        # While the old handle is open, Linux gives the returning device another name.
        close_port(port)
        self._port = None
        self._reopen_at = time.monotonic() + _REOPEN_S
