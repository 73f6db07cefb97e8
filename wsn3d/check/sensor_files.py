"""Faults in a user's drivers and fakes that only `flash` or an emulated run would come upon."""

from collections.abc import Sequence
from pathlib import Path

from sink_controller.errors import InputError
from sink_controller.flashing.compiling import compiled
from sink_controller.site.sensors import SensorTable, driver_source


def driver_warnings(sensors: Sequence[SensorTable]) -> list[str]:
    """CPython accepts syntax that a board does not, so a run alone would not show it."""
    warnings = []
    for sensor in sensors:
        if sensor.kind == "file":
            try:
                compiled(Path(sensor.driver).name, driver_source(sensor))
            except InputError as error:
                warnings.append(f'the driver of "{sensor.name}" cannot run on a board. {error}')
    return list(dict.fromkeys(warnings))


def fake_warnings(sensors: Sequence[SensorTable]) -> list[str]:
    return [
        f'the fake of "{sensor.name}", {sensor.fake}, is not a file, so no emulated run can start. Correct its path.'
        for sensor in sensors
        if sensor.fake and not Path(sensor.fake).is_file()
    ]
