"""What may end a sleep besides its timer, as machine_pin.c, modesp32.c and modmachine.c of the ESP32 port arm it."""

from collections.abc import Callable

from sink_controller.site.chips import CHIPS, Chip

from .touch import TouchPads

LIGHT, DEEP = 2, 4  # `machine.SLEEP` and `machine.DEEPSLEEP`
_REASONS = {"ext0": 2, "ext1": 3, "touch": 5, "gpio": 7}  # as `machine.wake_reason` gives them


class WakeSources:
    """It is true while any source is armed."""

    def __init__(
        self, chip: Chip, level: Callable[[int], int], touch_pads: TouchPads, log: Callable[[str], None]
    ) -> None:
        self._chip, self._level, self._touch_pads, self._log = chip, level, touch_pads, log
        self._armed: dict[str, tuple[int, ...]] = {}  # the pins of each source
        self._high: dict[str, bool] = {}  # the level that wakes, which outlasts a source's pins
        self._ext0_sleeps = 0
        self._sleep = LIGHT
        self._woken_by: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self._armed)

    def clear(self) -> None:
        """The settings are in ordinary RAM, so a wake from deep sleep finds them gone."""
        self._armed.clear()
        self._high.clear()
        self._touch_pads.thresholds.clear()
        self._woken_by = ()

    def begin_sleep(self, kind: int) -> None:
        self._sleep = kind

    def end_sleep(self) -> None:
        reason = self.reason() if self._armed else 0
        is_recorded = reason == _REASONS["ext1"] or (reason == _REASONS["gpio"] and self._sleep == DEEP)
        woken_by = self._active("ext1" if reason == _REASONS["ext1"] else "gpio") if is_recorded else ()
        if self._sleep == DEEP:
            self.clear()
        self._woken_by = woken_by

    def _active(self, source: str) -> tuple[int, ...]:
        return tuple(pin for pin in self._armed[source] if self._level(pin) == self._high[source])

    def _applies(self, source: str) -> bool:
        return source != "ext0" or bool(self._ext0_sleeps & self._sleep)

    def watches(self, pin: int) -> bool:
        return any(pin in pins and self._applies(source) for source, pins in self._armed.items())

    def reason(self) -> int:
        """That of the source which would end the sleep now, or 0."""
        for source, pins in self._armed.items():
            if source == "touch":
                is_due = self._touch_pads.is_triggered
            elif source == "ext1" and not self._high[source] and self._chip.ext1_needs_all_low:
                is_due = self._active(source) == pins
            else:
                is_due = self._applies(source) and bool(self._active(source))
            if is_due:
                return _REASONS[source]
        return 0

    def require_deep_sleep(self) -> None:
        if "gpio" not in self._armed:
            return
        if "gpio" not in self._chip.wake_sources:
            raise ValueError("DEEPSLEEP with gpio pins not supported on this chip")
        if not self._chip.rtc_pins.issuperset(self._armed["gpio"]):
            raise ValueError("wake-up pin not supported")

    def drop_ext0(self, pin: int) -> None:
        if self._armed.get("ext0") == (pin,):
            del self._armed["ext0"]

    def _refuse_beside(self, *sources: str) -> None:
        if any(source in self._armed for source in sources):
            raise ValueError("no resources")

    # What the firmware calls

    def woken_by(self) -> tuple[int, ...]:
        return self._woken_by

    def arm(self, source: str, pins: tuple[int, ...] | None, high: bool | None) -> None:
        """None leaves the pins, or the level, as they were."""
        if source != "ext1":
            self._refuse_beside("touch")
        if pins is None:
            pins = self._armed.get(source, ())
            if source == "ext0" and not pins:
                raise ValueError("invalid pin")
        # Any pin can end a light sleep as a "gpio", so those are checked only when deep sleep begins.
        if source != "gpio" and not self._chip.rtc_pins.issuperset(pins):
            raise ValueError("invalid pin")
        self._high[source] = self._high.get(source, False) if high is None else high
        if source == "ext0":
            self._ext0_sleeps = LIGHT | DEEP
        if pins:
            self._armed[source] = tuple(sorted(set(pins)))
        else:
            self._armed.pop(source, None)

    def arm_by_irq(self, pin: int, high: bool, sleeps: int) -> None:
        """`Pin.irq` with a level sets ext0. A chip without ext0 takes the call, and never wakes."""
        self._refuse_beside("touch")
        has_ext0 = "ext0" in self._chip.wake_sources
        # MicroPython has no list of these pins for a C3, and falls back on the first ESP32's.
        if pin not in (self._chip if has_ext0 else CHIPS["ESP32"]).rtc_pins:
            raise ValueError("invalid pin for wake")
        if not has_ext0:
            self._log(f"will not wake on pin {pin}: Pin.irq cannot wake an {self._chip.name}. Use esp32.wake_on_gpio")
            return
        if self._armed.get("ext0", (pin,)) != (pin,):
            raise ValueError("no resources")
        self.arm("ext0", (pin,), high)
        self._ext0_sleeps = sleeps

    def arm_touch(self, is_on: bool) -> None:
        self._refuse_beside("ext0", "gpio")
        if not is_on:
            self._armed.pop("touch", None)
            return
        self._armed["touch"] = ()
        if self._chip.name != "ESP32":
            self._log(f"will not wake on touch: that is not emulated on an {self._chip.name}")
