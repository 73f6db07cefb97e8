"""Terrain saved as text: ESRI ASCII grids, XYZ lists and bare grids. None of them needs GDAL."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...text import quoted
from .. import limits
from ..crs import Floats
from ..files import encoding_of, opened, reading, too_large
from ..terrain import Heights
from .columns import find_columns
from .grid import Grid, Lattice, held

_CHUNK_CHARACTERS = 2**20
_MAX_LINE_CHARACTERS = 2**24
# Below this an ASCII grid is always read to its end, which shows values that are missing or left over.
_SMALL_GRID_CELLS = 4_000_000
_ESRI_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value|nodata)[\s:=]+(\S+)\s*", re.IGNORECASE
)
_UNKNOWN = {"", "na", "n/a", "nan", "-nan", "null", "none", "nodata", "*", "-", "#n/a"}


@dataclass(frozen=True)
class TextFile:
    path: Path
    member: str | None = None  # in a zip

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    @contextmanager
    def lines(self, limit_bytes: int) -> Iterator[Iterator[tuple[int, str]]]:
        """Numbered lines, without the blank ones."""
        with reading(self.path, "terrain"):
            with opened(self.path, self.member) as stream:
                encoding = encoding_of(stream.read(200))
            with opened(self.path, self.member) as stream:
                yield self._numbered(io.TextIOWrapper(stream, encoding, errors="replace"), limit_bytes)

    def _numbered(self, text: io.TextIOWrapper, limit_bytes: int) -> Iterator[tuple[int, str]]:
        size = 0
        for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_CHARACTERS), ""), 1):
            size += len(line)
            if size > limit_bytes or len(line) == _MAX_LINE_CHARACTERS:
                limit = limit_bytes if size > limit_bytes else _MAX_LINE_CHARACTERS
                what = "text terrain" if size > limit_bytes else "line of a terrain"
                raise too_large(self.path, limit, what, "Crop it, or convert it to GeoTIFF.")
            if line := line.strip("\r\n \0\x1a\ufeff\xa0"):
                if not line.isspace():
                    yield number, line


def is_esri(head: bytes) -> bool:
    lines = head.decode(encoding_of(head), errors="replace").splitlines()
    return sum(bool(_ESRI_KEY.fullmatch(line)) for line in lines[:30]) >= 2


def open_text_grid(file: TextFile, cell_m: float | None, crs: str | None) -> Grid:
    with reading(file.path, "terrain"), opened(file.path, file.member) as stream:
        if is_esri(stream.read(2000)):
            return _esri(file, crs)
    if file.member is None and file.path.stat().st_size > limits.MAX_TEXT_TERRAIN_BYTES:
        raise too_large(file.path, limits.MAX_TEXT_TERRAIN_BYTES, "text terrain", "Crop it, or convert it to GeoTIFF.")
    header, table = _read_table(file)
    order = _xyz_order(header, table.shape[1])
    named_xyz = ".xyz" in (file.member or file.path.name).lower()
    if order is None and table.shape[1] >= 3 and (named_xyz or (table.shape[1] == 3 and cell_m is None)):
        order = [0, 1, 2]
    if order is not None:
        return _xyz(file, table[:, order[0]], table[:, order[1]], table[:, order[2]], crs)
    table = _without_labels(header, table)
    if min(table.shape) < 2:
        raise InputError(f"{file} has {table.shape[0]} x {table.shape[1]} heights. A terrain needs 2 x 2 or more.")
    if cell_m is None:
        raise InputError(
            f"{file} is a bare grid of {table.shape[0]} x {table.shape[1]} heights, and does not say how large a cell "
            "is. Set terrain.cell_m to the metres between two heights."
        )
    lattice = Lattice.north_up(table.shape[0], table.shape[1], 0, 0, cell_m, cell_m)
    return held(str(file), lattice, _single(table), crs)


def _single(values: Floats) -> Heights:
    with np.errstate(over="ignore"):  # -1.8e308 is a common mark for no data
        return values.astype(np.float32)


def _chunks(lines: Iterator[tuple[int, str]]) -> Iterator[list[tuple[int, str]]]:
    chunk, size = [], 0
    for line in lines:
        chunk.append(line)
        if (size := size + len(line[1])) > _CHUNK_CHARACTERS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _numbers(cells: list[str]) -> list[float] | str:
    """The values of a line's cells, or else the first cell that is not a number."""
    values = []
    for cell in cells:
        try:
            values.append(math.nan if cell.strip().lower() in _UNKNOWN else float(cell.replace(",", ".")))
        except ValueError:
            return cell
    return values


def _checked(file: TextFile, number: int, cells: list[str]) -> list[float]:
    if isinstance(values := _numbers(cells), str):
        raise InputError(f"{file}, line {number}: {quoted(values)} is not a number. Correct or remove it.")
    return values


def _esri(file: TextFile, crs: str | None) -> Grid:
    header: dict[str, float] = {}
    data_line = 0
    with file.lines(limits.MAX_TEXT_TERRAIN_BYTES) as lines:
        for number, line in islice(lines, 30):
            if found := _ESRI_KEY.fullmatch(line):
                header[found[1].lower().replace("centre", "center")] = _checked(file, number, [found[2]])[0]
                data_line = number + 1
    no_data = header.pop("nodata_value", header.pop("nodata", math.nan))
    dx, dy = (header.get(key, header.get("cellsize", math.nan)) for key in ("dx", "dy"))
    west = header.get("xllcenter", header.get("xllcorner", math.nan) + dx / 2)
    south = header.get("yllcenter", header.get("yllcorner", math.nan) + dy / 2)
    sizes = {"ncols": header.get("ncols", 0), "nrows": header.get("nrows", 0), "cellsize": min(dx, dy)}
    bad = [key for key, size in sizes.items() if not 0 < size < 1e9 or (key != "cellsize" and size % 1)]
    bad += [key for key, at in (("xllcorner", west), ("yllcorner", south)) if not abs(at) <= limits.MAX_COORDINATE]
    if bad:
        raise InputError(f"{file}: the header's {bad[0]} is missing or impossible. Correct it, or save the grid again.")
    row_count, column_count = int(header["nrows"]), int(header["ncols"])
    cells = row_count * column_count
    if cells > limits.MAX_ASCII_GRID_CELLS:
        raise InputError(
            f"{file} has {cells:,} cells, and the limit for an ASCII grid is {limits.MAX_ASCII_GRID_CELLS:,}. "
            "Crop it, or convert it to GeoTIFF."
        )

    def read(rows: range, columns: range) -> Heights:
        heights = np.empty((len(rows), len(columns)), np.float32)
        needed = cells + 1 if cells <= _SMALL_GRID_CELLS else (rows[-1] + 1) * column_count
        seen = 0
        with file.lines(32 * cells + 2**20) as lines:
            # Rows may be wrapped anywhere, so only the count of values says which cell is which.
            for chunk in _chunks(line for line in lines if line[0] >= data_line):
                words = " ".join(line for _, line in chunk).split()
                if seen + len(words) > rows.start * column_count:
                    try:
                        values = np.array(words, float)
                    except ValueError:
                        values = np.concatenate([_checked(file, number, line.split()) for number, line in chunk])
                    row, column = np.divmod(seen + np.arange(len(words)), column_count)
                    (row, odd_row), (column, odd_column) = (
                        np.divmod(row - rows.start, rows.step),
                        np.divmod(column - columns.start, columns.step),
                    )
                    kept = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
                    kept &= (odd_row == 0) & (odd_column == 0)
                    heights[row[kept], column[kept]] = _single(np.where(values == no_data, np.nan, values)[kept])
                if (seen := seen + len(words)) >= needed:
                    break
        if seen > cells or seen < min(needed, cells):
            raise InputError(
                f"{file} holds {'more' if seen > cells else f'only {seen:,}'} heights where its header promises "
                f"{row_count} x {column_count}. It is cut short or damaged: save or download it again."
            )
        return heights

    return Grid(str(file), Lattice.north_up(row_count, column_count, west, south, dx, dy), read, crs)


def _separator(line: str) -> str | None:
    """None stands for runs of spaces. Commas inside spaced numbers are decimal commas."""
    for separator in ";", "\t", "|":
        if separator in line.strip():
            return separator
    return "," if "," in line and len(re.sub(r"\s*,\s*", ",", line).split()) == 1 else None


def _cells(line: str, separator: str | None) -> list[str]:
    return line.replace('"', "").split(separator)


def _read_table(file: TextFile) -> tuple[list[str], Floats]:
    """The line above the numbers, as cells, and the numbers."""
    with file.lines(limits.MAX_TEXT_TERRAIN_BYTES) as lines:
        above = ""
        for first in islice(lines, 100):
            separator = _separator(first[1])
            values = _numbers(cells := _cells(first[1], separator))
            # pandas heads a grid with an empty cell and then the columns' numbers.
            labels = not cells[0] and values[1:] in (list(range(len(cells) - 1)), list(range(1, len(cells))))
            if len(cells) > 1 and not isinstance(values, str) and any(cells) and not labels:
                break
            above = first[1]
        else:
            raise InputError(
                f"{file} is not a terrain that can be read. Give a GeoTIFF, an ESRI ASCII grid, an SRTM tile, "
                "lines of x y z, or rows of heights."
            )
        width, parts = len(cells), []
        for chunk in _chunks(line for line in chain([first], lines) if not line[1].startswith("#")):
            try:
                plain = [line if separator == "," else line.replace(",", ".") for _, line in chunk]
                part = np.loadtxt(plain, delimiter=separator, ndmin=2, comments=None).reshape(len(chunk), width)
            except ValueError:
                part = np.array([_row(file, number, _cells(line, separator), width) for number, line in chunk])
            parts.append(part)
    table = np.concatenate(parts)
    if not cells[-1].strip() and np.isnan(table[:, -1]).all():  # every line ends with a separator
        table = table[:, :-1]
    return _cells(above.lstrip("#/ "), separator), table


def _row(file: TextFile, number: int, cells: list[str], width: int) -> list[float]:
    values = _checked(file, number, cells)
    if len(values) != width:
        raise InputError(
            f"{file}, line {number}: {len(values)} values, where the first line of numbers has {width}. "
            "Complete or remove that line."
        )
    return values


def _xyz_order(header: list[str], width: int) -> list[int] | None:
    if len(header) != width or not 3 <= width <= 12:
        return None
    found = find_columns(header)
    for pair in ("x", "y"), ("lon", "lat"):
        if all(role in found for role in pair):
            order = [found[role][0] for role in pair]
            unnamed = [i for i in range(width) if all(i not in columns for columns in found.values())]
            heights = found.get("altitude") or found.get("height") or unnamed
            return [*order, heights[0]] if heights else None
    return None


def _without_labels(header: list[str], table: Floats) -> Floats:
    """Drop the row and column numbers that R and pandas write round a grid."""

    def counts(first: Floats, second: Floats) -> bool:
        counting = first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first)))
        # A ramp counts too, but then so does the line beside it.
        return bool(counting and len(first) > 3 and not np.allclose(np.diff(second), 1, atol=0.5))

    if table.shape[1] > 2 and len(header) in (table.shape[1] - 1, table.shape[1]) and header:
        unnamed = len(header) < table.shape[1] or not header[0].strip()
        return table[:, 1:] if unnamed and np.all(np.diff(table[:, 0]) == 1) else table
    return table[1:] if len(table) > 2 and counts(table[0], table[1]) else table


def _axis(values: Floats) -> tuple[float, float, int] | None:
    """The first value, the step and the count, when the values sit on even steps but for rounding."""
    levels = np.unique(values)
    if len(levels) < 2:
        return None
    gaps = np.diff(levels)
    rough = np.mean(gaps[gaps < 1.5 * gaps.min()])
    steps = float(np.rint(gaps / rough).sum())
    step = float(levels[-1] - levels[0]) / steps
    place = (levels - levels[0]) / step
    return (float(levels[0]), step, int(steps) + 1) if np.abs(place - np.rint(place)).max() < 0.1 else None


def _xyz(file: TextFile, x: Floats, y: Floats, z: Floats, crs: str | None) -> Grid:
    if not (np.abs(x).max() <= limits.MAX_COORDINATE and np.abs(y).max() <= limits.MAX_COORDINATE):
        point = np.argmin((np.abs(x) <= limits.MAX_COORDINATE) & (np.abs(y) <= limits.MAX_COORDINATE))
        raise InputError(f"{file}: point {point + 1} has no usable x and y. Correct or remove its line.")
    across, up = _axis(x), _axis(y)
    if across is None or up is None or across[2] * up[2] > min(20 * len(x), limits.MAX_WINDOW_CELLS):
        return _scattered(file, x, y, z, crs)
    lattice = Lattice.north_up(up[2], across[2], across[0], up[0], across[1], up[1])
    column, row = np.rint((x - across[0]) / across[1]).astype(int), up[2] - 1 - np.rint((y - up[0]) / up[1]).astype(int)
    heights, single = np.full((up[2], across[2]), np.nan, np.float32), _single(z)
    heights[row, column] = single
    if (clash := ~np.isclose(heights[row, column], single, atol=0.01, rtol=0, equal_nan=True)).any():
        at = np.argmax(clash)
        raise InputError(f"{file} gives two heights for the point {x[at]:.10g}, {y[at]:.10g}. Keep one of them.")
    return held(str(file), lattice, heights, crs)


def _scattered(file: TextFile, x: Floats, y: Floats, z: Floats, crs: str | None) -> Grid:
    """Survey points that lie on no grid are joined by triangles."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import QhullError

    if len(x) > limits.MAX_SCATTERED_POINTS:
        raise InputError(
            f"{file}: its {len(x):,} points lie on no grid, and the limit for such points is "
            f"{limits.MAX_SCATTERED_POINTS:,}. Grid them first, for example with gdal_grid."
        )
    z = np.where(np.isin(z, limits.NO_DATA_MARKS), np.nan, z)  # or a mark would be blended into the ground round it
    try:
        surface = LinearNDInterpolator(np.stack([x - x.min(), y - y.min()], axis=1), z)
    except (QhullError, ValueError):
        raise InputError(
            f"{file}: its points (x y z) cover no area. Give a whole terrain; for rows of heights, set terrain.cell_m."
        ) from None
    width, height = float(np.ptp(x)), float(np.ptp(y))
    step = max(math.sqrt(width * height / len(x)) / 2, max(width, height) / 2000)
    columns, rows = math.ceil(width / step) + 1, math.ceil(height / step) + 1
    heights = surface(*np.meshgrid(np.linspace(0, width, columns), np.linspace(height, 0, rows)))
    lattice = Lattice.north_up(
        rows, columns, float(x.min()), float(y.min()), width / (columns - 1), height / (rows - 1)
    )
    return held(
        str(file), lattice, _single(heights), crs, f"{file}: the points lie on no grid, so triangles join them."
    )
