"""Which probe of a string has which name. A probe is known by its ROM code, in hex.

A probe cannot tell where it is buried. So a name stays with its probe, and passes to another only if there is just
one that it could be. A wrong depth would look like good data for years; a null is noticed.

A board remembers a dict for each string:

| key | holds |
| --- | --- |
| pin, names | as the settings last gave them |
| roms | for each name, its probe; None if it has never had one |
| dropped | by name: probes that are still on the line, though the settings no longer list them |
| extras | probes that got no name when they appeared, and so never replace another |
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    String = dict[str, Any]

_MOST_EXTRAS = 8


def recall(strings: "list[String]", pin: int, found: "list[str]") -> "String | None":
    """The string that has most of these probes, since it may have been moved to another pin; or else this pin's."""
    best, best_score = None, 0
    for string in strings:
        score = 2 * len([rom for rom in found if rom in string["roms"]]) + (string["pin"] == pin)
        if score > best_score:
            best, best_score = string, score
    return best


def name_probes(before: "String | None", spec: "dict[str, Any]", found: "list[str]") -> "String":
    """The string as it is now. The spec's "roms" are the user's word, by name."""
    names, given = spec["probes"], spec.get("roms", {})
    before = before or {"names": [], "roms": [], "dropped": {}, "extras": []}
    roms = {name: rom for name, rom in _remembered(before, names).items() if rom and rom not in given.values()}
    roms.update(given)

    vacant = [name for name in names if roms.get(name) not in found]
    nameless = sorted([rom for rom in found if rom not in roms.values()])
    newcomers = [rom for rom in nameless if rom not in before["extras"]]
    is_one_lost = any(name in roms for name in vacant)
    if is_one_lost:
        heirs = newcomers if len(vacant) == 1 and vacant[0] not in given else []
    else:
        # Names that never had a probe take them in the order of their codes, even those that were wired beforehand.
        heirs = nameless if len(nameless) == len(vacant) else newcomers
    if len(heirs) == len(vacant):
        roms.update(zip(vacant, heirs))

    extras = before["extras"] + (newcomers if is_one_lost or len(newcomers) > len(vacant) else [])
    return {
        "pin": spec["pin"],
        "names": names,
        "roms": [roms.get(name) for name in names],
        "dropped": {name: rom for name, rom in roms.items() if name not in names and rom in found},
        "extras": [rom for rom in extras if rom not in roms.values()][-_MOST_EXTRAS:],
    }


def _remembered(before: "String", names: "list[str]") -> "dict[str, str | None]":
    """By name. A new name that stands in the place of an old one is that probe, renamed."""
    roms = dict(before["dropped"])
    roms.update(zip(before["names"], before["roms"]))
    if len(names) == len(before["names"]):
        for old, new in zip(before["names"], names):
            if old not in names and new not in roms:
                roms[new] = roms.pop(old)
    return roms
