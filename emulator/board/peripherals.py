"""Bit streams, pulse timing, the DAC and the chip's thermometer: the firmware's side."""

from collections.abc import Callable, Sequence

from .cpu import INPUT, Cpu
from .devices import Device
from .gadgets import ChipTemperature, LedStrip
from .pins import Pins

_DAC_PINS = (25, 26)
_SUPPLY_V = 3.3
_THERMOMETER_US = 105  # the delays in `raw_temperature`; assumed for the later chips


class Peripherals:
    def __init__(self, cpu: Cpu, pins: Pins, devices: list[Device], attach: Callable[[Device], object]) -> None:
        self._cpu, self._pins, self._devices, self._attach = cpu, pins, devices, attach

    @property
    def pixels(self) -> dict[int, list[tuple[int, ...]]]:
        return {each.pin: each.pixels for each in self._devices if isinstance(each, LedStrip)}

    def bitstream(self, pin: int, timing_ns: Sequence[int], data: bytes) -> None:
        """The timing is high and low for a 0, then high and low for a 1."""
        ones = int.from_bytes(data).bit_count()
        duration_ns = (8 * len(data) - ones) * sum(timing_ns[:2]) + ones * sum(timing_ns[2:])
        self._cpu.stall_us(-(-duration_ns // 1000))
        if not any(isinstance(each, LedStrip) and each.pin == pin for each in self._devices):
            self._attach(LedStrip(pin))
        for each in self._devices:
            if isinstance(each, LedStrip) and each.pin == pin and each.answers and not self._pins.is_held(pin):
                each.take(data)

    def time_pulse_us(self, pin: int, level: int, timeout_us: int) -> int:
        cpu = self._cpu
        cpu.poll()
        masked, cpu.masked = cpu.masked, True  # The board spins in C, where no callback runs.
        began_us = self._await_level(pin, level, timeout_us)
        ended_us = None if began_us is None else self._await_level(pin, 1 - level, timeout_us)
        cpu.masked = masked
        return -2 if began_us is None else -1 if ended_us is None else ended_us - began_us

    def _await_level(self, pin: int, level: int, timeout_us: int) -> int | None:
        kernel = self._cpu.kernel
        deadline = kernel.now + (timeout_us & 0xFFFFFFFF)
        while self._pins[pin] != level:
            if kernel.now >= deadline:
                return None
            self._cpu.wait(deadline, INPUT)
        return kernel.now

    def dac_open(self, pin: int) -> None:
        if pin not in _DAC_PINS:
            raise ValueError("invalid Pin for DAC")
        if pin in self._pins.dac:
            raise OSError(-259, "ESP_ERR_INVALID_STATE")  # MicroPython never gives a channel back.
        self._pins.dac[pin] = 0.0

    def dac_write(self, pin: int, value: int) -> None:
        self._pins.dac[pin] = _SUPPLY_V * value / 255
        self._cpu.poll()

    def chip_celsius(self) -> float:
        self._cpu.stall_us(_THERMOMETER_US)
        for each in reversed(self._devices):
            if isinstance(each, ChipTemperature):
                return float(each.sample(each.celsius))
        return ChipTemperature.USUAL_CELSIUS
