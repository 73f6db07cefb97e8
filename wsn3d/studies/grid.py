"""The axes of a sweep, from what was typed."""

import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from itertools import product

from sink_controller.errors import InputError
from sink_controller.text import quoted

SEED, K, STRATEGY = "seed", "plan.k", "plan.strategy"
MOST_CASES = 100_000

# By scenario key: its values, each as `--set` would take it.
Grid = dict[str, list[str]]


def split_values(text: str) -> list[str]:
    """At the commas that are outside quotes and brackets, so that a value may be any TOML."""
    values, depth, start = [], 0, 0
    for mark in re.finditer(r""""(?:\\.|[^"\\])*"|'[^']*'|[\[\]{},]""", text):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if mark[0] == "," and depth == 0:
            values.append(text[start : mark.start()])
            start = mark.end()
    return [value.strip() for value in (*values, text[start:])]


def plain(text: str) -> str | int | float:
    """A value as a table shows it: a number as a number, and text without its quotes."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if type(value) in (str, int) or (type(value) is float and math.isfinite(value)) else text


def _seeds(text: str) -> Iterator[str]:
    """A lone number is a count, from 1."""
    words = split_values(text)
    for word in filter(None, words):
        ends = re.fullmatch(r"([0-9]{1,18})(?:(?:-|\.\.)([0-9]{1,18}))?", word)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (1, 0)
        if ends and not ends[2] and len(words) == 1:
            first = 1
        if not 0 <= last - first < MOST_CASES:
            raise InputError(
                f"--seeds {quoted(text)}: give a count up to {MOST_CASES:,}, a range such as 11-20, or a list: 3,5,8."
            )
        yield from map(str, range(first, last + 1))


def grid_from(seeds: str | None, k: Sequence[str], strategies: Sequence[str], vary: Sequence[str]) -> Grid:
    axes = [] if seeds is None else [(SEED, list(_seeds(seeds)))]
    for text in vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"--vary {quoted(text)} needs the form KEY=A,B,C, such as --vary radio.range_m=90,110.")
        axes.append((key, split_values(values)))
    axes += [(key, split_values(",".join(texts))) for key, texts in ((K, k), (STRATEGY, strategies)) if texts]
    grid: Grid = {}
    for key, listed in axes:
        if key in grid:
            raise InputError(f"{key} is varied twice. List all of its values once, with commas between them.")
        # Two spellings of one value would count as two samples.
        if not (distinct := {plain(value): value for value in listed if value}):
            raise InputError(f"{key} is given no value to take. List some, with commas between them.")
        grid[key] = list(distinct.values())
    if (count := math.prod(map(len, grid.values()))) > MOST_CASES:
        raise InputError(f"that makes {count:,} cases, and the limit is {MOST_CASES:,}. Split the sweep.")
    # Seeds change slowest, so that a sweep cut short has whole replicates; [plan] fastest, so that sites are shared.
    return dict(sorted(grid.items(), key=lambda axis: (axis[0] != SEED, axis[0].startswith("plan."))))


def settings_of(grid: Grid) -> list[dict[str, str]]:
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def column_of(key: str) -> str:
    return {K: "k", STRATEGY: "strategy"}.get(key, key)
