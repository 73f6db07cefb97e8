"""The columns of an export that hold a reading's values: as stored or calibrated anew, their curves, and raw."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from sink_controller.service.store_reader import PackedValues, ReadingFilter, StoreReader
from sink_controller.site.calibration import CalibratedTable
from sink_controller.site.quantities import ANY_NODE, Decoded, name_unknown, names_and_units, quantities_by_node
from sink_controller.text import csv_cell

UNRECORDED = "unrecorded"  # The first release kept neither the raw value nor which curve it applied, if any.
_CACHED_READINGS = 16_384


class ValueColumns:
    def __init__(
        self,
        store: StoreReader,
        chosen: ReadingFilter,
        sensors: Sequence[CalibratedTable],
        recalibrates: bool,
        adds_raw: bool,
        left_as_stored: Mapping[str, Collection[str]],
    ) -> None:
        """`sensors` name the values that were stored as unknown. If it `recalibrates`, their curves replace the old,
        except for the names that `left_as_stored` has for a node.
        """
        self._store, self._recalibrates, self._adds_raw = store, recalibrates, adds_raw
        self._left_as_stored = left_as_stored
        self._quantities = quantities_by_node(sensors)
        for node in left_as_stored:  # Each is a group of its own.
            self._quantities.setdefault(node, self._quantities[ANY_NODE])
        self.without_raw = 0  # readings so far with a value that lacked the raw one which was asked for
        self._cached = lru_cache(_CACHED_READINGS)(self._format)

        # The header must also name values that have left the scenario, and that takes a pass of its own.
        found: set[str] = set()
        curved = store.calibrated_names(chosen)
        for node, names in store.sensor_names(chosen).items():
            # A value that is stored under its name in one reading may be unknown in another, so each goes alone.
            for name in names:
                named = name_unknown(self._quantities[self._group(node)], Decoded({name: 0}, {}, {}))
                found.update(named.values)
                curved.update(named.curves)
        if recalibrates or adds_raw:
            curved.update(each.name for own in self._quantities.values() for each in own if each.curve)
        listed = [name for name, _ in names_and_units(sensors)]
        self._names = listed + sorted(found - set(listed))
        self._curved = [name for name in self._names if name in curved]

    def headings(self, taken: Collection[str]) -> list[str]:
        """No value's name has a space, so those with a word in brackets cannot clash with one."""
        headings = [f"{name} (sensor)" if name in taken else name for name in self._names]
        headings += [f"{name} (curve)" for name in self._curved]
        headings += [f"{name} (raw)" for name in self._curved if self._adds_raw]
        return list(map(csv_cell, headings))

    def cells(self, node: str, packed: PackedValues) -> str:
        """Joined by commas."""
        text, lacks_raw = self._cached(self._group(node), packed)
        self.without_raw += lacks_raw
        return text

    def _group(self, node: str) -> str:
        return node if node in self._quantities else ANY_NODE

    def _format(self, group: str, packed: PackedValues) -> tuple[str, bool]:
        stored, has_raw = self._store.unpack(packed)
        reading = name_unknown(self._quantities[group], stored)
        unrecorded = set() if has_raw else {name for name, value in stored.values.items() if value is not None}
        raw = {name: value for name, value in reading.values.items() if name not in unrecorded} | reading.raw
        if self._recalibrates:
            left = self._left_as_stored.get(group, ())
            for quantity in self._quantities[group]:
                if quantity.curve and quantity.name in raw and quantity.name not in left:
                    reading.put(quantity, raw[quantity.name])
        cells = [_number(reading.values.get(name)) for name in self._names]
        cells += [UNRECORDED if name in unrecorded else _text(reading.curves.get(name, "")) for name in self._curved]
        cells += [_number(raw.get(name)) for name in self._curved if self._adds_raw]
        return ",".join(cells), (self._recalibrates or self._adds_raw) and not unrecorded.isdisjoint(self._curved)


@lru_cache(_CACHED_READINGS)
def _text(text: str) -> str:
    """A curve's id comes from a bridge, and could be any text."""
    return csv_cell(text) if text.isalnum() or not text else '"' + csv_cell(text).replace('"', '""') + '"'


def _number(value: float | None) -> str:
    return "" if value is None else repr(value)
