"""The real esptool writes to a mock of the chips' boot loader. The mock has no reset lines, and boots nothing."""

import os
import termios
import threading
from contextlib import ExitStack

import pytest

mock = pytest.importorskip("esp32_mock_bootloader.server")

from sink_controller.errors import InputError  # noqa: E402
from sink_controller.flashing.image import read_image, write_image  # noqa: E402

OFFSETS = {"esp32": 0x1000, "esp32c3": 0, "esp32s3": 0}  # as in the board.json of MicroPython's generic boards
OLD, ERASED = b"\x5a", b"\xff"
WRITE_BLOCK = b"\xc0\x00\x11"  # the start of a request that carries compressed data for the flash


class MockChip(mock.BootloaderConnection):
    """A boot loader on a pseudo-terminal, whose flash is full of an older program.

    The line spoils the data for the flash at `bad_bauds`. While `is_deaf(chip, baud)`, the chip hears nothing.
    """

    def __init__(self, chip, bad_bauds=(), is_deaf=lambda chip, baud: False):
        self._ends = os.openpty()
        self._line = mock.PtyMasterTransport(*self._ends)
        super().__init__(pty=self._line)
        self.port = self._line.client_path
        self.flash = mock.FlashImage()
        self.flash.data[:] = OLD * len(self.flash.data)
        self.write_bauds = []
        self._bad_bauds, self._is_deaf, self._stop = bad_bauds, is_deaf, threading.Event()
        options = {"flash": self.flash, "exit_on_disconnect": True}  # Or it would leave 3 s after a write.
        self._thread = threading.Thread(target=mock.handle_client, args=(self, self._stop, chip), kwargs=options)
        self._thread.start()

    def recv(self, size):
        data = super().recv(size)
        baud = {termios.B115200: 115_200, termios.B460800: 460_800}[termios.tcgetattr(self._ends[1])[5]]
        if self._is_deaf(self, baud):
            raise TimeoutError
        if data.startswith(WRITE_BLOCK):
            if baud not in self.write_bauds:
                self.write_bauds.append(baud)
            if baud in self._bad_bauds:
                return data[:-2] + bytes([data[-2] ^ 1]) + data[-1:]
        return data

    def holds(self, data, offset):
        """Whether the flash has this at that offset, and is erased everywhere else."""
        return self.flash.data == (ERASED * offset + data).ljust(len(self.flash.data), ERASED)

    def is_untouched(self):
        return self.flash.data == OLD * len(self.flash.data)

    def unplug(self):
        self._stop.set()
        self._thread.join()
        self._line.close()


@pytest.fixture
def mock_chip(tmp_path, monkeypatch):
    monkeypatch.setenv("ESPTOOL_CFGFILE", str(config := tmp_path / "esptool.cfg"))
    config.write_text("[esptool]\nconnect_attempts = 1\n")
    with ExitStack() as stack:

        def plug_in(*arguments, **faults):
            stack.callback((chip := MockChip(*arguments, **faults)).unplug)
            return chip

        yield plug_in


@pytest.mark.parametrize("kind", OFFSETS)
def test_the_flash_is_erased_and_the_image_lands_at_its_chips_offset(image_file, mock_chip, kind):
    path, chip = image_file(kind), mock_chip(kind)
    write_image(read_image(path), chip.port)
    assert chip.holds(path.read_bytes(), OFFSETS[kind])
    assert chip.write_bauds == [460_800]


@pytest.mark.parametrize(
    ("board", "image", "message"),
    [
        ("esp32", "esp32c3", "is an ESP32, but .* is for the ESP32-C3"),
        ("esp32c3", "esp32s3", "is an ESP32-C3, but .* is for the ESP32-S3"),
        ("esp32s3", "esp32", "is an ESP32-S3, but .* is for the ESP32"),
    ],
)
def test_an_image_for_another_chip_is_refused_before_anything_is_erased(image_file, mock_chip, board, image, message):
    chip = mock_chip(board)
    with pytest.raises(InputError, match=rf"{message}\. Get the \.bin for your chip"):
        write_image(read_image(image_file(image)), chip.port)
    assert chip.is_untouched()


def test_a_line_that_cannot_keep_up_is_tried_more_slowly(image_file, mock_chip):
    path, chip = image_file("esp32"), mock_chip("esp32", bad_bauds=[460_800])
    write_image(read_image(path), chip.port)
    assert chip.holds(path.read_bytes(), OFFSETS["esp32"])
    assert chip.write_bauds == [460_800, 115_200]


def test_a_line_that_is_bad_at_any_speed_gives_the_cause_and_the_cure(image_file, mock_chip):
    chip = mock_chip("esp32", bad_bauds=[460_800, 115_200])
    with pytest.raises(InputError, match=r"could not write.*Failed to write.*another cable"):
        write_image(read_image(image_file("esp32")), chip.port)


def test_a_silent_port_gives_the_cure(image_file, mock_chip):
    chip = mock_chip("esp32c3", is_deaf=lambda chip, baud: True)
    with pytest.raises(InputError, match=r"no ESP32 boot loader answers.*nothing was erased.*BOOT button"):
        write_image(read_image(image_file("esp32c3")), chip.port)


def test_a_board_that_falls_silent_after_a_failed_write_is_not_called_untouched(image_file, mock_chip):
    chip = mock_chip("esp32", bad_bauds=[460_800], is_deaf=lambda chip, baud: chip.write_bauds and baud == 115_200)
    with pytest.raises(InputError, match=r"could not write.*Failed to write.*may be erased.*BOOT button"):
        write_image(read_image(image_file("esp32")), chip.port)
    assert chip.holds(b"", 0)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not an ESP32 image|empty"),
        (lambda data: b"<!doctype html>" * 100, "not an ESP32 image"),
        (lambda data: b"UF2\n" + data, "not an ESP32 image"),
        (lambda data: data[0xF000:], "no partition table"),
        (lambda data: data[:0x8000], "ends in the middle"),
        (lambda data: data[:-1], "ends in the middle"),
        (lambda data: data[:12] + b"\x10" + data[13:], "no ESP-NOW"),
    ],
)
def test_a_file_that_would_not_boot_is_refused(image_file, damage, message):
    path = image_file("esp32")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read_image(path)
