"""The `[[sensors]]` of a scenario: what boards are told about them, and what their raw values mean.

On the air a value is a one-byte code and an int32. The code is a hash of the value's name and its driver's kind, so
a board that was flashed from an older scenario keeps the right labels however the entries are reordered.
"""

import ast
import zlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_validator, model_validator

from ..errors import InputError
from ..text import alternatives
from .chips import LAST_GPIO
from .drivers import BUILT_IN, DRIVERS, PinUse

# The most values that one node may report in a reading.
MAX_VALUES = 8

Gpio = Annotated[int, Field(ge=0, le=LAST_GPIO, strict=True)]
Duration = Annotated[int, Field(ge=0, le=20_000, strict=True)]


@dataclass(frozen=True, slots=True)
class Quantity:
    """One value of a sensor."""

    name: str
    unit: str
    code: int
    counts: int
    raws: tuple[float, ...]
    values: tuple[float, ...]

    def value(self, count: int) -> float:
        """Straight lines join the calibration points, and the outer two run on: clipping would hide a fault."""
        raw, raws, values = count / self.counts, self.raws, self.values
        if not raws:
            return raw
        high = bisect_right(raws, raw, 1, len(raws) - 1)
        slope = (values[high] - values[high - 1]) / (raws[high] - raws[high - 1])
        return round(values[high - 1] + slope * (raw - raws[high - 1]), 9)


class SensorTable(BaseModel):
    """One `[[sensors]]` entry."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    driver: str = "adc"
    pin: Gpio | None = None
    power_pin: Gpio | None = None
    warm_up_ms: Duration | None = None
    read_ms: Duration | None = None
    current_ma: float = Field(0, ge=0, le=1000, strict=True)  # while it is powered
    unit: str | None = None
    calibration: tuple[tuple[FiniteFloat, FiniteFloat], ...] | None = None
    nodes: tuple[str, ...] | None = None

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        # Names end up in MQTT topics, JSON templates and CSV headers.
        if not (name.isascii() and name.replace("_", "").replace("-", "").isalnum()):
            raise ValueError('use only letters, digits, "_" and "-", as in "soil_1"')
        if name.startswith("unknown_"):
            raise ValueError('"unknown_" marks values that the scenario does not list; choose another name')
        return name

    @field_validator("driver")
    @classmethod
    def _known_driver(cls, driver: str) -> str:
        if driver.lower() in BUILT_IN:
            return driver.lower()
        if not driver.endswith(".py"):
            raise ValueError(f"use {alternatives(BUILT_IN)}, or the path of your own .py file")
        return driver

    @field_validator("nodes", mode="before")
    @classmethod
    def _ids_are_strings(cls, nodes: Any) -> Any:
        if isinstance(nodes, list | tuple):
            return tuple(str(node) if type(node) is int else node for node in nodes)
        return nodes

    @field_validator("calibration")
    @classmethod
    def _rising_points(cls, points: Sequence[tuple[float, float]] | None) -> tuple[tuple[float, float], ...] | None:
        if points is None:
            return None
        if len(points) < 2 or any(low[0] == high[0] for low, high in pairwise(sorted(points))):
            raise ValueError("give two or more [raw, value] points whose raw values differ")
        return tuple(sorted(points))

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if self.pin is None and DRIVERS[self.kind].pin is PinUse.DIGITAL:
            raise ValueError(f"a {self.kind} needs its data pin: add pin = NUMBER")
        if self.pin is not None and self.pin == self.power_pin:
            raise ValueError(f"pin and power_pin are both {self.pin}: power the sensor from another pin")
        if len(values := DRIVERS[self.kind].values) > 1 and (self.calibration or self.unit):
            units = " and ".join(value.unit for value in values)
            raise ValueError(f"a {self.kind} gives {len(values)} values, in {units}: remove unit and calibration")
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

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        raws, values = zip(*self.calibration, strict=True) if self.calibration else ((), ())
        return tuple(
            Quantity(
                name=self.name + suffix,
                unit=self.unit if self.unit is not None else "" if raws else unit,
                code=zlib.crc32(f"{self.kind}:{self.name}{suffix}".encode()) & 0xFF,
                counts=counts,
                raws=raws,
                values=values,
            )
            for unit, counts, suffix in DRIVERS[self.kind].values
        )

    def located(self, folder: Path) -> Self:
        """The same entry with its driver's path made absolute; `folder` holds the scenario."""
        if self.kind != "file":
            return self
        return self.model_copy(update={"driver": str((folder / Path(self.driver).expanduser()).absolute())})


_DEFAULT = (SensorTable(name="value"),)


def sensors_of(sensors: Sequence[SensorTable], node_id: str | None) -> list[SensorTable]:
    """The sensors of one node, or with None those of the whole network."""
    return [each for each in sensors or _DEFAULT if node_id is None or each.nodes is None or node_id in each.nodes]


def check_sensors(sensors: Sequence[SensorTable], node_ids: Sequence[str] | None = None) -> None:
    """Refuse entries that cannot work together. With `node_ids`, also those that name a node that is not there."""
    names: set[str] = set()
    codes: dict[int, str] = {}
    for sensor in sensors:
        for quantity in sensor.quantities:
            # "a-b" and "a_b" would share one module on the board.
            if (name := quantity.name.replace("-", "_")) in names:
                raise InputError(f'sensors: the name "{quantity.name}" is used twice. Rename one of them.')
            if quantity.code in codes:
                raise InputError(
                    f'sensors: "{codes[quantity.code]}" and "{quantity.name}" would share one code on the radio. '
                    "Rename the one that is not yet on a board."
                )
            names.add(name)
            codes[quantity.code] = quantity.name
        if sensor.kind == "file":
            _driver_source(sensor)
        if node_ids is not None and (unknown := sorted(set(sensor.nodes or ()) - set(node_ids))):
            raise InputError(
                f'sensors: "{sensor.name}" lists the node "{unknown[0]}", which the scenario does not have. '
                "Correct its nodes."
            )
    # No node has the empty id, so it stands for those that no entry singles out.
    for node_id in ["", *sorted({node for sensor in sensors for node in sensor.nodes or ()})]:
        _check_board(sensors_of(sensors, node_id), f'node "{node_id}"' if node_id else "each node")


def _check_board(sensors: Sequence[SensorTable], who: str) -> None:
    if (count := sum(len(sensor.quantities) for sensor in sensors)) > MAX_VALUES:
        raise InputError(f"sensors: {who} has {count} values, and a reading holds {MAX_VALUES}. Remove some.")
    for index, first in enumerate(sensors):
        for second in sensors[index + 1 :]:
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
    for sensor in sensors_of(sensors, node_id):
        spec: dict[str, Any] = {
            "driver": sensor.module if sensor.kind == "file" else sensor.kind,
            "codes": [quantity.code for quantity in sensor.quantities],
        }
        extras = {"pin": sensor.pin, "power_pin": sensor.power_pin, "warm_up_ms": sensor.wait_ms or None}
        specs.append(spec | {key: value for key, value in extras.items() if value is not None})
    return specs


def driver_files(sensors: Sequence[SensorTable], node_id: str) -> dict[str, bytes]:
    """The user's drivers that this node needs, by their path on the board."""
    return {f"{each.module}.py": _driver_source(each) for each in sensors_of(sensors, node_id) if each.kind == "file"}


def quantities(sensors: Sequence[SensorTable], node_id: str | None = None) -> list[tuple[str, str]]:
    """The name and unit of each value of one node, or of the whole network."""
    return [(quantity.name, quantity.unit) for sensor in sensors_of(sensors, node_id) for quantity in sensor.quantities]


def calibrated(sensors: Sequence[SensorTable], raw: Mapping[int, int | None]) -> dict[str, float | None]:
    """A reading by name, in its units. A code that the scenario no longer lists stays raw, as `unknown_CODE`."""
    values: dict[str, float | None] = {}
    for sensor in sensors or _DEFAULT:
        for quantity in sensor.quantities:
            if quantity.code in raw:
                count = raw[quantity.code]
                values[quantity.name] = None if count is None else quantity.value(count)
    if len(values) < len(raw):
        known = {quantity.code for sensor in sensors or _DEFAULT for quantity in sensor.quantities}
        values.update((f"unknown_{code}", count) for code, count in raw.items() if code not in known)
    return values


def awake_ms(sensors: Sequence[SensorTable], node_id: str) -> int:
    """How long one reading takes on this node, whose sensors are warmed up and read one after another."""
    return sum(sensor.awake_ms for sensor in sensors_of(sensors, node_id))
