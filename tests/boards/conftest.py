"""A board on the desk: the real MicroPython behind a pseudo-terminal, with a folder for its flash memory."""

import os
import select
import signal
import struct
import subprocess
import threading
import tty

import pytest
import serial

from wsn3d.emulated.pty_port import PtyPort

HARD_RESET, DEEP_SLEEP = 3, 4
# The folder is mounted as the root, so that no path can reach the host's files.
PRELUDE = """
import os, sys, time, vfs
vfs.umount('/')
vfs.mount(vfs.VfsPosix({root!r}), '/')
os.chdir('/')
def become_a_board(real_sys=sys):
    class Thing:
        def __init__(self, **fields):
            for name, value in fields.items():
                setattr(self, name, value)
    def leave(code):
        import ffi
        ffi.open(None).func('v', '_exit', 'i')(code)
    def watchdog(timeout):
        real_sys.stderr.write('watchdog %d\\n' % timeout)
        return Thing(feed=lambda: None)
    def remember(data):
        real_sys.stderr.write('memory %r\\n' % data)
    modules = real_sys.modules
    modules['machine'] = Thing(
        unique_id=lambda: {mac!r}, WDT=watchdog, reset=lambda: leave(3), deepsleep=lambda: leave(4),
        RTC=lambda: Thing(memory=remember),
    )
    if {espnow}:
        modules['espnow'] = Thing()
    implementation = Thing(version={version}, _mpy={mpy}, _machine={machine!r})
    modules['sys'] = Thing(platform={platform!r}, implementation=implementation, path=real_sys.path)
if {platform!r}:
    become_a_board()
del os, sys, vfs, become_a_board
"""
SLEEPER = "print('awake'); time.sleep(3); __import__('machine').deepsleep()"


class DeskBoard:
    """Relays between the host's port and an interpreter, and boots a new interpreter at each reset.

    With `sleeper`, it is deaf until it is reset, and then sleeps again unless it is interrupted within 3 s.
    `tamper(data)` sees, and may change, what the host sends. Only it may unplug the line, from the relay's thread.
    """

    def __init__(self, micropython, folder, sleeper=False, plugged=True, **traits):
        self.root = folder / "flash"
        self.root.mkdir(parents=True)
        self.log = folder / "log"
        self.line = PtyPort(folder / "port")
        self.port = str(self.line.link_path)
        self.sleeper, self.tamper, self.rebooted = sleeper, lambda data: data, threading.Event()
        self.traits = {
            "root": str(self.root),
            "mac": b"\x24\x6f\x28\x00\x00\x01",
            "platform": "esp32",
            "machine": "Generic ESP32 module with ESP32",
            "version": (1, 29, 0, ""),
            "mpy": 0x2B06,
            "espnow": True,
        } | traits
        self._micropython, self._process, self._inner = micropython, None, None
        self._reset, self._stop = threading.Event(), threading.Event()
        self._running_program = False
        self._cable = threading.Lock()
        if not plugged:
            self.line.unplug()
        if not sleeper:
            self._boot()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def files(self):
        paths = (path for path in self.root.rglob("*") if path.is_file())
        return {path.relative_to(self.root).as_posix(): path.read_bytes() for path in paths}

    def replug(self):
        """It waits for a `tamper` that is still pulling the cable."""
        with self._cable:
            self.line.plug()

    def press_reset(self):
        self._reset.set()

    def close(self):
        self._stop.set()
        self._thread.join()
        self._halt()
        self.line.close()

    def _halt(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            os.close(self._inner)
            self._process = None

    def _boot(self, soft=False):
        self._halt()
        self._inner, theirs = os.openpty()
        tty.setraw(theirs)
        self._running_program = self.sleeper and not soft
        code = PRELUDE.format(**self.traits) + (SLEEPER if self._running_program else "")
        with self.log.open("a") as log:
            self._process = subprocess.Popen(
                [self._micropython, "-i", "-c", code], stdin=theirs, stdout=theirs, stderr=log, cwd=self.root
            )
        os.close(theirs)
        said = b""
        while (b"awake" if self._running_program else b">>> ") not in said:
            said += os.read(self._inner, 4096)
        if soft:
            self.line.write(b"MPY: soft reboot\r\n")
            os.write(self._inner, b"\x01")
        else:
            self.line.write(b"rst:0x1 (POWERON_RESET),boot:0x13\r\n\xfe\x00" + said)

    def _relay(self):
        while not self._stop.is_set():
            if self._reset.is_set():
                self._reset.clear()
                self._boot()
            ends = [self.line] * self.line.plugged + [self._inner] * bool(self._process)
            ready = select.select(ends, [], [], 0.02)[0]
            with self._cable:
                data = self.line in ready and self.tamper(self.line.read())
            if data and self._process:
                if not self._running_program:
                    os.write(self._inner, data)
                elif b"\x03" in data:
                    self._running_program = False
                    self._process.send_signal(signal.SIGINT)
            if self._process and self._inner in ready:
                try:
                    self.line.write(os.read(self._inner, 4096))
                except OSError:
                    self._exited(self._process.wait())

    def _exited(self, code):
        if code == DEEP_SLEEP:
            self._halt()
        else:
            self._boot(soft=code != HARD_RESET)
            if code == HARD_RESET:
                self.rebooted.set()


@pytest.fixture
def desk_board(tool, tmp_path, monkeypatch):
    """desk_board(**traits) plugs one in. Within this process, RTS without DTR resets it, unless `wired=False`."""
    boards, wired_ports = [], {}

    def lines_changed(port):
        if port.rts and not port.dtr and port.name in wired_ports:
            wired_ports[port.name].press_reset()

    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lines_changed)
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lines_changed)

    def plug_in(wired=True, **traits):
        traits.setdefault("mac", b"\x24\x6f\x28\x00\x00" + bytes([len(boards) + 1]))
        boards.append(board := DeskBoard(tool("micropython"), tmp_path / f"board{len(boards)}", **traits))
        if wired:
            wired_ports[board.port] = board
        return board

    yield plug_in
    for board in boards:
        board.close()


@pytest.fixture
def image_file(tmp_path):
    """image_file("esp32c3") is laid out as MicroPython's downloads are, from programs that esptool itself packs."""
    images = pytest.importorskip("esptool.bin_image")

    def make(chip):
        kinds = {"esp32": "ESP32", "esp32c3": "ESP32C3", "esp32s3": "ESP32S3"}
        program = getattr(images, f"{kinds[chip]}FirmwareImage")()
        program.chip_id = program.ROM_LOADER.IMAGE_CHIP_ID
        for address, size in (0x3FFB0000, 100), (0x50000000, 1000):
            program.segments.append(segment := images.ImageSegment(address, bytes(size)))
            segment.name = "data"
        packed, start = program.save(None), program.ROM_LOADER.BOOTLOADER_FLASH_OFFSET
        table = struct.pack(
            "<2sBBII20x2sBBII20x", b"\xaa\x50", 1, 2, 0x9000, 0x6000, b"\xaa\x50", 0, 0, 0x10000, 1 << 20
        )
        path = tmp_path / f"{chip}.bin"
        path.write_bytes((packed.ljust(0x8000 - start, b"\xff") + table).ljust(0x10000 - start, b"\xff") + packed)
        return path

    return make
