"""GPIO, pad hold and the ADC.

The ADCs and the wake sources are always the chip's own. Only a named chip refuses the pins that it lacks, lets go of
its pins in light sleep, has no pulls on its input-only pins, and needs `gpio_deep_sleep_hold`.
"""

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from sink_controller.errors import InputError
from sink_controller.site.chips import CHIPS, LAST_GPIO, Chip

from .cpu import ETIMEDOUT, INPUT, WORKING_US, Cpu
from .radio import Radio
from .touch import TouchPads
from .wake import DEEP, LIGHT, WakeSources

IN, OUT, OPEN_DRAIN = 1, 3, 7
PULL_UP = 2
_RISING, _FALLING, _LOW_LEVEL, _HIGH_LEVEL = 1, 2, 4, 5
_USUAL_DRIVE = 2
_FLOOR_V = (0.075, 0.078, 0.107, 0.142)  # what a grounded pin reads, by attenuation
_CEILING_V = (1.1, 1.5, 2.2, 3.3)

Signal = float | Callable[[float], float]  # a value, or a function of virtual seconds


class _Pad(NamedTuple):
    """A pin's settings. By default it is connected to nothing."""

    mode: int = IN
    pull: int | None = None
    output: int = 0

    @property
    def is_driving(self) -> bool:
        return self.mode == OUT or (self.mode == OPEN_DRAIN and not self.output)


_DISCONNECTED = _Pad()


class Pins:
    """`pins[n]` is the level on a pin. Assign 0 or 1 to drive it from outside, and None to let go of it."""

    def __init__(
        self,
        chip: Chip,
        is_named: bool,
        cpu: Cpu,
        radio: Radio,
        seed: str,
        on_input: Callable[[], None],
        log: Callable[[str], None],
    ) -> None:
        self.chip = chip
        self.is_named = is_named
        self._isolated: set[int] = set()  # by light sleep
        self._holds_in_deep_sleep = False
        self._cpu = cpu
        self._kernel = cpu.kernel
        self._radio = radio
        self._seed = seed
        self._on_input = on_input
        self._log = log
        # With no chip named every number is a pin, and those that the chip lacks are as on the first ESP32.
        self._input_only = chip.input_only if is_named else CHIPS["ESP32"].input_only - chip.outputs
        # Each pin's converter. The second one is lost to Wi-Fi while that is on.
        self.adc_pins = dict.fromkeys(chip.adc1, 1) | dict.fromkeys(chip.adc2, 2)
        self._driven: dict[int, int] = {}
        self._settings: dict[int, _Pad] = {}  # as the firmware last gave them
        self._triggers: dict[int, int] = {}
        self._held: dict[int, _Pad] = {}  # as they were when the hold began
        self._waves: dict[int, tuple[float, float, float]] = {}
        self._drives: dict[int, int] = {}
        self.touch_pads = TouchPads(chip)
        self.wake_on = WakeSources(chip, self.__getitem__, self.touch_pads, log)
        self.power_losses = 0
        self.dac: dict[int, float] = {}  # volts
        self.changed_at: dict[int, int] = {}
        self.volts: dict[int, Signal] = {}
        self.on_read_adc: Callable[[int], None] | None = None  # takes the pin
        self.pwm: dict[int, tuple[int, int]] = {}  # frequency in Hz, and duty out of 65535
        self.on_change: Callable[[int, int], object] | None = None  # (pin, level)
        self.watchers: dict[int, Callable[[], None]] = {}  # by pin: called when its level or its drive may have changed
        self.listeners: dict[int, list[Callable[[int], None]]] = {}  # by pin: called with each new level

    def reset(self, keep_held: bool) -> None:
        """End a boot. Only deep sleep keeps holds and wake pins."""
        before = {pin: self[pin] for pin in self._settings.keys() | self._held.keys()}
        self.wake_on.begin_sleep(DEEP)
        if not keep_held:
            self._held.clear()
            self.wake_on.clear()
            self._holds_in_deep_sleep = False
        elif self.is_named and not self._holds_in_deep_sleep:
            self._held = {pin: pad for pin, pad in self._held.items() if pin in self.chip.rtc_pins}
        self._isolated.clear()
        self._triggers.clear()
        self._drives.clear()
        self.pwm.clear()
        self.dac.clear()
        self._settings = {pin: _Pad(pull=pad.pull) for pin, pad in self._settings.items() if self.wake_on.watches(pin)}
        if not self.is_named:
            # A real chip forgets the settings behind a hold, so a pin that is merely released becomes an input.
            self._settings |= self._held
        for pin, level in before.items():
            self._settle(pin, level)

    def soft_reset(self) -> None:
        """Handlers and PWM end. The pins' settings, their holds and the wake sources stay."""
        self._triggers.clear()
        for pin in list(self.pwm):
            self.set_pwm(pin, 0, None)

    def set_light_sleep(self, is_asleep: bool) -> None:
        if is_asleep:
            self.wake_on.begin_sleep(LIGHT)
        else:
            self.wake_on.end_sleep()
        if not (self._settings and self.is_named and self.chip.isolates_in_light_sleep):
            return
        before = {pin: self[pin] for pin in self._settings if not self.wake_on.watches(pin)}
        self._isolated = set(before) if is_asleep else set()
        for pin, level in before.items():
            self._settle(pin, level, may_interrupt=False)  # An isolated pin's input is off too.

    def _pad(self, pin: int) -> _Pad:
        """The settings that are in force."""
        if pin in self._held:
            return self._held[pin]
        return _DISCONNECTED if pin in self._isolated else self._settings.get(pin, _DISCONNECTED)

    def is_held(self, pin: int) -> bool:
        return pin in self._held

    def is_floating(self, pin: int) -> bool:
        """Whether nothing drives or pulls the pin, from the chip or from outside. It reads 0 then."""
        pad = self._pad(pin)
        has_pwm = pin in self.pwm and pin not in self._isolated
        return not (pad.is_driving or pad.pull or has_pwm or pin in self._driven or pin in self.volts)

    def may_supply(self, pin: int) -> bool:
        """Whether what it powers may be on. Nothing keeps a switch off while its pin floats."""
        return bool(self[pin]) or pin in self.pwm or self.is_floating(pin)

    def __getitem__(self, pin: int) -> int:
        pad = self._pad(pin)
        return pad.output if pad.is_driving else self._driven.get(pin, int(pad.pull == PULL_UP))

    def __setitem__(self, pin: int, level: int | None) -> None:
        before = self[pin]
        if level is None:
            self._driven.pop(pin, None)
        else:
            self._driven[pin] = int(bool(level))
        self._settle(pin, before)
        self._cpu.signal_soon(INPUT)
        self._on_input()

    def pulse(self, pin: int, width_us: float, level: int = 1, after_us: float = 0) -> None:
        """Drive the pin to `level` that long from now, and to the other level `width_us` later."""
        if width_us < 1 or after_us < 0:
            raise InputError(
                f"pin {pin} is given a pulse of {width_us} us after {after_us} us. "
                "Give a width of 1 or more, and a delay of 0 or more."
            )
        start_us = self._kernel.now + round(after_us)
        for time_us, is_high in (start_us, bool(level)), (start_us + round(width_us), not level):
            self._kernel.at(time_us, lambda edge: self.__setitem__(pin, edge), is_high)

    def touch(self, pin: int, is_touched: bool = True) -> None:
        """Put a finger on the pin's touch pad, or take it off."""
        if pin not in self.touch_pads.pins:
            raise InputError(
                f"pin {pin} of an {self.chip.name} has no touch pad. Those that do: {sorted(self.touch_pads.pins)}."
            )
        (self.touch_pads.touched.add if is_touched else self.touch_pads.touched.discard)(pin)
        self._on_input()

    def _settle(self, pin: int, before: int, may_interrupt: bool = True) -> None:
        if pin in self.watchers:
            self.watchers[pin]()
        level = self[pin]
        if level == before:
            return
        self.changed_at[pin] = self._kernel.now
        trigger = self._triggers.get(pin, 0)
        if may_interrupt and trigger < _LOW_LEVEL and trigger & (_RISING if level else _FALLING):
            self._cpu.schedule(f"pin{pin}")
        for listener in self.listeners.get(pin, ()):
            listener(level)
        if self.on_change is not None:
            self.on_change(pin, level)

    def wake_reason(self) -> int:
        return self.wake_on.reason()

    # What the firmware calls

    def machine(self) -> str:
        return self.chip.machine

    def chip_name(self) -> str:
        return self.chip.name

    def require_pin(self, pin: int) -> None:
        if pin not in (self.chip.gpios if self.is_named else range(LAST_GPIO + 1)):
            raise ValueError("invalid pin")

    def configure(self, pin: int, mode: int | None, pull: int | None, level: int | None, hold: bool | None) -> None:
        """A pull of -1, and None for the others, leave that setting as it is.

        Changes to a held pin wait until `hold` is given again, whether as True or as False. With no chip named
        they are lost.
        """
        if mode in (OUT, OPEN_DRAIN) and pin in self._input_only:
            raise ValueError("pin can only be input")
        if not self.is_named and pin in self._held and hold is not False:
            return
        if pull not in (-1, None, 0) and self.is_named and pin in self._input_only:
            self._log(f"gets no pull on pin {pin}: the input-only pins of an {self.chip.name} have none")
            pull = None
        before, old = self[pin], self._settings.get(pin, _DISCONNECTED)
        pad = _Pad(mode or old.mode, old.pull if pull == -1 else pull, old.output if level is None else level)
        self._settings[pin] = pad
        if hold and not (self.is_named and pin in self._input_only):
            self._held[pin] = pad
        elif hold is False:
            self._held.pop(pin, None)
        self._settle(pin, before)
        self._cpu.check()
        self._cpu.poll(WORKING_US)

    def read(self, pin: int) -> int:
        self._cpu.poll()
        return self[pin]

    def toggle(self, pin: int) -> None:
        """It goes by what was last written, which is not the level if something else holds the line."""
        self.configure(pin, None, -1, 1 - self._settings.get(pin, _DISCONNECTED).output, None)

    def set_drive(self, pin: int, strength: int) -> None:
        if 0 <= strength <= 3 and pin not in self._input_only:
            self._drives[pin] = strength

    def describe(self, pin: int) -> str:
        """As an image built with ESP-IDF 5.5 prints a pin. It calls an open drain an output."""
        pad = self._settings.get(pin, _DISCONNECTED)
        text = f"Pin({pin}, mode=Pin.{'IN' if pad.mode == IN else 'OUT'}"
        if pad.pull:
            text += f", pull=Pin.PULL_{'UP' if pad.pull & PULL_UP else 'DOWN'}"
        if (strength := self._drives.get(pin, _USUAL_DRIVE)) != _USUAL_DRIVE:
            text += f", drive=Pin.DRIVE_{strength}"
        return text + ")"

    def set_irq(self, pin: int, trigger: int) -> None:
        """An ordinary `Pin.irq` also takes the pin out of ext0."""
        self.wake_on.drop_ext0(pin)
        self.set_trigger(pin, trigger)

    def set_trigger(self, pin: int, trigger: int) -> None:
        if trigger in (_LOW_LEVEL, _HIGH_LEVEL):
            self._log(f"will get no interrupt from pin {pin}: interrupts on a level are not emulated")
        self._triggers[pin] = trigger

    def trigger_of(self, pin: int) -> int:
        return self._triggers.get(pin, 0)

    def require_touch(self, pin: int) -> None:
        if pin not in self.touch_pads.pins:
            raise ValueError("invalid pin for touchpad")
        self.touch_pads.set_threshold(pin, 0)

    def read_touch(self, pin: int) -> int:
        self._cpu.poll()
        return self.touch_pads.reading(pin)

    def set_deep_sleep_hold(self, is_on: bool) -> None:
        self._holds_in_deep_sleep = is_on

    def require_deep_sleep_wake(self) -> None:
        self.wake_on.require_deep_sleep()

    def set_pwm(self, pin: int, frequency_hz: int, duty: int | None) -> None:
        self._settings.setdefault(pin, _DISCONNECTED)
        if duty is None:
            self.pwm.pop(pin, None)
        else:
            self.pwm[pin] = (frequency_hz, duty)
        self._settle(pin, self[pin])

    def require_adc(self, pin: int) -> None:
        if pin not in self.adc_pins:
            raise ValueError("invalid pin")

    def read_adc(self, pin: int, attenuation: int) -> tuple[int, int]:
        """Calibrated microvolts, and the raw count of 12 bits."""
        if self.adc_pins[pin] == 2 and self._radio.is_on:
            raise OSError(ETIMEDOUT)
        self._cpu.poll()
        seconds = self._kernel.now / 1e6
        if self.on_read_adc:
            self.on_read_adc(pin)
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
