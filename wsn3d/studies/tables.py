"""Tables of plain text that paste into Markdown as they are."""

from collections.abc import Mapping, Sequence
from typing import Any


def text_table(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, tuple[str, str]]) -> str:
    """`columns` gives each key a heading and a format. One with no format holds text; a missing value is a dash."""
    lines = [[heading for heading, _ in columns.values()]]
    for row in rows:
        lines.append(["-" if row.get(key) is None else format(row[key], form) for key, (_, form) in columns.items()])
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    sides = [">" if form else "<" for _, form in columns.values()]
    lines.insert(
        1, ["-" * (width - 1) + (":" if side == ">" else "-") for width, side in zip(widths, sides, strict=True)]
    )
    padded = (
        [f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True)] for line in lines
    )
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)
