"""Which pins each chip can offer a sensor, so that a wrong one is caught on the desk and not on the hill."""

import math
import re
from dataclasses import dataclass

from sink_controller.errors import InputError
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import sensors_of


@dataclass(frozen=True)
class Chip:
    """Pins that serve the flash memory or the console are left out."""

    outputs: frozenset[int]
    adc1: frozenset[int]
    adc2: frozenset[int]  # unusable while the radio is on


_LINEAR_MV = 2450
_MOST_MV = 3100  # no chip's ADC reads beyond this

CHIPS = {
    "ESP32": Chip(
        outputs=frozenset((0, 2, 4, 5, *range(12, 24), 25, 26, 27, 32, 33)),
        adc1=frozenset(range(32, 40)),
        adc2=frozenset((0, 2, 4, 12, 13, 14, 15, 25, 26, 27)),
    ),
    # The C3's ADC2 is unreliable, and its maker's drivers refuse it.
    "ESP32-C3": Chip(outputs=frozenset((*range(14), 20, 21)), adc1=frozenset(range(5)), adc2=frozenset()),
    "ESP32-S3": Chip(
        outputs=frozenset((*range(19), 21, *range(33, 49))),
        adc1=frozenset(range(1, 11)),
        adc2=frozenset(range(11, 19)),
    ),
}


def chip_named(machine: str) -> str | None:
    """The chip in MicroPython's description of a board, such as "ESP32C3 module with ESP32C3"."""
    found = re.search(r"ESP32[-_]?([CSHP]\d+)?", machine.rpartition(" with ")[2].upper())
    return found and ("ESP32-" + found[1] if found[1] else "ESP32")


def check_pins(scenario: Scenario, board_id: str, chip_name: str | None) -> None:
    """Refuse a pin that cannot do its job on this chip. Other chips than those listed pass unchecked."""
    if (chip := CHIPS.get(chip_name or "")) is None:
        return
    uses = [("board.led_pin", scenario.board.led_pin, chip.outputs)]
    if all(sink.id != board_id for sink in scenario.sinks):
        _check_divider(scenario)
        uses.append(("board.battery_pin", scenario.board.battery_pin, chip.adc1))
        for sensor in sensors_of(scenario.sensors, board_id):
            # One-wire sensors drive their line both ways; what a user's driver needs is unknown.
            pins = {"adc": chip.adc1 | chip.adc2, "file": chip.outputs | chip.adc1}.get(sensor.kind, chip.outputs)
            uses.append((f'the pin of the sensor "{sensor.name}"', sensor.pin, pins))
            uses.append((f'the power_pin of the sensor "{sensor.name}"', sensor.power_pin, chip.outputs))
    for what, pin, pins in uses:
        if pin is not None and pin not in pins:
            raise InputError(
                f"{scenario.path}: {what} is {pin}, which cannot do that job on this board's {chip_name}. "
                f"Use one of {', '.join(map(str, sorted(pins)))}."
            )


def _check_divider(scenario: Scenario) -> None:
    board = scenario.board
    full_mv = board.battery_curve[-1][0]
    if board.battery_pin is not None and (pin_mv := full_mv / board.battery_divider) > _MOST_MV:
        raise InputError(
            f"{scenario.path}: with board.battery_divider = {board.battery_divider:g} a full battery puts "
            f"{pin_mv:.0f} mV on the pin, more than its ADC can read. "
            f"Wire a divider of {math.ceil(10 * full_mv / _LINEAR_MV) / 10:g} or more, and give that figure."
        )
