"""Measured links: a table of pairs, or a k7 connectivity trace."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...text import listing, quoted, suggestion
from .. import limits
from ..crs import Floats
from ..files import decode, read_bytes
from ..sight import Ints
from .columns import find_columns
from .numbers import number
from .sheets import Sheet, is_workbook, text_sheet, workbook_sheet


def _is_header(cells: Sequence[str]) -> bool:
    return {"a", "b"} <= set(find_columns(cells)) and not any(re.fullmatch(r"[0-9.,%]+", cell) for cell in cells)


def _pdr(cell: str, percent: bool) -> float:
    try:
        pdr = float(cell) if cell else 100 if percent else 1
    except ValueError:
        pdr, percent = number(cell.removesuffix("%").strip()), percent or cell.endswith("%")
    if not 0 <= (pdr := pdr / 100 if percent else pdr) <= 1:
        raise ValueError("must be a share from 0 to 1, or a percentage with its % sign")
    return pdr


def _open(path: Path) -> tuple[Sheet, bool]:
    """The rows, and whether they are a k7 trace, which opens with a line of JSON."""
    data = read_bytes(path, limits.MAX_LINKS_BYTES, "links")
    if is_workbook(data):
        return workbook_sheet(data, path, _is_header, limits.MAX_WORKBOOK_BYTES, limits.MAX_TABLE_LINES), False
    text = decode(data, path, "links")
    return text_sheet(text, path, _is_header), bool(re.match(r'\s*\{\s*"', text))


def read_survey(path: Path, ids: Sequence[str]) -> tuple[Ints, Ints, Floats, list[str]]:
    """Pairs with a < b, their delivery rates, and any warnings.

    Rows for one direction are averaged, and a link is as good as its worse direction. A table's link works both ways
    unless the other way is listed too; a trace's link must have been heard both ways.
    """
    sheet, is_trace = _open(path)
    columns = find_columns(sheet.header) if sheet.header else {"a": [0], "b": [1], "pdr": [2]}
    first, second, quality = (columns.get(role, [None])[0] for role in ("a", "b", "pdr"))
    assert first is not None and second is not None
    name = sheet.header[quality] if sheet.header and quality is not None else "pdr"
    percent = bool(re.search(r"%|percent|pct", name, re.IGNORECASE))
    # An accent may be one character or two, depending on the program that saved it.
    spellings = [
        [unicodedata.normalize("NFC", name) for name in ids],
        [unicodedata.normalize("NFD", name) for name in ids],
    ]
    index = {name: point for names in (*spellings, ids) for point, name in enumerate(names)}
    unrated = []
    measured: dict[tuple[int, int], tuple[float, int]] = {}
    strangers: dict[str, int] = {}
    for at, cells in sheet.rows:
        if sheet.header and any(cells[len(sheet.header) :]):
            raise InputError(
                f"{path}, row {at}: more cells than columns. Put quotes round a cell that holds the separator."
            )
        a, b, cell = (cells[i] if i is not None and i < len(cells) else "" for i in (first, second, quality))
        if (a not in index and (cells == sheet.header or cells[0].startswith("#"))) or (
            is_trace and not (a and b and cell)
        ):
            continue
        if not a or not b or index.get(a, a) == index.get(b, b):
            raise InputError(
                f"{path}, row {at}: a link needs two different ids, under the header a,b. Correct the row."
            )
        try:
            pdr = _pdr(cell, percent)
        except ValueError as error:
            raise InputError(f"{path}, row {at}: {name[:40]} {quoted(cell)} {error}. Correct it.") from None
        if not cell and quality is not None and sheet.header:
            unrated.append(at)
        if a in index and b in index:
            total, count = measured.get(pair := (index[a], index[b]), (0.0, 0))
            measured[pair] = total + pdr, count + 1
            if len(measured) > limits.MAX_SURVEYED_LINKS:
                raise InputError(
                    f"{path} lists more than {limits.MAX_SURVEYED_LINKS:,} links, the limit. Split the site."
                )
        elif len(strangers) < 1000:
            strangers |= {end: at for end in (a, b) if end not in index and end not in strangers}
    warnings = list(sheet.warnings)
    if strangers:
        named = listing(f"{quoted(end)} (row {at})" for end, at in strangers.items())
        if not is_trace or not measured:
            raise InputError(
                f"{path}: no node or sink has the id {named}.{suggestion(next(iter(strangers))[:80], ids)} "
                "Spell ids as the scenario does, under the header a,b, or remove those rows."
            )
        warnings.append(f"{path}: no node or sink has the id {named}, so those links are left out.")
    if unrated:
        warnings.append(f"{path}, row {listing(unrated)}: no {name[:40]} is given, so the link is taken as perfect.")
    if not measured:
        warnings.append(f"{path} lists no links.")
    means = {pair: total / count for pair, (total, count) in measured.items()}
    links = {
        (min(pair), max(pair)): min(pdr, means.get(pair[::-1], 0 if is_trace else pdr)) for pair, pdr in means.items()
    }
    pairs = sorted(links)
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    return ends[:, 0], ends[:, 1], np.array([links[pair] for pair in pairs], float), warnings
