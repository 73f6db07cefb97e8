"""Write a MicroPython image with esptool. The image itself says which chip it is for, and so where it goes."""

import os
import re
import struct
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from sink_controller.errors import InputError, require
from sink_controller.site.files import read_bytes

from ..site.chips import CHIPS

DOWNLOAD = "Get the .bin for your chip from https://micropython.org/download/"
_ENTER_BOOT_LOADER = "hold the board's BOOT button, press RESET, let both go, and run this again"
_BAUDS = (460_800, 115_200)
_MAX_BYTES = 32 << 20
_IMAGE_MAGIC = b"\xe9"
_HEADER_BYTES = 24
_PARTITION_TABLE = 0x8000
_PARTITION = struct.Struct("<2sBxI24x")  # magic, type, address
_WITHOUT_ESP_NOW = ("esp32h2", "esp32h21", "esp32h4", "esp32p4")


@dataclass(frozen=True)
class Image:
    path: Path
    chip: str  # as esptool spells it
    offset: int


def read_image(path: Path) -> Image:
    """Check that `path` is a whole image, before a board is erased for it."""
    chips = require("esptool.targets", "flash", "Writing an image").CHIP_DEFS
    if not path.is_file():
        raise InputError(f"there is no image at {path}. {DOWNLOAD} and give its path.")
    data = read_bytes(path.absolute(), _MAX_BYTES, "image")
    chip_id = int.from_bytes(data[12:14], "little")
    names = [name for name, chip in chips.items() if getattr(chip, "IMAGE_CHIP_ID", None) == chip_id]
    if not data.startswith(_IMAGE_MAGIC) or len(data) < _HEADER_BYTES or not names:
        raise InputError(f"{path} is not an ESP32 image. {DOWNLOAD}, not the .uf2 or .elf.")
    if names[0] in _WITHOUT_ESP_NOW:
        raise InputError(f"{path} is for the {names[0]}, which has no ESP-NOW radio. Use one of: {', '.join(CHIPS)}.")
    offset = chips[names[0]].BOOTLOADER_FLASH_OFFSET
    table = data[_PARTITION_TABLE - offset :][: 32 * _PARTITION.size]
    entries = _PARTITION.iter_unpack(table[: len(table) - len(table) % _PARTITION.size])
    programs = [address for magic, kind, address in entries if magic == b"\xaa\x50" and kind == 0]
    if not programs:
        raise InputError(f"{path} has no partition table, so it cannot boot alone. {DOWNLOAD}, not the .app-bin.")
    if not _is_whole(data[programs[0] - offset :]):
        raise InputError(f"{path} ends in the middle of its program. Download it again.")
    return Image(path.absolute(), names[0], offset)


def _is_whole(program: bytes) -> bool:
    if len(program) < _HEADER_BYTES or not program.startswith(_IMAGE_MAGIC):
        return False
    end = _HEADER_BYTES
    for _segment in range(program[1]):
        end += 8 + int.from_bytes(program[end + 4 : end + 8], "little")
    # A checksum fills up to 16 bytes, and the header's last byte says whether a SHA-256 follows.
    return len(program) >= end + 16 - end % 16 + 32 * program[_HEADER_BYTES - 1]


def esptool_arguments(image: Image, port: str, baud: int) -> list[str]:
    # Naming the chip makes esptool refuse another kind before it erases anything. It verifies what it writes.
    return [
        *("--chip", image.chip, "--port", port, "--baud", str(baud), "--after", "hard-reset"),
        *("write-flash", "--erase-all", "--no-progress", hex(image.offset), str(image.path)),
    ]


def write_image(image: Image, port: str) -> None:
    """Erase the board and write the image, more slowly if the line cannot keep up."""
    cause = ""
    for baud in _BAUDS:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "esptool", *esptool_arguments(image, port, baud)],
            env={**os.environ, "NO_COLOR": "1", "COLUMNS": "500"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode == 0:
            return
        said = done.stdout + done.stderr
        if other := re.search(r"This chip is (\S+), not (\S+)\.", said):
            raise InputError(
                f"the board on {port} is an {other[1]}, but {image.path} is for the {other[2]}. {DOWNLOAD}"
            )
        if "Failed to connect" in said:
            if cause:
                break  # The faster try got further, and may have erased the board.
            raise InputError(
                f"no ESP32 boot loader answers on {port}, and nothing was erased. "
                f"Check the port; then {_ENTER_BOOT_LOADER}."
            )
        error = re.search(r"error occurred: (.*)", said)
        cause = (error[1] if error else said[-300:]).strip().rstrip(".")
    raise InputError(
        f"esptool could not write {image.path} to {port}: {cause}. The board may be erased. "
        f"Try another cable or USB socket; then {_ENTER_BOOT_LOADER}."
    )
