"""Give each `[[sensors]]` entry the curves that its `calibration_file` has for it, and hold them against the nodes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from ..errors import InputError
from ..text import listing, quoted, suggestion
from .calibration import CalibratedTable, NodeCurves
from .formats.curves import FileCurve, read_curves

T = TypeVar("T", bound=CalibratedTable)


def with_file_curves(sensors: Sequence[T]) -> tuple[T, ...]:
    """Each file is read once, however many entries name it. Its path must be absolute."""
    by_name: dict[str, list[int]] = {}
    for number, sensor in enumerate(sensors):
        for value in sensor.raw_values:
            by_name.setdefault(sensor.name_of(value), []).append(number)
    curves: list[NodeCurves] = [{} for _ in sensors]
    for file in dict.fromkeys(sensor.calibration_file for sensor in sensors if sensor.calibration_file):
        for curve in read_curves(Path(file)):
            curves[_owner(sensors, by_name, file, curve)].setdefault(curve.node, {})[curve.name] = curve.points
    return tuple(sensor.with_file_curves(own) for sensor, own in zip(sensors, curves, strict=True))


def _owner(sensors: Sequence[CalibratedTable], by_name: dict[str, list[int]], file: str, curve: FileCurve) -> int:
    """The number of the entry that it is for. A curve that none uses is a mistake, and would go unnoticed."""
    where, name, node = f"{file}, row {curve.row}", quoted(curve.name), quoted(curve.node)
    if curve.name not in by_name:
        cure = suggestion(curve.name[:80], by_name) or f" The names are {listing(by_name)}."
        raise InputError(f"{where}: no sensor has a value named {name}.{cure}")
    number = next((each for each in by_name[curve.name] if sensors[each].is_on(curve.node)), None)
    if number is None:
        raise InputError(f"{where}: node {node} has no {name}. Add it to that entry's nodes, or correct the row.")
    if sensors[number].calibration_file != file:
        raise InputError(
            f'{where}: the entry "{sensors[number].name}" does not take its curves from this file. '
            f"Set its calibration_file, or remove the rows of {name}."
        )
    return number


def check_file_curves(sensors: Sequence[CalibratedTable], node_ids: Sequence[str], sensing: Sequence[str]) -> None:
    """Refuse curves for a node that is not there, and a node whose raw values would pass for calibrated ones."""
    known = set(node_ids)
    for sensor in sensors:
        if sensor.calibration_file is None:
            continue
        if stranger := next((node for node in sensor.file_curves if node not in known), None):
            row = next((each.row for each in read_curves(Path(sensor.calibration_file)) if each.node == stranger), 1)
            cure = suggestion(stranger[:80], node_ids) or f" The ids are {listing(node_ids)}."
            raise InputError(f"{sensor.calibration_file}, row {row}: no node has the id {quoted(stranger)}.{cure}")
        nodes = list(filter(sensor.is_on, sensing))
        for value in sensor.raw_values:
            lacking = [node for node in nodes if not sensor.curve_of(value, node)]
            units = {sensor.unit_of(value, node) for node in nodes}
            # A user's driver may name no unit. The entry's is then only a label, unless some node has a curve.
            if lacking and units != {value.unit} and (value.unit or len(lacking) < len(nodes)):
                setting = sensor.raw_unit_setting(value)
                same_unit = f" If the curves keep the raw unit, set {setting}." if value.unit else ""
                raise InputError(
                    f'{sensor.calibration_file} has no curve for "{sensor.name_of(value)}" on node {listing(lacking)}. '
                    f"Add its rows, or give the entry a calibration for the probes that the file lacks.{same_unit}"
                )
