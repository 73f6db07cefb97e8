"""The `[[sensors]]` of a scenario: their drivers and wiring, and what boards are told about them."""

import ast
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from ..text import alternatives
from . import quantities
from .calibration import CalibratedTable
from .chips import LAST_GPIO
from .drivers import BUILT_IN, DRIVERS, PinUse, RawValue

Gpio = Annotated[int, Field(ge=0, le=LAST_GPIO, strict=True)]
Duration = Annotated[int, Field(ge=0, le=20_000, strict=True)]


class SensorTable(CalibratedTable):
    """One `[[sensors]]` entry."""

    driver: str = "adc"
    pin: Gpio | None = None
    power_pin: Gpio | None = None
    warm_up_ms: Duration | None = None
    read_ms: Duration | None = None
    current_ma: float = Field(0, ge=0, le=1000, strict=True)  # while it is powered

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str) -> str:
        if driver.lower() in BUILT_IN:
            return driver.lower()
        if not driver.endswith(".py"):
            raise ValueError(f"use {alternatives(BUILT_IN)}, or the path of your own .py file")
        return driver

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if self.pin is None and DRIVERS[self.kind].pin is PinUse.DIGITAL:
            raise ValueError(f"a {self.kind} needs its data pin: add pin = NUMBER")
        if self.pin is not None and self.pin == self.power_pin:
            raise ValueError(f"pin and power_pin are both {self.pin}: power the sensor from another pin")
        return self

    @property
    def kind(self) -> str:
        return self.driver if self.driver in BUILT_IN else "file"

    @property
    def module(self) -> str:
        """What the user's driver is called on a board, where a name such as `time` would hide another module."""
        return "driver_" + self.name.replace("-", "_")

    @property
    def wait_ms(self) -> int:
        if self.warm_up_ms is not None:
            return self.warm_up_ms
        return 0 if self.power_pin is None else DRIVERS[self.kind].warm_up_ms

    @property
    def awake_ms(self) -> int:
        """The time to warm it up and read it."""
        return self.wait_ms + (DRIVERS[self.kind].read_ms if self.read_ms is None else self.read_ms)

    @property
    def raw_values(self) -> tuple[RawValue, ...]:
        return DRIVERS[self.kind].values

    def located(self, folder: Path) -> Self:
        entry = super().located(folder)
        if self.kind != "file":
            return entry
        return entry.model_copy(update={"driver": str((folder / Path(self.driver).expanduser()).absolute())})


_DEFAULT = (SensorTable(name=quantities.DEFAULT_NAME),)


def sensors_of(sensors: Sequence[SensorTable], node_id: str | None) -> list[SensorTable]:
    """The sensors of one node, or with None those of the whole network."""
    return [each for each in sensors or _DEFAULT if node_id is None or each.is_on(node_id)]


def check_sensors(sensors: Sequence[SensorTable], node_ids: Sequence[str] | None = None) -> None:
    """Refuse entries that cannot work together. With `node_ids`, also those that name a node that is not there."""
    for sensor in sensors:
        if sensor.kind == "file":
            _driver_source(sensor)
        if node_ids is not None and (unknown := sorted(set(sensor.nodes or ()) - set(node_ids))):
            raise InputError(
                f'sensors: "{sensor.name}" lists the node "{unknown[0]}", which the scenario does not have. '
                "Correct its nodes."
            )
    for node_id in [quantities.ANY_NODE, *quantities.singled_out(sensors)]:
        who = f'node "{node_id}"' if node_id else "each node"
        quantities.check_values(sensors, node_id, who)
        _check_board(sensors_of(sensors, node_id), who)


def _check_board(sensors: Sequence[SensorTable], who: str) -> None:
    for index, first in enumerate(sensors):
        for second in sensors[index + 1 :]:
            if first.kind == second.kind == "file" and first.module == second.module:
                raise InputError(f'sensors: two drivers on {who} have the name "{second.name}". Rename one of them.')
            clashes = {first.pin} & {second.power_pin} | {first.power_pin} & {second.pin}
            # Two calibrations of one voltage are fine, and so is a bus that the user's drivers share.
            if first.pin == second.pin and (first.kind != second.kind or DRIVERS[first.kind].pin is PinUse.DIGITAL):
                clashes.add(first.pin)
            if clashes := clashes - {None}:
                raise InputError(
                    f'sensors: "{first.name}" and "{second.name}" both use pin {clashes.pop()} on {who}. '
                    "Give one of them another pin."
                )


def _driver_source(sensor: SensorTable) -> bytes:
    where = f'sensors: the driver of "{sensor.name}", {sensor.driver},'
    try:
        source = Path(sensor.driver).read_bytes()
        tree = ast.parse(source := source.decode("utf-8-sig").encode())
    except OSError as error:
        raise InputError(f"{where} cannot be read: {error.strerror}. Correct its path.") from error
    except SyntaxError as error:
        raise InputError(f"{where} has an error in line {error.lineno or 1}: {error.msg}. Correct it.") from error
    except ValueError as error:
        raise InputError(f"{where} is not UTF-8 text. Save it as UTF-8.") from error
    if not any(isinstance(statement, ast.FunctionDef) and statement.name == "read" for statement in tree.body):
        raise InputError(f"{where} has no function read. Add `def read(pin):`, which returns a number.")
    return source


def board_specs(sensors: Sequence[SensorTable], node_id: str) -> list[dict[str, Any]]:
    """What `node_firmware.sensors.read` takes, as JSON for the board's settings."""
    specs = []
    for sensor, codes in zip(sensors_of(sensors, node_id), quantities.codes_of(sensors, node_id), strict=True):
        spec: dict[str, Any] = {
            "driver": sensor.module if sensor.kind == "file" else sensor.kind,
            "codes": codes,
        }
        extras = {"pin": sensor.pin, "power_pin": sensor.power_pin, "warm_up_ms": sensor.wait_ms or None}
        specs.append(spec | {key: value for key, value in extras.items() if value is not None})
    return specs


def driver_files(sensors: Sequence[SensorTable], node_id: str) -> dict[str, bytes]:
    """The user's drivers that this node needs, by their path on the board."""
    return {f"{each.module}.py": _driver_source(each) for each in sensors_of(sensors, node_id) if each.kind == "file"}


def awake_ms(sensors: Sequence[SensorTable], node_id: str) -> int:
    """How long one reading takes on this node, whose sensors are warmed up and read one after another."""
    return sum(sensor.awake_ms for sensor in sensors_of(sensors, node_id))
