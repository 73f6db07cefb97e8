"""The keys of a `[[sensors]]` entry that name its values and give them meaning. Only the host uses them."""

from abc import abstractmethod
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    PrivateAttr,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..text import alternatives
from .drivers import RawValue

UNKNOWN_PREFIX = "unknown_"  # with its code, the name of a value that the scenario does not list

Curve = tuple[tuple[float, float], ...]  # (raw, value) points, by rising raw value


def _rising(points: Curve) -> Curve:
    if len(points) < 2 or any(low[0] == high[0] for low, high in pairwise(sorted(points))):
        raise ValueError("give two or more [raw, value] points whose raw values differ")
    return tuple(sorted(points))


CheckedCurve = Annotated[tuple[tuple[FiniteFloat, FiniteFloat], ...], AfterValidator(_rising)]
NodeCurves = dict[str, dict[str, CheckedCurve]]  # by node, then by the value's full name
# By key: the checks of one setting for all values, and of a table with one for each.
_FORMS: dict[str | None, tuple[TypeAdapter[Any], TypeAdapter[Any]]] = {
    "unit": (TypeAdapter(str | None), TypeAdapter(dict[str, str])),
    "calibration": (TypeAdapter(CheckedCurve | None), TypeAdapter(dict[str, CheckedCurve])),
}


class CalibratedTable(BaseModel):
    """The base of `SensorTable`, which adds the driver and its wiring."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    nodes: tuple[str, ...] | None = None
    unit: str | dict[str, str] | None = None
    calibration: Curve | dict[str, Curve] | None = None
    calibration_file: str | None = Field(None, min_length=1)

    _file_curves: NodeCurves = PrivateAttr({})

    @property
    @abstractmethod
    def kind(self) -> str:
        """Its driver's key in the table of drivers."""

    @property
    @abstractmethod
    def raw_values(self) -> tuple[RawValue, ...]:
        """What the board sends for it, in order."""

    @field_validator("name")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        # Names end up in MQTT topics, JSON templates and CSV headers.
        if not (name.isascii() and name.replace("_", "").replace("-", "").isalnum()):
            raise ValueError('use only letters, digits, "_" and "-", as in "soil_1"')
        if name.startswith(UNKNOWN_PREFIX):
            raise ValueError(f'"{UNKNOWN_PREFIX}" marks values that the scenario does not list; choose another name')
        return name

    @field_validator("nodes", mode="before")
    @classmethod
    def _ids_are_strings(cls, nodes: Any) -> Any:
        if isinstance(nodes, list | tuple):
            return tuple(str(node) if type(node) is int else node for node in nodes)
        return nodes

    @field_validator("unit", "calibration", mode="before")
    @classmethod
    def _for_all_or_for_each(cls, given: Any, info: ValidationInfo) -> Any:
        # Left to itself, pydantic would report a fault once for each of the two forms.
        if info.field_name == "calibration" and isinstance(given, str):
            raise ValueError("give [raw, value] points here, or name a file with calibration_file")
        for_all, for_each = _FORMS[info.field_name]
        return (for_each if isinstance(given, dict) else for_all).validate_python(given)

    @model_validator(mode="after")
    def _fits_the_values(self) -> Self:
        for key, given in ("unit", self.unit), ("calibration", self.calibration):
            if not given:
                continue
            keys = [self._key_of(value) for value in self.raw_values]
            if isinstance(given, dict):
                if strays := [each for each in given if each not in keys]:
                    raise ValueError(f'{key} names "{strays[0]}", which is not its value: use {alternatives(keys)}')
            elif len({value.unit for value in self.raw_values}) > 1:
                raise ValueError(
                    f"it gives {len(keys)} values in different units: say which is meant, as in {key}.{keys[0]} = ..."
                )
        return self

    def is_on(self, node_id: str) -> bool:
        return self.nodes is None or node_id in self.nodes

    def shares_a_node(self, other: "CalibratedTable") -> bool:
        return self.nodes is None or any(map(other.is_on, self.nodes))

    def name_of(self, value: RawValue) -> str:
        return self.name + value.suffix

    def _key_of(self, value: RawValue) -> str:
        """How the tables `unit` and `calibration` name it."""
        return value.suffix.removeprefix("_") or self.name

    def curve_of(self, value: RawValue, node_id: str) -> Curve:
        """The file's for this node, or else the entry's own. It is empty if the value stays raw."""
        own = self.calibration.get(self._key_of(value)) if isinstance(self.calibration, dict) else self.calibration
        return self._file_curves.get(node_id, {}).get(self.name_of(value)) or own or ()

    def unit_of(self, value: RawValue, node_id: str) -> str:
        unit = self.unit.get(self._key_of(value)) if isinstance(self.unit, dict) else self.unit
        if unit is not None:
            return unit
        return "" if self.curve_of(value, node_id) else value.unit

    def raw_unit_setting(self, value: RawValue) -> str:
        """The line of TOML that labels this value with its raw unit, and leaves the entry's others as they are."""
        is_for_all = len({each.unit for each in self.raw_values}) == 1 and not isinstance(self.unit, dict)
        return f'unit = "{value.unit}"' if is_for_all else f'unit.{self._key_of(value)} = "{value.unit}"'

    def raw_range(self, node_id: str) -> tuple[float, float] | None:
        """The raw values that the curve of its first value spans on this node, if it has a curve."""
        curve = self.curve_of(self.raw_values[0], node_id)
        return (curve[0][0], curve[-1][0]) if curve else None

    @property
    def file_curves(self) -> NodeCurves:
        """What `calibration_file` held for this entry when the scenario was loaded."""
        return self._file_curves

    def with_file_curves(self, curves: NodeCurves) -> Self:
        entry = self.model_copy()
        entry._file_curves = curves
        return entry

    def located(self, folder: Path) -> Self:
        """The same entry with its paths made absolute; `folder` holds the scenario."""
        if self.calibration_file is None:
            return self
        path = (folder / Path(self.calibration_file).expanduser()).absolute()
        return self.model_copy(update={"calibration_file": str(path)})
