"""Bosch's BME280 on I2C: temperature, humidity and pressure. After a forced measurement the chip sleeps.

The compensation is Bosch's integer form, with 64 bits for pressure: a board's floats hold only 24. The trimming
parameters have Bosch's names, so `t1` is dig_T1.
"""

import struct

from micropython import const

from ._common import i2c_bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..nvs import Memory
    from ._common import Spec, Started, Values

# Registers.
_TRIMMING = const(0x88)
_CHIP_ID = const(0xD0)
_HUMIDITY_TRIMMING = const(0xE1)
_CTRL_MEAS = const(0xF4)
_DATA = const(0xF7)

_BME280_ID = const(0x60)  # The BMP280, which is often sold as one, has 0x58 and no humidity.
# Pairs of register and value: one sample of humidity; no filter; one sample of the others, in forced mode.
_MEASURE = b"\xf2\x01\xf5\x00\xf4\x25"
_ASLEEP_AGAIN = const(0x24)  # ctrl_meas after that measurement
_CONVERSION_MS = const(10)  # at most 1.25 + 3 x 2.3 + 2 x 0.575


def start(spec: "Spec", _memory: "Memory") -> "Started":
    bus = i2c_bus(spec)
    chip_id = bus.readfrom_mem(spec["address"], _CHIP_ID, 1)[0]
    if chip_id != _BME280_ID:
        raise OSError("no BME280: its chip id is 0x%02x" % chip_id)
    bus.writeto(spec["address"], _MEASURE)
    return _CONVERSION_MS, _collect


def _collect(spec: "Spec") -> "Values":
    bus, address = i2c_bus(spec), spec["address"]
    # The data registers always hold something plausible: the last result, or after a loss of power their reset values.
    if bus.readfrom_mem(address, _CTRL_MEAS, 1)[0] != _ASLEEP_AGAIN:
        raise ValueError("no conversion")
    data = bus.readfrom_mem(address, _DATA, 8)
    trimming = bus.readfrom_mem(address, _TRIMMING, 26)
    fine = _fine_temperature(int.from_bytes(data[3:6], "big") >> 4, trimming)
    temperature = (fine * 5 + 128 >> 8) * 10
    humidity = _humidity(data[6] << 8 | data[7], fine, trimming[25], bus.readfrom_mem(address, _HUMIDITY_TRIMMING, 7))
    pressure = _pressure(int.from_bytes(data[:3], "big") >> 4, fine, trimming) * 10 + 128 >> 8
    # The chip sends no checksum, so its range is the only test of what arrived.
    if not (-40_000 <= temperature <= 85_000 and 300_000 <= pressure <= 1_100_000):
        raise ValueError("outside the sensor's range")
    return [temperature, humidity * 1000 + 512 >> 10, pressure]


def _fine_temperature(raw: int, trimming: bytes) -> int:
    """Bosch's t_fine, in 1/5120 of a degree."""
    t1, t2, t3 = struct.unpack_from("<H2h", trimming)
    offset = (raw >> 4) - t1
    return (((raw >> 3) - 2 * t1) * t2 >> 11) + ((offset * offset >> 12) * t3 >> 14)


def _pressure(raw: int, fine: int, trimming: bytes) -> int:
    """In 1/256 Pa."""
    p1, p2, p3, p4, p5, p6, p7, p8, p9 = struct.unpack_from("<H8h", trimming, 6)
    warmth = fine - 128_000  # above 25 degrees
    offset = warmth * warmth * p6 + (warmth * p5 << 17) + (p4 << 35)
    sensitivity = ((1 << 47) + (warmth * warmth * p3 >> 8) + (warmth * p2 << 12)) * p1 >> 33
    linear = ((1_048_576 - raw << 31) - offset) * 3125 // sensitivity
    coarse = linear >> 13
    return (linear + (p9 * coarse * coarse >> 25) + (p8 * linear >> 19) >> 8) + (p7 << 4)


def _humidity(raw: int, fine: int, h1: int, trimming: bytes) -> int:
    """In 1/1024 of a percent."""
    h2, h3, h4_high, nibbles, h5_high, h6 = struct.unpack("<hBbBbb", trimming)
    h4, h5 = h4_high * 16 + (nibbles & 15), h5_high * 16 + (nibbles >> 4)
    warmth = fine - 76_800  # above 15 degrees
    signal = (raw << 14) - (h4 << 20) - h5 * warmth + 16_384 >> 15
    gain = (((warmth * h6 >> 10) * ((warmth * h3 >> 11) + 32_768) >> 10) + 2_097_152) * h2 + 8192 >> 14
    linear = signal * gain
    coarse = linear >> 15
    return min(max(linear - ((coarse * coarse >> 7) * h1 >> 4), 0), 100 << 22) >> 12
