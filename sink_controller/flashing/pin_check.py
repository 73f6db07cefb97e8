"""Check a scenario's pins against a board's chip, so that a wrong one is found before the board is installed."""

import math
import re

from sink_controller.errors import InputError
from sink_controller.site.scenario import Scenario
from sink_controller.site.sensors import sensors_of

from ..site.chips import ADC_LINEAR_MV, ADC_MAX_MV, CHIPS
from ..site.drivers import DRIVERS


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
            pins = DRIVERS[sensor.kind].pin.pins_of(chip)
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
    if board.battery_pin is not None and (pin_mv := full_mv / board.battery_divider) > ADC_MAX_MV:
        raise InputError(
            f"{scenario.path}: with board.battery_divider = {board.battery_divider:g} a full battery puts "
            f"{pin_mv:.0f} mV on the pin, more than its ADC can read. "
            f"Wire a divider of {math.ceil(10 * full_mv / ADC_LINEAR_MV[1]) / 10:g} or more, and give that figure."
        )
