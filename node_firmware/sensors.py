"""Read a node's sensors, together if they can be. A sensor that fails gives None, never a stand-in value.

A spec is a dict from the board's settings: "driver" and "codes", and where they apply "pin", "power_pin", "warm_up_ms"
and the keys of its driver. An ADC gives millivolts; the other drivers give thousandths of their unit.

sink_controller/site/reading_time.py predicts the order and the length of these steps.
"""

import sys
import time

import esp32
from machine import ADC, Pin
from micropython import const

from . import heap
from .nvs import Memory

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container
    from typing import Any

    Spec = dict[str, Any]
    # It returns a list of values, or else a tuple: how long to wait, and the next step.
    Step = Callable[[Spec], Any]

_SHORTEST_PAUSE_MS = const(10)  # Light sleep takes a millisecond or two to enter and to leave.
# The folder `drivers`, as `flash` packs it. Loading it is time awake, which a node with only voltages is spared.
_DRIVERS = "wsn3d_drivers"
# Only ADC1 works beside the radio. It has GPIO 34 on the first ESP32, and GPIO 4 on the later chips.
DEFAULT_ADC_PINS = (34, 4)
_MEMORY = Memory()  # It outlasts the drivers, since its handle can never be freed.


def read(
    specs: "list[Spec]",
    skip: "Container[int]" = (),
    starting: "Callable[[int], None] | None" = None,
    pause: "Callable[[int], None]" = time.sleep_ms,
) -> "list[tuple[int, int | None]]":
    """One (code, value) for each value of each spec.

    `starting` is called with a spec's index whenever the turn passes to its driver, so that after a watchdog reset the
    caller knows which one hung. Specs whose index is in `skip` are reported as failed, untouched. `pause` takes the
    waits that are worth a light sleep.
    """
    began = time.ticks_ms()
    # Sensors on one signal pin with different power pins must not be on together. Then all take turns, since a third
    # sensor may share the power pin of either. This is inline because a function would cost heap.
    at_once = len(specs)
    power_pins: dict[int, int | None] = {}  # by signal pin
    for spec in specs:
        for pin in (spec["pin"],) if "pin" in spec else () if "sda" in spec else DEFAULT_ADC_PINS:
            if power_pins.setdefault(pin, spec.get("power_pin")) != spec.get("power_pin"):
                at_once = 1
    values = {}
    # When each sensor's next step is due. Those that start together get their power before any driver runs.
    jobs: list[tuple[int, int, Step]] = []
    waiting: list[tuple[int, int, Step]] = [(-1, index, _power_up) for index in range(len(specs)) if index not in skip]
    announced = -1
    try:
        while jobs or waiting:
            if not jobs:
                jobs, waiting = waiting[:at_once], waiting[at_once:]
            jobs.sort()
            due_ms, index, step = jobs.pop(0)
            spec = specs[index]
            wait_ms = due_ms - time.ticks_diff(time.ticks_ms(), began)
            if wait_ms > 0:
                (pause if wait_ms >= _SHORTEST_PAUSE_MS else time.sleep_ms)(wait_ms)
            if starting and due_ms >= 0 and index != announced:
                announced = index
                starting(index)
            try:
                result = step(spec)
                if isinstance(result, tuple):
                    wait_ms, step = result
                    if wait_ms:  # The sleep timer may run fast, and ticks are rounded down.
                        wait_ms += wait_ms // 32 + 2 + time.ticks_diff(time.ticks_ms(), began)
                    jobs.append((wait_ms, index, step))
                    continue
                values[index] = result
            except Exception as error:
                print("sensor", spec["driver"], "failed:", repr(error))
            if spec.get("power_pin") not in [specs[job[1]].get("power_pin") for job in jobs]:
                power_down([spec])
    except BaseException:
        power_down(specs)  # A pin that is held high would stay so through the sleep that follows a crash.
        raise
    sys.modules.pop(_DRIVERS, None)
    return [
        (code, values[index][place] if index in values else None)
        for index, spec in enumerate(specs)
        for place, code in enumerate(spec["codes"])
    ]


def need_drivers(specs: "list[Spec]") -> bool:
    return any([spec["driver"] != "adc" for spec in specs])  # noqa: C419 (a generator costs more heap)


def power_down(specs: "list[Spec]") -> None:
    """Hold every power pin low. The holds outlast both kinds of sleep, so only a reset needs this."""
    for spec in specs:
        if "power_pin" in spec:
            try:
                _hold(spec["power_pin"], 0)
            except ValueError:  # The chip has no such output. `read` reports that sensor as failed.
                continue
            # Pins outside the RTC domain need this too. Chips after the S3 do not, and lack it.
            if hasattr(esp32, "gpio_deep_sleep_hold"):
                esp32.gpio_deep_sleep_hold(True)


def _hold(pin: int, level: int) -> None:
    """A C3 or S3 lets go of every other pin in light sleep."""
    for is_held in (False, True):
        Pin(pin, Pin.OUT, value=level, hold=is_held)  # type: ignore[call-arg]


def _power_up(spec: "Spec") -> "tuple[int, Step]":
    if "power_pin" in spec:
        _hold(spec["power_pin"], 1)
    return spec.get("warm_up_ms", 0), _start


def _start(spec: "Spec") -> "Any":
    if spec["driver"] == "adc":
        return [_adc(spec.get("pin")).read_uv() // 1000]
    if _DRIVERS not in sys.modules:
        heap.keep_tidy()
    drivers = __import__(_DRIVERS)
    return getattr(drivers, spec["driver"], drivers.own)(spec, _MEMORY)


def _adc(pin: "int | None") -> ADC:
    if pin is not None:
        return ADC(Pin(pin), atten=ADC.ATTN_11DB)
    try:
        return _adc(DEFAULT_ADC_PINS[0])
    except ValueError:
        return _adc(DEFAULT_ADC_PINS[1])
