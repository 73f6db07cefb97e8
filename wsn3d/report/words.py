"""Numbers as people say them."""

from ..days import DAY_S

_UNITS_S = (("year", 365.25 * DAY_S), ("day", DAY_S), ("hour", 3600), ("minute", 60))


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def span(seconds: float) -> str:
    """A duration, in the largest unit that gives a count of at least 2."""
    for unit, unit_s in _UNITS_S:
        if seconds >= 2 * unit_s:
            amount = seconds / unit_s
            return f"{amount:.{0 if unit == 'minute' or amount >= 100 else 1}f} {unit}s"
    return counted(round(seconds), "second")


def named(ids: list[str], noun: str = "node", most: int = 5) -> str:
    """As in "node 7", "nodes 7 and 9", or "12 nodes (7, 9, ...)"."""
    if len(ids) == 1:
        return f"{noun} {ids[0]}"
    if len(ids) <= most:
        return f"{noun}s {', '.join(ids[:-1])} and {ids[-1]}"
    return f"{len(ids):,} {noun}s ({', '.join(ids[:3])}, ...)"


def sentence(text: str) -> str:
    """`str.capitalize` would change the case of ids."""
    return text[:1].upper() + text[1:]
