"""What is probably a mistake in a scenario's `[[sensors]]`. The first release accepted it, so none is refused."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..text import listing
from . import own_driver
from .chips import CHIPS, emulated_chip
from .drivers import DEFAULT_ADC_PINS
from .scenario import Scenario
from .sensors import SensorTable, driver_source, sensors_of

_MOST_VOLTS = 10  # No ADC resolves a curve that ends below this many mV, and no probe gives as many volts.


class _Meaning(NamedTuple):
    """What a value's numbers are on some node."""

    kind: str
    raw_unit: str
    unit: str
    has_curve: bool


def sensor_warnings(scenario: Scenario, sensing: Sequence[str]) -> list[str]:
    """`sensing` are the ids of the nodes that take readings."""
    sensors = scenario.sensors
    found = [
        *_mixed_columns(sensors, sensing),
        *_curves_in_volts(sensors, sensing),
        *_default_pin_clashes(scenario),
        *_uncalled_starts(sensors),
    ]
    return list(dict.fromkeys(found))


def _mixed_columns(sensors: Sequence[SensorTable], sensing: Sequence[str]) -> Iterator[str]:
    columns: dict[str, dict[_Meaning, list[str]]] = defaultdict(lambda: defaultdict(list))  # nodes, by name and meaning
    for sensor in sensors:
        nodes = list(filter(sensor.is_on, sensing))
        for value in sensor.raw_values:
            for node in nodes:
                has_curve = bool(sensor.curve_of(value, node))
                meaning = _Meaning(sensor.kind, value.unit, sensor.unit_of(value, node), has_curve)
                columns[sensor.name_of(value)][meaning].append(node)
    for name, column in columns.items():
        if raw := [node for meaning, nodes in column.items() if _passes_for_other(meaning, column) for node in nodes]:
            yield (
                f'"{name}" has no curve on node {listing(raw)}, so its column would mix those raw values with values '
                "of another scale. Give that entry a calibration, or another name."
            )
        elif len(units := sorted({meaning.unit for meaning in column})) > 1:
            labels = listing(f'"{unit}"' if unit else "none" for unit in units)
            yield (
                f'the entries that give "{name}" differ in its unit ({labels}), and share one column. '
                "Bring them to one unit, or give them different names."
            )


def _passes_for_other(meaning: _Meaning, column: dict[_Meaning, list[str]]) -> bool:
    """Whether these values are raw, in a column whose others are not in that raw unit."""
    if meaning.has_curve:
        return False
    if not meaning.raw_unit:  # A user's driver may give finished values, unless its like needs a curve.
        return any(other.has_curve and other.kind == meaning.kind for other in column)
    return any(
        other.unit != meaning.raw_unit
        if other.has_curve
        else other.raw_unit != meaning.raw_unit and other.unit == meaning.unit != meaning.raw_unit
        for other in column
    )


def _curves_in_volts(sensors: Sequence[SensorTable], sensing: Sequence[str]) -> Iterator[str]:
    for sensor in sensors:
        if sensor.kind != "adc":
            continue
        spans = {node: span for node in filter(sensor.is_on, sensing) if (span := sensor.raw_range(node))}
        if nodes := [node for node, (_, highest) in spans.items() if highest < _MOST_VOLTS]:
            yield (
                f'the curve of "{sensor.name}" on node {listing(nodes)} has only raw values below {_MOST_VOLTS}, '
                "but an adc gives mV. If they are volts, multiply them by 1000."
            )


def _default_pin_clashes(scenario: Scenario) -> Iterator[str]:
    chip = scenario.chip or CHIPS[emulated_chip(scenario.energy.profile)]
    pin = next(each for each in DEFAULT_ADC_PINS if each in chip.adc1)
    sensors = sensors_of(scenario.sensors, None)
    is_output = pin in chip.outputs  # If not, whatever would drive it has a message of its own.
    board_keys = ("led_pin", "battery_pin") if is_output else ("battery_pin",)
    for sensor in sensors:
        if sensor.kind != "adc" or sensor.pin is not None:
            continue
        uses = [f"board.{key}" for key in board_keys if getattr(scenario.board, key) == pin]
        uses += [
            f'the {key} of "{other.name}"'
            for other in sensors
            if sensor.shares_a_node(other)
            for key, its_pin in other.pins.items()
            if its_pin == pin and (other.kind, key) != ("adc", "pin")  # Several entries may read one voltage.
            if is_output or (other.kind, key) == ("file", "pin")
        ]
        if uses:
            cure = "Give it a pin of its own" if scenario.sensors else "Add a [[sensors]] entry with a pin of its own"
            yield (
                f'the sensor "{sensor.name}" has no pin, so on the {chip.name} it reads GPIO {pin}, which is also '
                f"{listing(uses)}. {cure}."
            )


def _uncalled_starts(sensors: Sequence[SensorTable]) -> Iterator[str]:
    for sensor in sensors:
        if sensor.kind == "file" and not sensor.convert_ms and own_driver.has_uncalled_start(driver_source(sensor)):
            yield (
                f'the driver of "{sensor.name}" has a function start, which a node calls only if the entry has '
                "convert_ms. Set convert_ms to the time that the conversion takes, or remove the function."
            )
