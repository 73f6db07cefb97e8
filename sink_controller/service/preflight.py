"""Check that a fleet can run on a site, and derive the round lengths and timetable limits that it runs with."""

from collections import defaultdict
from math import ceil

from node_firmware.frames import EVERYONE, address_of

from ..errors import InputError
from ..messaging.calendar import INSTALL_ROUND_MS
from ..planning.awake_costs import tree_of
from ..site import quantities, sensors
from ..site.site import Site
from ..site.tables import LONGEST_PERIOD_S
from ..sync_layout import shortest_round_ms
from .timetable import Limits

# On a chip, a gateway's nodes each need this much of a round: for the waits that end on a tick, and for their code.
# Both are fitted to the shortest rounds in which emulated fleets deliver, which benchmarks/board_model.py tries.
_ROUND_MS_PER_NODE, _CODE_MS_PER_NODE = 170, 220


def join_round_ms(site: Site) -> int:
    """The length of a round before round 0 and in install mode.

    It is as many whole minutes as a sync needs, but never more than the scenario's own round.
    """
    needed_ms = max(shortest_round_ms(shape) for shape in tree_of(site).shapes)
    return min(site.scenario.plan.round_ms, INSTALL_ROUND_MS * ceil(needed_ms / INSTALL_ROUND_MS))


def neighbours_of(site: Site) -> dict[str, list[str]]:
    neighbours = defaultdict(list)
    for a, b in zip(site.links.a.tolist(), site.links.b.tolist(), strict=True):
        neighbours[site.ids[a]].append(site.ids[b])
        neighbours[site.ids[b]].append(site.ids[a])
    return neighbours


def limits_of(site: Site, neighbours: dict[str, list[str]], round_ms: int) -> Limits:
    listed, nodes = site.scenario.sensors, site.node_ids
    reading_bytes = max(quantities.reading_bytes(listed, node) for node in nodes)
    return Limits(
        neighbours, round_ms, max(sensors.awake_ms(listed, node, site.scenario.chip) for node in nodes), reading_bytes
    )


def require_runnable(site: Site) -> None:
    scenario = site.scenario
    scenario.require_sinks()
    by_address = defaultdict(list, {EVERYONE: ["(broadcast)"]})
    for name in site.ids:
        by_address[address_of(name)].append(name)
    for names in by_address.values():
        if len(names) > 1:
            raise InputError(
                f"{scenario.path}: the ids {names[0]} and {names[1]} hash to one radio address. Rename {names[1]}."
            )
    plan = scenario.plan
    if plan.round_s * plan.sync_rounds > LONGEST_PERIOD_S:
        raise InputError(
            f"{scenario.path}: plan.round_s x plan.sync_rounds puts syncs more than six hours apart, which "
            f"sleep timers cannot bridge. Set plan.sync_rounds = {max(int(3600 // plan.round_s), 1)}, for about one an "
            "hour, and keep plan.round_s within six hours."
        )
    if plan.round_s < (needed_s := shortest_round_s(site)):
        on_chip = f" on the {scenario.chip.name}" if scenario.chip else ""
        if scenario.chip and scenario.emulator.cpu_scale != 1:
            on_chip += f" at emulator.cpu_scale = {scenario.emulator.cpu_scale:g}"
        raise InputError(
            f"{scenario.path}: plan.round_s = {plan.round_s:g} leaves no room for a sync of this fleet{on_chip}. "
            f"Raise it to at least {needed_s}, or add a sink."
        )


def shortest_round_s(site: Site) -> int:
    shapes, scenario = tree_of(site).shapes, site.scenario
    # Where code takes no time, a sync still works with windows of a quarter of their full length.
    needed_ms: float = max(shortest_round_ms(shape) for shape in shapes) / 4
    if scenario.chip:
        node_ms = _ROUND_MS_PER_NODE + _CODE_MS_PER_NODE * scenario.emulator.cpu_scale
        needed_ms = max(needed_ms, node_ms * max(map(sum, shapes)))
    return ceil(needed_ms / 1000)
