"""The ROM code of a 1-Wire part: a family byte, six bytes of serial number, and their CRC."""

import re

_THERMOMETER_FAMILIES = (0x10, 0x22, 0x28)  # those that MicroPython's ds18x20 takes


def onewire_crc(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


def rom_code(text: str) -> str:
    """In the firmware's form: hex in lower case, family first. Raises ValueError."""
    digits = re.sub(r"0x|[\s:,-]", "", text.lower())
    if not re.fullmatch("[0-9a-f]{16}", digits):
        raise ValueError(f"{text!r} is no ROM code: give its 16 hex digits")
    code = bytes.fromhex(digits)
    # Some tools print the code as one number, which puts the family last.
    for rom in (code, code[::-1]):
        if rom[0] in _THERMOMETER_FAMILIES and not onewire_crc(rom):
            return rom.hex()
    raise ValueError(f"{text!r} is not a thermometer's ROM code, or its checksum is wrong: look for a mistyped digit")
