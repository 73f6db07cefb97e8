"""Sensirion's SHT30, SHT31 and SHT35 on I2C: temperature and humidity. After a single shot the chip idles."""

from micropython import const

from ._common import i2c_bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..nvs import Memory
    from ._common import Spec, Started, Values

_SINGLE_SHOT = b"\x24\x00"  # with high repeatability, and without stretching the clock
_CONVERSION_MS = const(16)
_FULL_SCALE = const(65535)


def start(spec: "Spec", _memory: "Memory") -> "Started":
    i2c_bus(spec).writeto(spec["address"], _SINGLE_SHOT)
    return _CONVERSION_MS, _collect


def _collect(spec: "Spec") -> "Values":
    """A chip that has no fresh result does not acknowledge, which raises OSError."""
    data = i2c_bus(spec).readfrom(spec["address"], 6)
    return [_scaled(data[:3], 175_000) - 45_000, _scaled(data[3:], 100_000)]


def _scaled(word: bytes, span: int) -> int:
    """`word` is two bytes and their CRC-8, with polynomial 0x31 and start 0xFF. Over all three the CRC is zero."""
    crc = 0xFF
    for byte in word:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x131 if crc & 0x80 else 0)
    if crc:
        raise ValueError("wrong CRC")
    return ((word[0] << 8 | word[1]) * span + _FULL_SCALE // 2) // _FULL_SCALE
