"""Bosch's BME280: its register map, modes and measuring time. The IIR filter is not applied.

Raw counts come from a search over Bosch's floating-point formulas, which share no code with the driver's integer ones.
"""

import struct
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from ..devices import I2CDevice, Wiring
from ..pins import Signal

_CHIP_ID, _RESET, _CTRL_HUM, _STATUS, _CTRL_MEAS, _CONFIG, _DATA = 0xD0, 0xE0, 0xF2, 0xF3, 0xF4, 0xF5, 0xF7
_RESET_WORD, _MEASURING = 0xB6, 0x08
_MODE, _NORMAL = 0b11, 0b11  # in ctrl_meas; 0 is sleep, and the other two are forced
_SAMPLES = (0, 1, 2, 4, 8, 16, 16, 16)  # by the value of an oversampling field
_SKIPPED, _SKIPPED_HUMIDITY = 0x80000, 0x8000
_START_UP_MS = 2


class Trimming(NamedTuple):
    """dig_T1 to dig_H6. Those for temperature and pressure are by default the ones of Bosch's worked example."""

    t: tuple[int, ...] = (27504, 26435, -1000)
    p: tuple[int, ...] = (36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
    h: tuple[int, ...] = (75, 358, 0, 321, 50, 30)

    def registers(self) -> dict[int, bytes]:
        h1, h2, h3, h4, h5, h6 = self.h
        return {
            0x88: struct.pack("<H2hH8hxB", *self.t, *self.p, h1),
            0xE1: struct.pack("<hBbBbb", h2, h3, h4 >> 4, h4 & 15 | (h5 & 15) << 4, h5 >> 4, h6),
        }

    def celsius(self, raw: int) -> float:
        t1, t2, t3 = self.t
        return ((raw / 16384 - t1 / 1024) * t2 + (raw / 131072 - t1 / 8192) ** 2 * t3) / 5120

    def pascals(self, raw: int, celsius: float) -> float:
        p1, p2, p3, p4, p5, p6, p7, p8, p9 = self.p
        warmth = celsius * 5120 / 2 - 64000
        offset = (warmth**2 * p6 / 32768 + warmth * p5 * 2) / 4 + p4 * 65536
        sensitivity = (1 + (p3 * warmth**2 / 524288 + p2 * warmth) / 524288 / 32768) * p1
        linear = (1048576 - raw - offset / 4096) * 6250 / sensitivity
        return linear + (p9 * linear**2 / 2147483648 + linear * p8 / 32768 + p7) / 16

    def percent(self, raw: int, celsius: float) -> float:
        """Before it is clipped to the range from 0 to 100."""
        h1, h2, h3, h4, h5, h6 = self.h
        warmth = celsius * 5120 - 76800
        gain = h2 / 65536 * (1 + h6 / 67108864 * warmth * (1 + h3 / 67108864 * warmth))
        linear = (raw - (h4 * 64 + h5 / 16384 * warmth)) * gain
        return linear * (1 - h1 * linear / 524288)


def _raw_for(value: float, rising: Callable[[int], float], bits: int, step: int = 1) -> int:
    """The nearest count that the converter can give."""
    counts = range(0, 1 << bits, step)
    above = bisect_left(counts, value, 1, len(counts) - 1, key=rising)
    return min(counts[above - 1 : above + 1], key=lambda raw: abs(rising(raw) - value))


class BME280(I2CDevice):
    """Like the real part, it keeps its last result, or its reset values, until a measurement has had its time."""

    def __init__(
        self,
        address: int = 0x76,
        celsius: Signal = 20.0,
        humidity: Signal = 50.0,
        pressure_hpa: Signal = 1013.25,
        *,
        sda: int | None = None,
        scl: int | None = None,
        power_pin: int | None = None,
    ) -> None:
        super().__init__(address, {_CHIP_ID: b"\x60"}, sda=sda, scl=scl, power_pin=power_pin, warm_up_ms=_START_UP_MS)
        self.celsius = celsius
        self.humidity = humidity
        self.pressure_hpa = pressure_hpa
        self.trimming = Trimming()  # It is copied to the registers at each reset.
        self._powered_at = -1

    def measure(self) -> tuple[int, int, int]:
        """The raw counts of temperature, pressure and humidity. One sample has 16 bits, and each doubling one more."""
        trimming = self.trimming
        t_step, p_step = (16 // max(samples, 1) for samples in self._samples()[:2])
        raw_t = _raw_for(self.sample(self.celsius), trimming.celsius, 20, t_step)
        celsius = trimming.celsius(raw_t)
        raw_p = _raw_for(-100 * self.sample(self.pressure_hpa), lambda raw: -trimming.pascals(raw, celsius), 20, p_step)
        return raw_t, raw_p, _raw_for(self.sample(self.humidity), lambda raw: trimming.percent(raw, celsius), 16)

    def _samples(self) -> tuple[int, int, int]:
        control = self.registers[_CTRL_MEAS]
        return _SAMPLES[control >> 5], _SAMPLES[control >> 2 & 7], _SAMPLES[self._humidity_field]

    def _reset(self) -> None:
        self._powered_at = self.powered_since_us
        self._humidity_field = 0
        self._ready_us: int | None = None
        for register, data in (self.trimming.registers() | {_CTRL_HUM: bytes(4)}).items():
            self.registers[register : register + len(data)] = data
        self._store(_SKIPPED, _SKIPPED, _SKIPPED_HUMIDITY)

    def _store(self, raw_t: int, raw_p: int, raw_h: int) -> None:
        self.registers[_DATA : _DATA + 8] = (raw_p << 4).to_bytes(3) + (raw_t << 4).to_bytes(3) + raw_h.to_bytes(2)

    def _catch_up(self) -> None:
        if self._powered_at != self.powered_since_us:
            self._reset()
        if self._ready_us is None or self.board.now_us < self._ready_us:
            return
        results = zip(self._samples(), self.measure(), (_SKIPPED, _SKIPPED, _SKIPPED_HUMIDITY), strict=True)
        self._store(*(raw if samples else skipped for samples, raw, skipped in results))
        self.registers[_STATUS] = 0
        if self.registers[_CTRL_MEAS] & _MODE != _NORMAL:
            self.registers[_CTRL_MEAS] &= ~_MODE
            self._ready_us = None

    def _set_mode(self) -> None:
        """Only now does ctrl_hum take effect."""
        self._humidity_field = self.registers[_CTRL_HUM] & 7
        is_on = self.registers[_CTRL_MEAS] & _MODE
        of_t, of_p, of_h = self._samples()
        longest_us = 1250 + 2300 * (of_t + of_p + of_h) + 575 * (bool(of_p) + bool(of_h))
        self._ready_us = self.board.now_us + longest_us if is_on else None
        self.registers[_STATUS] = _MEASURING if is_on else 0

    def write(self, data: bytes) -> None:
        """Writes are pairs of register and value. Only reads move on by themselves."""
        self._catch_up()
        super().write(data[-1:] if len(data) % 2 else b"")
        for register, value in zip(data[::2], data[1::2], strict=False):
            if (register, value) == (_RESET, _RESET_WORD):
                self._reset()
            elif register in (_CTRL_HUM, _CTRL_MEAS, _CONFIG):
                self.registers[register] = value
                if register == _CTRL_MEAS:
                    self._set_mode()

    def read(self, count: int) -> bytes:
        self._catch_up()
        return super().read(count)


def fake(wiring: Wiring) -> BME280:
    assert wiring.address
    return BME280(wiring.address, wiring.daily(14, 6), wiring.daily(68, -18), wiring.daily(1005, -1.5))
