"""Sensirion's SHT3x: single shots, the status register and the soft reset. It has no periodic mode and no heater."""

import errno

from ..devices import I2CDevice, Wiring
from ..pins import Signal

_POWER_UP_MS = 1.5
# By command: the longest time that its measurement takes, at high, medium and low repeatability.
_POLLED_US = {0x2400: 15_500, 0x240B: 6500, 0x2416: 4500}
_STRETCHED_US = {0x2C06: 15_500, 0x2C0D: 6500, 0x2C10: 4500}
_READ_STATUS, _CLEAR_STATUS, _SOFT_RESET = 0xF32D, 0x3041, 0x30A2
_WAS_RESET = 0x0010  # in the status register


def _word(number: int) -> bytes:
    """With its CRC: the remainder, after the start value is mixed in, of a division by x^8 + x^5 + x^4 + 1."""
    remainder = (number ^ 0xFF00) << 8
    for shift in reversed(range(16)):
        if remainder >> shift & 0x100:
            remainder ^= 0x131 << shift
    return number.to_bytes(2) + bytes([remainder])


def _counts(share: float) -> int:
    return round(min(max(share, 0), 1) * 0xFFFF)


class SHT3x(I2CDevice):
    """It does not acknowledge while it measures, nor a read when it has nothing new to give."""

    def __init__(
        self,
        address: int = 0x44,
        celsius: Signal = 20.0,
        humidity: Signal = 50.0,
        *,
        sda: int | None = None,
        scl: int | None = None,
        power_pin: int | None = None,
    ) -> None:
        super().__init__(address, sda=sda, scl=scl, power_pin=power_pin, warm_up_ms=_POWER_UP_MS)
        self.celsius = celsius
        self.humidity = humidity
        self._powered_at = -1

    def measure(self) -> bytes:
        """The six bytes of a result."""
        return _word(_counts((self.sample(self.celsius) + 45) / 175)) + _word(_counts(self.sample(self.humidity) / 100))

    def _reset(self) -> None:
        self._powered_at = self.powered_since_us
        self._status, self._answer, self._ready_us, self._stretches = _WAS_RESET, b"", 0, False

    def _busy_us(self) -> int:
        if self._powered_at != self.powered_since_us:
            self._reset()
        return max(self._ready_us - self.board.now_us, 0)

    def write(self, data: bytes) -> None:
        if self._busy_us():
            raise OSError(errno.ENODEV)
        command = int.from_bytes(data)
        if duration_us := _POLLED_US.get(command) or _STRETCHED_US.get(command):
            self._answer, self._stretches = self.measure(), command in _STRETCHED_US
            self._ready_us = self.board.now_us + duration_us
        elif command == _READ_STATUS:
            self._answer = _word(self._status)
        elif command == _CLEAR_STATUS:
            self._status = 0
        elif command == _SOFT_RESET:
            self._reset()
        elif data:
            raise NotImplementedError(f"the SHT3x's command {data.hex()} is not emulated")

    def read(self, count: int) -> bytes:
        if (busy_us := self._busy_us()) and self._stretches:
            self.board.cpu.stall_us(busy_us)
        elif busy_us or not self._answer:
            raise OSError(errno.ENODEV)
        data, self._answer = self._answer[:count], b""
        return data


def fake(wiring: Wiring) -> SHT3x:
    assert wiring.address
    return SHT3x(wiring.address, wiring.daily(14, 6), wiring.daily(68, -18))
