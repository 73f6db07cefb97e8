"""Which probe of a string has which name. A probe is known by its ROM code, in hex.

A probe cannot tell where it is buried. So a name stays with its probe, and passes to another only if there is just
one that it could be. A wrong depth would look like good data for years; a null is noticed.

A board remembers a dict for each string:

| key | holds |
| --- | --- |
| pin, names | as the settings last gave them |
| roms | for each name, its probe; None if it has never had one |
| dropped | by name: probes that may still be on the line, though the settings no longer list them |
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
    roms = {name: rom for name, rom in _remembered(before, names, found).items() if rom and rom not in given.values()}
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
    # A dropped probe that misses a reading must not come back as a new one while a name waits for its first.
    is_one_waiting = any(name not in roms for name in names)
    return {
        "pin": spec["pin"],
        "names": names,
        "roms": [roms.get(name) for name in names],
        "dropped": {name: rom for name, rom in roms.items() if name not in names and (rom in found or is_one_waiting)},
        "extras": [rom for rom in extras if rom not in roms.values()][-_MOST_EXTRAS:],
    }


def _remembered(before: "String", names: "list[str]", found: "list[str]") -> "dict[str, str | None]":
    """By name. New names that stand in the place of as many old ones are those probes, renamed."""
    roms = dict(before["dropped"])
    roms.update(zip(before["names"], before["roms"]))
    kept = [name for name in names if name in before["names"]]
    if kept != [name for name in before["names"] if name in names]:
        return roms  # In another order, a place says nothing.
    added = [name for name in names if name not in roms]
    renames: list[tuple[str, str]] = []
    for old, new in zip(_runs(before["names"], kept), _runs(names, kept)):
        new = [name for name in new if name in added]
        if len(old) == len(new):
            renames.extend(zip(old, new))
    newcomers = [rom for rom in found if rom not in roms.values() and rom not in before["extras"]]
    # If the list has grown or shrunk and a new probe would be left over, a new name may be meant for that one.
    if len(names) == len(before["names"]) or len(newcomers) <= len(added) - len(renames):
        for old_name, new_name in renames:
            roms[new_name] = roms.pop(old_name)
    return roms


def _runs(names: "list[str]", kept: "list[str]") -> "list[list[str]]":
    """The other names before, between and after the kept ones."""
    runs: list[list[str]] = [[]]
    for name in names:
        if name in kept:
            runs.append([])
        else:
            runs[-1].append(name)
    return runs
