"""A pseudo-terminal that stands in for a board's USB serial port, cable and all."""

import os
from contextlib import suppress
from pathlib import Path

from sink_controller.errors import InputError


class PtyPort:
    """The board's end of a serial line. The host opens `link_path`, a symlink that keeps its name across replugging.

    Nothing blocks. As on a UART, bytes that nobody takes are lost.
    """

    def __init__(self, link_path: Path | str) -> None:
        if os.name != "posix":
            raise InputError("emulated serial ports need Linux or macOS. On Windows, use WSL.")
        self.link_path = Path(link_path)
        self._ends: tuple[int, int] | None = None
        self.plug()

    @property
    def plugged(self) -> bool:
        return self._ends is not None

    def fileno(self) -> int:
        """For `select`. It changes with each plugging, and is -1 while unplugged."""
        return self._ends[0] if self._ends else -1

    def read(self) -> bytes:
        if self._ends:
            with suppress(BlockingIOError):
                return os.read(self._ends[0], 65_536)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            while data and self._ends:
                data = data[os.write(self._ends[0], data) :]

    def plug(self) -> None:
        import tty

        if self._ends:
            return
        link = self.link_path
        # A killed process leaves its link behind, and the terminal that it names may have gone to someone else since.
        if link.is_symlink() and (not link.exists() or os.readlink(link).startswith(("/dev/pts/", "/dev/ttys"))):
            link.unlink()
        # Holding the host's end open too keeps the line raw, and free of errors, while no host has it.
        board_end, host_end = os.openpty()
        try:
            tty.setraw(host_end)
            os.set_blocking(board_end, False)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(os.ttyname(host_end))
        except OSError as error:
            os.close(board_end)
            os.close(host_end)
            raise InputError(
                f"cannot offer a serial port at {link}: {error.strerror}. Move what is there, or give another --out."
            ) from error
        self._ends = board_end, host_end

    def unplug(self) -> None:
        """Pull the cable: the name vanishes, and the host's reads and writes fail."""
        if self._ends:
            with suppress(OSError):
                if os.readlink(self.link_path) == os.ttyname(self._ends[1]):
                    self.link_path.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = None

    close = unplug
