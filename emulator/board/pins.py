"""GPIO and the ADC. Which pins have an ADC depends on the chip; the rest behaves as on the first ESP32."""

import math
from collections.abc import Callable
from random import Random

from sink_controller.site.chips import CHIPS, Chip

from .cpu import ETIMEDOUT, INPUT, Cpu
from .radio import Radio

IN, OUT, OPEN_DRAIN = 1, 3, 7
PULL_UP = 2
_RISING, _FALLING = 1, 2
_EXT0_WAKE, _EXT1_WAKE = 2, 3
_INPUT_ONLY = CHIPS["ESP32"].adc1 - CHIPS["ESP32"].outputs
_FLOOR_V = (0.075, 0.078, 0.107, 0.142)  # what a grounded pin reads, by attenuation
_CEILING_V = (1.1, 1.5, 2.2, 3.3)

Signal = float | Callable[[float], float]  # a value, or a function of virtual seconds


class Pins:
    """`pins[n]` is the level on a pin. Assign 0 or 1 to drive it from outside, and None to let go of it."""

    def __init__(
        self, chip: Chip, is_named: bool, cpu: Cpu, radio: Radio, seed: str, on_input: Callable[[], None]
    ) -> None:
        self._is_named = is_named
        self._is_in_light_sleep = False
        self._cpu = cpu
        self._kernel = cpu.kernel
        self._radio = radio
        self._seed = seed
        self._on_input = on_input
        self._input_only = _INPUT_ONLY - chip.outputs
        # Each pin's converter. The second one is lost to Wi-Fi while that is on.
        self.adc_pins = dict.fromkeys(chip.adc1, 1) | dict.fromkeys(chip.adc2, 2)
        self._driven: dict[int, int] = {}
        self._modes: dict[int, int] = {}
        self._pulls: dict[int, int | None] = {}
        self._outputs: dict[int, int] = {}
        self._triggers: dict[int, int] = {}
        self._held: set[int] = set()
        self._waves: dict[int, tuple[float, float, float]] = {}
        self.wake_on: dict[int, tuple[tuple[int, ...], bool]] = {}
        self.changed_at: dict[int, int] = {}
        self.volts: dict[int, Signal] = {}
        self.pwm: dict[int, tuple[int, int]] = {}  # frequency in Hz, and duty out of 65535
        self.on_change: Callable[[int, int], object] | None = None  # (pin, level)

    def reset(self, keep_held: bool) -> None:
        if not keep_held:
            self._held.clear()
            self.wake_on.clear()
        if self._modes:
            self._triggers.clear()
            self.pwm.clear()
            for pin in self._modes.keys() - self._held:
                before = self[pin]
                del self._modes[pin]
                self._outputs.pop(pin, None)
                if not any(pin in pins for pins, _ in self.wake_on.values()):
                    self._pulls.pop(pin, None)
                self._settle(pin, before)

    def set_light_sleep(self, is_asleep: bool) -> None:
        self._is_in_light_sleep = is_asleep

    def __getitem__(self, pin: int) -> int:
        mode, output = self._modes.get(pin, IN), self._outputs.get(pin, 0)
        if mode == OUT or (mode == OPEN_DRAIN and not output):
            return output
        return self._driven.get(pin, int(self._pulls.get(pin) == PULL_UP))

    def __setitem__(self, pin: int, level: int | None) -> None:
        before = self[pin]
        if level is None:
            self._driven.pop(pin, None)
        else:
            self._driven[pin] = int(bool(level))
        self._settle(pin, before)
        self._cpu.signal_soon(INPUT)
        self._on_input()

    def _settle(self, pin: int, before: int) -> None:
        level = self[pin]
        if level == before:
            return
        self.changed_at[pin] = self._kernel.now
        if self._triggers.get(pin, 0) & (_RISING if level else _FALLING):
            self._cpu.schedule(f"pin{pin}")
        if self.on_change is not None:
            self.on_change(pin, level)

    def wake_reason(self) -> int:
        for reason, (pins, high) in self.wake_on.items():
            if any(self[pin] for pin in pins) == high:
                return reason
        return 0

    # What the firmware calls

    def configure(self, pin: int, mode: int | None, pull: int | None, level: int | None, hold: bool | None) -> None:
        """A pull of -1, and None for the others, leave that setting as it is."""
        if mode in (OUT, OPEN_DRAIN) and pin in self._input_only:
            raise ValueError("pin can only be input")
        if hold is False:
            self._held.discard(pin)
        if pin in self._held:
            return
        before = self[pin]
        self._modes[pin] = mode or self._modes.get(pin, IN)
        if pull != -1:
            self._pulls[pin] = pull
        if level is not None:
            self._outputs[pin] = level
        if hold:
            self._held.add(pin)
        self._settle(pin, before)
        self._cpu.check()
        self._cpu.poll()

    def read(self, pin: int) -> int:
        self._cpu.poll()
        return self[pin]

    def set_trigger(self, pin: int, trigger: int) -> None:
        self._modes.setdefault(pin, IN)
        self._triggers[pin] = trigger

    def set_wake(self, ext1: bool, pins: tuple[int, ...], high: bool) -> None:
        reason = _EXT1_WAKE if ext1 else _EXT0_WAKE
        if pins:
            self.wake_on[reason] = (pins, high)
        else:
            self.wake_on.pop(reason, None)

    def set_pwm(self, pin: int, frequency_hz: int, duty: int | None) -> None:
        self._modes.setdefault(pin, IN)
        if duty is None:
            self.pwm.pop(pin, None)
        else:
            self.pwm[pin] = (frequency_hz, duty)

    def require_adc(self, pin: int) -> None:
        if pin not in self.adc_pins:
            raise ValueError("invalid pin")

    def read_adc(self, pin: int, attenuation: int) -> tuple[int, int]:
        """Calibrated microvolts, and the raw count of 12 bits."""
        if self.adc_pins[pin] == 2 and self._radio.listening:
            raise OSError(ETIMEDOUT)
        self._cpu.poll()
        seconds = self._kernel.now / 1e6
        signal = self.volts.get(pin)
        volts = self._wave(pin, seconds) if signal is None else signal(seconds) if callable(signal) else signal
        self._cpu.check()
        ceiling = _CEILING_V[attenuation]
        volts = min(max(volts, 0.0), ceiling)
        return round(max(volts, _FLOOR_V[attenuation]) * 1000) * 1000, round(volts / ceiling * 4095)

    def _wave(self, pin: int, seconds: float) -> float:
        """What an unwired pin reads: a daily swing and a smaller hourly one, within the ADC's linear range."""
        if pin not in self._waves:
            stream = Random(f"{self._seed}/{pin}")
            self._waves[pin] = (stream.uniform(1.4, 2.0), stream.uniform(0, 1), stream.uniform(0, math.tau))
        mean, daily, hourly = self._waves[pin]
        turns = math.tau * seconds
        return mean + 0.2 * math.sin(daily + turns / 86_400) + 0.03 * math.sin(hourly + turns / 5_000)
