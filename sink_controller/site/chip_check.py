"""What in a scenario cannot work on a chip. `check`, `flash` and the emulated runs all take it from here."""

import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

from ..errors import InputError
from ..text import alternatives
from .chips import ADC_LINEAR_MV, ADC_MAX_MV, CHIPS, CHIPS_BY_KEY, WIFI_CHANNELS, Chip, emulated_chip
from .drivers import DRIVERS, PinUse
from .scenario import Scenario
from .sensors import sensors_of

_LOW, _HIGH = 0, 1


class FailsOn(Enum):
    """The most lenient kind of board on which an obstacle shows."""

    ANY_BOARD = auto()  # emulated or real
    NAMED_CHIP = auto()  # emulated with its chip named, or real
    REAL_BOARD = auto()  # The emulator has no flash bus, no boot ROM and no pin that can be overdriven.


class Obstacle(NamedTuple):
    text: str  # its cause and its cure
    fails_on: FailsOn


class _Job(NamedTuple):
    """What a scenario asks of one pin."""

    use: PinUse
    load: str  # what is wired to it
    levels: tuple[int, ...]  # those to which that may pull it during a reset
    with_radio: bool = False


_LED = _Job(PinUse.DIGITAL, "the LED", ())  # Boards have LEDs of their own on strapping pins.
_POWER = _Job(PinUse.DIGITAL, "the sensor's load", (_LOW,))
_BATTERY = _Job(PinUse.ANALOG, "the divider", (_LOW, _HIGH), with_radio=True)
_PULLED_UP = _Job(PinUse.DIGITAL, "the sensor's pull-up", (_HIGH,))


def obstacles(scenario: Scenario, chip: Chip | None, board_id: str | None = None) -> list[Obstacle]:
    """For one board, or for all. With no `chip`, those that hold on every chip."""
    return [*channel_obstacles(scenario), *wiring_obstacles(scenario, chip, board_id)]


def channel_obstacles(scenario: Scenario) -> list[Obstacle]:
    if scenario.radio.channel in WIFI_CHANNELS:
        return []
    text = (
        f"radio.channel is {scenario.radio.channel}, which a board's radio refuses: MicroPython keeps the default "
        f"country's channels. Use one from {WIFI_CHANNELS[0]} to {WIFI_CHANNELS[-1]}."
    )
    return [Obstacle(text, FailsOn.NAMED_CHIP)]


def wiring_obstacles(scenario: Scenario, chip: Chip | None, board_id: str | None = None) -> list[Obstacle]:
    is_node = all(sink.id != board_id for sink in scenario.sinks)
    found = list(_divider_obstacles(scenario)) if is_node else []
    for what, pin, job in _pin_jobs(scenario, board_id, is_node):
        if chip and pin is not None and (fault := _pin_fault(chip, pin, job)):
            cause, fails_on = fault
            usable = ", ".join(str(each) for each in sorted(chip.gpios) if not _pin_fault(chip, each, job))
            found.append(Obstacle(f"{what} is {pin}, which {cause}. Use one of {usable}.", fails_on))
    return found


def _pin_jobs(scenario: Scenario, board_id: str | None, is_node: bool) -> Iterator[tuple[str, int | None, _Job]]:
    yield "board.led_pin", scenario.board.led_pin, _LED
    if not is_node:
        return
    yield "board.battery_pin", scenario.board.battery_pin, _BATTERY
    for sensor in sensors_of(scenario.sensors, board_id):
        use = DRIVERS[sensor.kind].pin
        # A pull-up that is tied to a power pin pulls low while the sensor is off.
        line = _PULLED_UP if sensor.power_pin is None else _Job(PinUse.DIGITAL, "the sensor", (_LOW, _HIGH))
        signal = line if use is PinUse.DIGITAL else _Job(use, "the sensor", (_LOW, _HIGH))
        jobs = {"pin": signal, "power_pin": _POWER, "sda": line, "scl": line}
        for key, pin in sensor.pins.items():
            yield f'the {key} of the sensor "{sensor.name}"', pin, jobs[key]


def _pin_fault(chip: Chip, pin: int, job: _Job) -> tuple[str, FailsOn] | None:
    if job.use is PinUse.ANALOG and pin not in chip.adc1 | chip.adc2:
        return f"cannot read a voltage on the {chip.name}", FailsOn.ANY_BOARD
    if job.use is PinUse.DIGITAL and pin in chip.input_only:
        return f"cannot be an output on the {chip.name}", FailsOn.ANY_BOARD
    if pin in chip.reserved:
        fails_on = FailsOn.REAL_BOARD if pin in chip.gpios else FailsOn.NAMED_CHIP
        return f"belongs to {chip.reserved[pin]} on the {chip.name}", fails_on
    if pin not in chip.gpios:
        return f"does not exist on the {chip.name}", FailsOn.NAMED_CHIP
    if job.with_radio and pin in chip.adc2:
        return f"cannot read a voltage on the {chip.name} while its radio is on", FailsOn.NAMED_CHIP
    if (strap := chip.straps.get(pin)) and strap.forbidden_level in job.levels:
        level = "high" if strap.forbidden_level == _HIGH else "low"
        cause = f"is a strapping pin of the {chip.name}: if {job.load} holds it {level} at a reset, {strap.effect}"
        return cause, FailsOn.REAL_BOARD
    return None


def _divider_obstacles(scenario: Scenario) -> Iterator[Obstacle]:
    board = scenario.board
    full_mv = board.battery_curve[-1][0]
    if board.battery_pin is not None and (pin_mv := full_mv / board.battery_divider) > ADC_MAX_MV:
        text = (
            f"with board.battery_divider = {board.battery_divider:g} a full battery puts "
            f"{pin_mv:.0f} mV on the pin, more than its ADC can read. "
            f"Wire a divider of {math.ceil(10 * full_mv / ADC_LINEAR_MV[1]) / 10:g} or more, and give that figure."
        )
        yield Obstacle(text, FailsOn.REAL_BOARD)


def refuse(scenario: Scenario, found: Iterable[Obstacle], hint: str = "") -> None:
    """Raise all of them at once, if there are any. `hint` is a last line."""
    if lines := [f"{scenario.path}: {each.text}" for each in found]:
        raise InputError("\n".join(filter(None, [*lines, hint])))


def require_named_chip_fits(scenario: Scenario) -> None:
    """A scenario with `board.chip` is held to that chip. One without it may be older than these rules."""
    if scenario.board.chip:
        refuse(scenario, obstacles(scenario, scenario.chip))


def stops_emulation(scenario: Scenario, obstacle: Obstacle, is_chip_named: bool) -> bool:
    if scenario.board.chip or obstacle.fails_on is FailsOn.ANY_BOARD:
        return True
    return is_chip_named and obstacle.fails_on is FailsOn.NAMED_CHIP


def run_stoppers(scenario: Scenario) -> list[Obstacle]:
    """Those for which `run` refuses the scenario."""
    chip = scenario.chip or CHIPS[emulated_chip(scenario.energy.profile)]
    return [each for each in obstacles(scenario, chip) if stops_emulation(scenario, each, scenario.chip is not None)]


def chip_hint(scenario: Scenario) -> str:
    """Where the chip comes from, if the scenario does not name it."""
    if scenario.board.chip:
        return ""
    if scenario.chip:
        return f"The {scenario.chip.name} is taken from energy.profile. If your boards have another chip, change that."
    return (
        f"With no chip named, an {emulated_chip(scenario.energy.profile)} is emulated. "
        f"For another, set board.chip to {alternatives(CHIPS_BY_KEY)}."
    )


def chip_warnings(scenario: Scenario) -> list[str]:
    """What an emulated run goes on with, though real boards would fail or draw other currents."""
    stoppers = run_stoppers(scenario)
    warnings = [each.text for each in obstacles(scenario, scenario.chip) if each not in stoppers]
    key, profile = scenario.board.chip, scenario.energy.profile
    if key and key != profile:
        effect = "the currents are another chip's" if profile in CHIPS_BY_KEY else "time awake and asleep costs nothing"
        warnings.append(
            f'board.chip is "{key}", but energy.profile is "{profile}", so {effect}. Set energy.profile = "{key}".'
        )
    return warnings + list(dict.fromkeys(_bus_warnings(scenario)))


def _bus_warnings(scenario: Scenario) -> Iterator[str]:
    for first, second in combinations(scenario.sensors, 2):
        share_a_bus = first.shares_a_node(second) and first.sda is not None and first.sda == second.sda
        if share_a_bus and first.power_pin != second.power_pin:
            yield (
                f'the sensors "{first.name}" and "{second.name}" share a bus but not their power. One that is off '
                "would load the bus, or be fed through it. Give both the same power_pin, or none."
            )
