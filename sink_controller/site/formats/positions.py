"""A list of nodes from whatever it was saved as."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...text import listing, quoted
from .. import limits
from ..crs import Floats
from ..files import decode, only_member, read_bytes
from ..tables import NodesTable, checked_id
from .columns import find_columns, length_unit_m
from .numbers import Angle, angle, coordinate, is_angle, is_number, number, thousands_mark, two_angles, well_known_point
from .sheets import Row, Sheet, first_rows, is_workbook, text_sheet, workbook_sheet
from .waypoints import FIRST, SECOND, geojson_sheet, xml_sheet

T = TypeVar("T")

# A column of heights that are all this low could hold masts.
TALLEST_LIKELY_MAST_M = 100
_BLANK = ("", "na", "n/a", "nan", "null", "none", "-")
_SENSES = {"relay": False, "repeater": False, "router": False, "sensor": True, "sense": True, "node": True}
_MAINS, _BATTERY = ("mains", "grid", "ac", "usb", "wired"), ("battery", "cell")
_UNIT = re.compile(r"[(\[]?(m|cm|ft|met(er|re)s?|feet|deg(rees)?(_\w+)?|dd|°[NE]?|J|mAh|%|-)[)\]]?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|average|mean):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Positions:
    """x is east or longitude. Figures that the file leaves out are NaN."""

    source: str
    ids: list[str]
    places: list[str]  # such as "row 7", for messages
    x: Floats
    y: Floats
    # "unlabelled" are two columns under no header, which may be metres or degrees in either order.
    kind: Literal["xy", "degrees", "unlabelled"] = "xy"
    crs: str | None = None
    unit_m: float | None = None  # when the header names one for x and y
    figures: dict[str, Floats] = field(default_factory=dict)  # antenna_m, battery_j, battery_mah
    can_sense: NDArray[np.bool_] | None = None
    mains: tuple[str, ...] = ()  # ids
    in_degrees: "Positions | None" = None  # the same nodes, from a file that has both kinds of column
    has_altitudes: bool = False
    warnings: tuple[str, ...] = ()

    def naming(self, which: NDArray[np.bool_]) -> str:
        """The start of a message about some of the points."""
        return f"{self.source}, " + listing(f"{self.places[i]} ({quoted(self.ids[i])})" for i in np.flatnonzero(which))


def read_positions(path: Path, table: NodesTable) -> Positions:
    named = table.columns.model_dump(exclude_none=True)

    def is_header(cells: Sequence[str]) -> bool:
        found = _columns(cells, named)
        return {"x", "y"} <= set(found) or {"lat", "lon"} <= set(found) or ("position" in found and len(found) > 1)

    sheet = _open(path, is_header)
    rows = first_rows(sheet.rows, limits.MAX_NODES + 1000, len(sheet.header or ()), path)
    if sheet.header is not None:
        return _Table(path, sheet, sheet.header, rows, _columns(sheet.header, named), named).positions()
    header, rows, columns = _guess_columns(path, rows)
    roles = ", ".join(role if role != "height" else "a height" for role in sorted(columns, key=columns.__getitem__))
    positions = _Table(path, sheet, header, rows, columns | _columns(header, named), named).positions()
    notes = (*positions.warnings, f"{path} has no header that is known, so its columns are read as {roles}.")
    return replace(positions, kind="unlabelled" if positions.kind == "xy" else positions.kind, warnings=notes)


def _open(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Sheet:
    data = read_bytes(path, limits.MAX_POSITIONS_BYTES, "positions")
    if is_workbook(data):
        return workbook_sheet(data, path, is_header, limits.MAX_WORKBOOK_BYTES, limits.MAX_NODES + 1000)
    if data.startswith(b"PK\3\4"):
        member = only_member(path, "positions", (".kml", ".gpx", ".geojson", ".csv"))
        data = read_bytes(path, limits.MAX_POSITIONS_BYTES, "positions", member)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\0\0\x27\x0a", b"SQLite format")):
        raise InputError(f"{path} is an old workbook, a shapefile or a GeoPackage. Save it as XLSX, CSV or GeoJSON.")
    text = decode(data, path, "positions")
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\]])', text):
        return geojson_sheet(text, path)
    if re.match(r"\s*<(\?xml|!|gpx|kml|html|Document)", text):
        return xml_sheet(text, path)
    return text_sheet(text, path, is_header)


def _columns(header: Sequence[str], named: dict[str, str]) -> dict[str, list[int]]:
    """The columns that `nodes.columns` names, and for the rest those that the header suggests."""
    lowered = [name.casefold() for name in header]
    chosen = {role: [lowered.index(name.casefold())] for role, name in named.items() if name.casefold() in lowered}
    taken = [columns[0] for columns in chosen.values()]
    found = find_columns(["" if i in taken else name for i, name in enumerate(header)]) | chosen
    for pair, rivals in (("x", "y"), ("lat", "lon")), (("lat", "lon"), ("x", "y")):
        if any(role in chosen for role in pair):
            found = {role: columns for role, columns in found.items() if role not in rivals or role in chosen}
    if list(header[:2]) == [FIRST, SECOND]:
        found = {role: at for role, at in found.items() if role not in ("lat", "lon", "position")} | {
            "x": [0],
            "y": [1],
        }
    return found


def _guess_columns(path: Path, rows: list[Row]) -> tuple[list[str], list[Row], dict[str, list[int]]]:
    """For a file with no header, or none in words that are known."""

    def figures(cells: list[str]) -> list[int]:
        return [i for i, cell in enumerate(cells[:12]) if is_number(cell) or is_angle(cell)]

    start = next((i for i, (_, cells) in enumerate(rows[:200]) if len(figures(cells)) >= 2), None)
    cure = "Head its columns id, x, y or id, lat, lon, or name them under [nodes.columns]."
    if start is None:
        raise InputError(f"{path} holds no positions that can be read. {cure}")
    above, rows = rows[start - 1][1] if start else [], rows[start:]
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if len(above) == width:
        raise InputError(
            f"{path}: its columns ({listing(map(quoted, above))}) do not say which hold the position. {cure}"
        )
    counts = Counter(i for _, cells in rows[:200] for i in figures(cells))
    numeric = sorted(i for i in counts if counts[i] > min(len(rows), 200) / 2 and i < width)
    first = [cells[0] for _, cells in rows]
    if len(numeric) > 2 and numeric[0] == 0 and all(re.fullmatch("[0-9]{1,15}", cell) for cell in first):
        padded = any(len(cell) > 1 and cell.startswith("0") for cell in first)
        steps = np.diff([int(cell) for cell in first])
        finer_beside = any(not re.fullmatch("-?[0-9]+", cells[1]) for _, cells in rows if len(cells) > 1)
        if not (padded or finer_beside or len(steps) == 0 or np.median(np.abs(steps)) <= 2):
            raise InputError(f"{path} has no header, and its columns could be id, x, y or x, y, z. {cure}")
        numeric = numeric[1:]
    if len(numeric) < 2:
        raise InputError(f"{path} holds no two columns of coordinates. {cure}")
    in_degrees = any(is_angle(cell) for cell in rows[0][1][numeric[0] : numeric[1] + 1])
    columns = {"lat" if in_degrees else "x": [numeric[0]], "lon" if in_degrees else "y": [numeric[1]]}
    if texts := [i for i in range(width) if i not in numeric and any(cells[i:] and cells[i] for _, cells in rows)]:
        columns["id"] = texts[:1]
    if len(numeric) > 2:
        columns["height"] = numeric[2:3]
    return [f"column {i + 1}" for i in range(width)], rows, columns


class _Table:
    """Rows under a header whose columns have their roles."""

    def __init__(
        self,
        path: Path,
        sheet: Sheet,
        header: list[str],
        rows: list[Row],
        columns: dict[str, list[int]],
        named: dict[str, str],
    ) -> None:
        self.path, self.sheet, self.header, self.columns, self.named = path, sheet, header, columns, named
        self.warnings = list(sheet.warnings)
        for role, name in named.items():
            if name.casefold() not in (each.casefold() for each in header):
                raise InputError(
                    f"{path} has no column {quoted(name)}, which nodes.columns.{role} names. "
                    f"Its columns are {listing(map(quoted, header), 20)}."
                )
        roles = next((pair for pair in (("x", "y"), ("lat", "lon")) if set(pair) <= set(columns)), ("position",))
        placed = [columns[role][0] for role in roles]
        padded = ((at, cells + [""] * (len(header) - len(cells))) for at, cells in rows)
        self.rows = [(at, cells) for at, cells in padded if not self._is_remark(cells, placed)]
        if len(self.rows) > 1 and _TOTAL.fullmatch(self.rows[-1][1][0]):
            self.warnings.append(
                f"{path}, {sheet.row_word} {self.rows.pop()[0]} looks like a total, so it is left out."
            )
        if not self.rows:
            raise InputError(f"{path} lists no nodes. Add a row for each.")
        if len(self.rows) > limits.MAX_NODES:
            raise InputError(f"{path} lists more than {limits.MAX_NODES:,} nodes, which is the limit. Split the site.")
        if long := [at for at, cells in self.rows if any(cells[len(header) :])]:
            raise InputError(
                f"{path}, row {listing(long)}: more cells than the {len(header)} columns. "
                "Put quotes round ids and numbers that hold the separator, or save it with semicolons."
            )

    def _is_remark(self, cells: list[str], placed: list[int]) -> bool:
        """A comment, a row of units, or the header again. An id may start with # too, but then a position follows."""
        commented = cells[0].startswith(("#", "//")) and not all(re.search("[0-9]", cells[i]) for i in placed)
        return commented or cells == self.header or all(_UNIT.fullmatch(cell) for cell in cells if cell)

    def _column(self, role: str) -> int:
        first, *rivals = self.columns[role]
        if differing := [i for i in rivals if any(cells[i] != cells[first] for _, cells in self.rows)]:
            cure = f"Set nodes.columns.{role}" if role in ("id", "x", "y", "lat", "lon", "antenna_m") else "Rename one"
            names = " and ".join(quoted(self.header[i]) for i in (first, differing[0]))
            raise InputError(f"{self.path}: both {names} could be the column for {role}. {cure}.")
        return first

    def _read(self, column: int, parse: Callable[[str], T]) -> list[T]:
        values, faults = [], []
        for at, cells in self.rows:
            try:
                values.append(parse(cells[column]))
            except ValueError as error:
                shown = f" {quoted(cells[column])}" if cells[column] else ""
                faults.append((at, f"{self.header[column][:40]}{shown} {error}"))
        if faults:
            word = self.sheet.row_word
            more = (
                f" The same column is at fault in {word} {listing(at for at, _ in faults[1:])}." if faults[1:] else ""
            )
            raise InputError(
                f"{self.path}, {word} {faults[0][0]}: {faults[0][1]}. Correct it, or remove the {word}.{more}"
            )
        return values

    def positions(self) -> Positions:
        places = [f"{self.sheet.row_word} {at}" for at, _ in self.rows]
        figures: dict[str, Floats] = {
            role: self._figures(role) for role in ("antenna_m", "battery_j", "battery_mah") if role in self.columns
        }
        self._check_heights()
        if "battery" in self.columns and not {"battery_j", "battery_mah"} & set(figures):
            self.warnings.append(f"{self.path}: the column battery has no unit and is not used. Name it battery_mah.")
        can_sense = np.array(self._read(self._column("role"), _senses)) if "role" in self.columns else None
        ids, nowhere = self._ids(places), np.empty(0)
        common = Positions(str(self.path), ids, places, nowhere, nowhere, figures=figures, can_sense=can_sense)
        mains = self._mains(ids) if "power" in self.columns else ()
        common = replace(
            common,
            mains=mains,
            crs=self.sheet.crs,
            has_altitudes="altitude" in self.columns,
            warnings=tuple(self.warnings),
        )
        has_degrees = {"lat", "lon"} <= set(self.columns)
        if not {"x", "y"} <= set(self.columns):
            return self._degrees(common) if has_degrees else self._paired(common)
        x, y = self._column("x"), self._column("y")
        if is_angle(self.rows[0][1][x]):
            self.columns |= {"lon": [x], "lat": [y]}
            return self._degrees(common)
        mark = thousands_mark(cells[i] for _, cells in self.rows for i in (x, y))
        east, north = (np.array(self._read(i, lambda cell: coordinate(cell, mark))) for i in (x, y))
        try:
            in_degrees = self._degrees(common) if has_degrees else None
        except InputError:
            in_degrees = None
        return replace(common, x=east, y=north, unit_m=length_unit_m(self.header[x]), in_degrees=in_degrees)

    def _mains(self, ids: list[str]) -> tuple[str, ...]:
        """Other words are only warned of, since a column of this name may as well hold a radio's power."""
        column = self._column("power")
        words = [cells[column].lower() for _, cells in self.rows]
        if odd := [row for row, word in zip(self.rows, words, strict=True) if word not in _MAINS + _BATTERY + _BLANK]:
            self.warnings.append(
                f"{self.path}, {self.sheet.row_word} {listing(at for at, _ in odd)}: {self.header[column][:40]} "
                f'{quoted(odd[0][1][column])} is read as "battery". For a node that never runs flat, write "mains".'
            )
        return tuple(name for name, word in zip(ids, words, strict=True) if word in _MAINS)

    def _degrees(self, common: Positions) -> Positions:
        return _by_compass(common, list(zip(self._angles("lon"), self._angles("lat"), strict=True)))

    def _angles(self, role: str) -> list[Angle]:
        """GPS loggers put the compass letter in the next column."""
        column = self._column(role)
        angles, letters = self._read(column, angle), ["".join(cells[column + 1 : column + 2]) for _, cells in self.rows]
        if set(letters) <= set("NS" if role == "lat" else "EW"):
            return [(-abs(value) if at in "SW" else value, at) for (value, _), at in zip(angles, letters, strict=True)]
        return angles

    def _paired(self, common: Positions) -> Positions:
        """One column that holds both: POINT (x y), or a latitude and a longitude as a map app copies them."""
        column = self._column("position")
        if self.rows[0][1][column].upper().startswith("POINT"):
            x, y = np.array(self._read(column, well_known_point)).T
            return replace(common, x=x, y=y)
        pairs, name = self._read(column, two_angles), self.header[column].lower()
        positions = _by_compass(common, pairs if name.startswith("lon") else [(lon, lat) for lat, lon in pairs])
        return (
            positions
            if "lat" in name or pairs[0][0][1]
            else replace(positions, kind="unlabelled", x=positions.y, y=positions.x)
        )

    def _ids(self, places: list[str]) -> list[str]:
        if "id" not in self.columns:
            first = [cells[0] for _, cells in self.rows]
            spare = all(0 not in columns for columns in self.columns.values())
            if not (spare and all(first) and len(set(first)) == len(first) and not all(map(is_number, first))):
                return [str(number) for number in range(1, len(self.rows) + 1)]
        column = self.columns.get("id", [0])[0]
        ids = self._read(column, _id)
        rows = defaultdict(list)
        for name, place in zip(ids, places, strict=True):
            rows[name].append(place)
        if repeats := [f"{quoted(name)} ({listing(at, 4)})" for name, at in rows.items() if len(at) > 1]:
            raise InputError(
                f"{self.path}: repeated ids in {quoted(self.header[column])}: {listing(repeats, 5)}. "
                "Give each node its own id, or name another column in nodes.columns.id."
            )
        return ids

    def _figures(self, role: str) -> Floats:
        column = self._column(role)
        unit = (length_unit_m(self.header[column]) or 1) if role == "antenna_m" else 1
        most = {"antenna_m": limits.MAX_ANTENNA_M, "battery_j": limits.MAX_BATTERY_J, "battery_mah": 1e7}[role]

        def parse(cell: str) -> float:
            if cell.lower() in _BLANK:
                return np.nan
            if role == "battery_mah" and re.fullmatch(r"[1-9][0-9]?[.,][0-9]{3}", cell):
                raise ValueError("could be thousands or a fraction; write it without the mark")
            value = number(cell.removesuffix("m").strip() if role == "antenna_m" and unit == 1 else cell) * unit
            if not 0 <= value <= most or (value == 0 and role != "antenna_m"):
                raise ValueError(
                    f"must be {'0 or more' if role == 'antenna_m' else 'above 0'}, and at most {most:,.0f}"
                )
            return value

        return np.array(self._read(column, parse))

    def _check_heights(self) -> None:
        if "antenna_m" in self.columns:
            return
        for column in self.columns.get("height", []):
            name = self.header[column]
            heights = [number(found[0]) for _, cells in self.rows if (found := re.match("-?[0-9]{1,9}", cells[column]))]
            if not any(is_number(cells[column]) and number(cells[column]) for _, cells in self.rows) and not any(
                heights
            ):
                continue
            as_mast = f'nodes.columns.antenna_m = "{name}"'
            if max(heights) * (length_unit_m(name) or 1) <= TALLEST_LIKELY_MAST_M:
                raise InputError(
                    f"{self.path}: the column {quoted(name)} could hold altitudes or mast heights. "
                    f"For masts, rename it antenna_m or set {as_mast}. "
                    f'For altitudes, rename it altitude or set nodes.columns.altitude = "{name}".'
                )
            self.warnings.append(
                f"{self.path}: the column {quoted(name)} is not used: antennas stand nodes.antenna_m above the ground. "
                f"If it holds mast heights, set {as_mast}."
            )


def _id(cell: str) -> str:
    if not cell:
        raise ValueError("is empty")
    try:
        return checked_id(cell)
    except ValueError as error:
        raise ValueError(f"cannot be an id: {error}") from None


def _senses(cell: str) -> bool:
    if cell.lower() in ("sink", "gateway", "base"):
        raise ValueError("is not a node's role: a sink belongs under [[sinks]] in the scenario")
    if cell.lower() not in (*_SENSES, *_BLANK):
        raise ValueError('is neither "sensor" nor "relay"')
    return _SENSES.get(cell.lower(), True)


def _by_compass(common: Positions, pairs: list[tuple[Angle, Angle]]) -> Positions:
    """Pairs of longitude and latitude, unless their compass letters say otherwise."""
    turned = [first[1] in ("N", "S") or second[1] in ("E", "W") for first, second in pairs]
    pairs = [pair[::-1] if turn else pair for pair, turn in zip(pairs, turned, strict=True)]
    if (odd := np.array([lon[1] in ("N", "S") or lat[1] in ("E", "W") for lon, lat in pairs])).any():
        raise InputError(f"{common.naming(odd)}: a position needs one of N and S, and one of E and W. Correct it.")
    x, y = np.array([(lon[0], lat[0]) for lon, lat in pairs]).T
    return replace(common, x=x, y=y, kind="degrees")
