"""The values that a node reports: their names, their codes on the air, and what their counts mean.

On the air a value is a two-byte code and an int32. The code is a hash of the value's name and its driver's kind, so
a board that holds an older scenario's settings keeps the right labels however the entries are reordered.
"""

import hashlib
import math
import re
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from node_firmware import records

from ..errors import InputError
from .calibration import UNKNOWN_PREFIX, CalibratedTable, CheckedCurve, Curve
from .drivers import DRIVERS, RawValue

DEFAULT_NAME = "value"  # of the voltage that a node reads if the scenario has no entry
ANY_NODE = ""  # No node has the empty id, so it stands for those that nothing singles out.

_RELEASE_CODES = 256  # The first release's codes had one byte. Today's lie above them.
_CODES = 65_536
_RELEASE_KINDS = ("adc:", "ds18b20:", "dht22:", "file:")
_MOST_DECIMALS = 12
_UNKNOWN = re.compile(UNKNOWN_PREFIX + "(0|[1-9][0-9]{0,4})")


class Quantity(BaseModel):
    """One value of one node, with all that is needed to decode it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: str
    unit: str
    code: int
    release_code: int | None = None  # what a board that the first release flashed calls it
    counts: int = Field(gt=0)  # on the air, for one raw unit
    curve: CheckedCurve | None = None

    @cached_property
    def curve_id(self) -> str:
        """Equal curves have equal ids. It is empty without a curve."""
        return curve_id(self.curve) if self.curve else ""

    @cached_property
    def _decimals(self) -> int:
        """Enough to show half a count where the curve is flattest. More would be noise."""
        slopes = [abs((high[1] - low[1]) / (high[0] - low[0])) for low, high in pairwise(self.curve or ())]
        half_count = min(filter(None, slopes), default=0) / self.counts / 2
        return min(math.ceil(-math.log10(min(half_count, 1))), _MOST_DECIMALS) if half_count else _MOST_DECIMALS

    def value(self, raw: float) -> float:
        """Straight lines join the curve's points, and the outer two run on: clipping would hide a fault."""
        if not (curve := self.curve):
            return raw
        above = bisect_right(curve, (raw, math.inf), 1, len(curve) - 1)
        (low_raw, low), (high_raw, high) = curve[above - 1], curve[above]
        # Adding 0.0 turns -0.0 into 0.0.
        return round(low + (high - low) / (high_raw - low_raw) * (raw - low_raw), self._decimals) + 0.0


def curve_id(curve: Curve) -> str:
    # The letter keeps a spreadsheet from reading an id such as 1e5 as a number.
    return f"c{zlib.crc32(repr([[float(each) + 0.0 for each in point] for point in curve]).encode()):08x}"


class _DefaultTable(CalibratedTable):
    @property
    def kind(self) -> str:
        return "adc"

    @property
    def raw_values(self) -> tuple[RawValue, ...]:
        return DRIVERS[self.kind].values


def _entries_of(sensors: Sequence[CalibratedTable], node_id: str | None) -> list[CalibratedTable]:
    return [each for each in sensors or [_DefaultTable(name=DEFAULT_NAME)] if node_id is None or each.is_on(node_id)]


def singled_out(sensors: Sequence[CalibratedTable]) -> list[str]:
    """The nodes whose values or curves may differ from those of `ANY_NODE`."""
    return sorted({node for sensor in sensors for node in (*(sensor.nodes or ()), *sensor.file_curves)})


def reading_bytes(sensors: Sequence[CalibratedTable], node_id: str) -> int:
    """The length of this node's readings on the air."""
    count = sum(len(sensor.raw_values) for sensor in _entries_of(sensors, node_id))
    return len(records.reading(bytes(4), 0, 0, 0, [(0, 0)] * count))


def _key(sensor: CalibratedTable, value: RawValue) -> str:
    return f"{sensor.kind}:{sensor.name_of(value)}"


def _code(key: str, salt: int = 0) -> int:
    # Not a CRC: it is linear, so two names that clash would tend to clash under every salt.
    digest = hashlib.sha256(f"{key}#{salt}".encode()).digest()
    return _RELEASE_CODES + int.from_bytes(digest[:4]) % (_CODES - _RELEASE_CODES)


def _distinct_codes(keys: Iterable[str]) -> dict[str, int]:
    """All keys that clash move to salted codes. One that stayed would get the values of a board that has the other."""
    codes = {key: _code(key) for key in keys}
    uses = Counter(codes.values())
    taken = set(uses)
    for key in sorted(key for key, code in codes.items() if uses[code] > 1):
        salt = 0
        while codes[key] in taken:
            salt += 1
            codes[key] = _code(key, salt)
        taken.add(codes[key])
    return codes


def _release_codes(keys: Iterable[str]) -> dict[str, int]:
    """That release refused clashes. So of keys that clash, a board of its has one at most, and nothing says which."""
    codes = {key: zlib.crc32(key.encode()) % _RELEASE_CODES for key in keys if key.startswith(_RELEASE_KINDS)}
    uses = Counter(codes.values())
    return {key: code for key, code in codes.items() if uses[code] == 1}


def codes_of(sensors: Sequence[CalibratedTable], node_id: str) -> list[list[int]]:
    """For each entry of this node, the codes of its values."""
    keys = [[_key(sensor, value) for value in sensor.raw_values] for sensor in _entries_of(sensors, node_id)]
    codes = _distinct_codes(chain.from_iterable(keys))
    return [[codes[key] for key in of_entry] for of_entry in keys]


def quantities_of(sensors: Sequence[CalibratedTable], node_id: str) -> list[Quantity]:
    values = {_key(each, value): (each, value) for each in _entries_of(sensors, node_id) for value in each.raw_values}
    codes, release_codes = _distinct_codes(values), _release_codes(values)
    return [
        Quantity(
            name=sensor.name_of(value),
            unit=sensor.unit_of(value, node_id),
            code=codes[key],
            release_code=release_codes.get(key),
            counts=value.counts,
            curve=sensor.curve_of(value, node_id) or None,
        )
        for key, (sensor, value) in values.items()
    ]


def quantities_by_node(sensors: Sequence[CalibratedTable]) -> dict[str, list[Quantity]]:
    """Those of `ANY_NODE` hold for every node that is not a key."""
    return {node_id: quantities_of(sensors, node_id) for node_id in (ANY_NODE, *singled_out(sensors))}


def curves_of(by_node: Mapping[str, Sequence[Quantity]]) -> dict[str, Curve]:
    """By id."""
    return {each.curve_id: each.curve for each in chain.from_iterable(by_node.values()) if each.curve}


def names_and_units(sensors: Sequence[CalibratedTable], node_id: str | None = None) -> list[tuple[str, str]]:
    """Of one node's values, or of the whole network's. A name whose unit differs from node to node has none."""
    units: dict[str, set[str]] = {}
    for sensor in _entries_of(sensors, node_id):
        nodes = [node_id] if node_id is not None else sensor.nodes or list(sensor.file_curves) or [ANY_NODE]
        for value in sensor.raw_values:
            units.setdefault(sensor.name_of(value), set()).update(sensor.unit_of(value, node) for node in nodes)
    return [(name, found.pop() if len(found) == 1 else "") for name, found in units.items()]


def check_values(sensors: Sequence[CalibratedTable], node_id: str, who: str) -> None:
    """Refuse a node whose values cannot be told apart, or do not fit a reading."""
    names = [sensor.name_of(value) for sensor in _entries_of(sensors, node_id) for value in sensor.raw_values]
    # "a-b" and "a_b" would share one module on the board.
    uses = Counter(name.replace("-", "_") for name in names)
    if repeated := [name for name in names if uses[name.replace("-", "_")] > 1]:
        raise InputError(
            f'sensors: the name "{repeated[-1]}" is used twice on {who}. '
            "Rename one of them, or give the entries nodes that do not overlap."
        )
    if len(names) > records.MAX_VALUES:
        raise InputError(
            f"sensors: {who} has {len(names)} values, and a reading holds {records.MAX_VALUES}. Remove some."
        )


class Decoded(NamedTuple):
    """A reading by name. A value with no curve is raw already, so `raw` and `curves` leave it out."""

    values: dict[str, float | None]  # None if the sensor failed
    raw: dict[str, float]
    curves: dict[str, str]  # their ids

    def put(self, quantity: Quantity, raw: float | None) -> None:
        self.values[quantity.name] = None if raw is None else quantity.value(raw)
        if raw is not None and quantity.curve:
            self.raw[quantity.name], self.curves[quantity.name] = raw, quantity.curve_id


def decode(quantities: Iterable[Quantity], counts_by_code: Mapping[int, int | None]) -> Decoded:
    """The first quantity that has a code wins. A code that none has keeps its count, as `unknown_CODE`."""
    reading, left = Decoded({}, {}, {}), dict(counts_by_code)
    for quantity in quantities:
        code = quantity.code if quantity.code in left else quantity.release_code
        if code is not None and code in left and quantity.name not in reading.values:
            count = left.pop(code)
            reading.put(quantity, None if count is None else count / quantity.counts)
    reading.values.update((f"{UNKNOWN_PREFIX}{code}", count) for code, count in left.items())
    return reading


def name_unknown(quantities: Iterable[Quantity], reading: Decoded) -> Decoded:
    """Decode again the values that were unknown when the reading was first decoded."""
    codes = {name: int(found[1]) for name in reading.values if (found := _UNKNOWN.fullmatch(name))}
    if not codes:
        return reading
    counts = {code: None if (count := reading.values[name]) is None else int(count) for name, code in codes.items()}
    named = decode((each for each in quantities if each.name not in reading.values), counts)
    known = {name: value for name, value in reading.values.items() if name not in codes}
    # What is still unknown stays as it was.
    again = {name: reading.values.get(name, value) for name, value in named.values.items()}
    return Decoded(known | again, reading.raw | named.raw, reading.curves | named.curves)
