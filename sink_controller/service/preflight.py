"""Check that a fleet can run on a site, and derive the round lengths and timetable limits that it runs with."""

from collections import defaultdict
from math import ceil

import numpy as np

from node_firmware import records
from node_firmware.frames import EVERYONE, address_of

from ..errors import InputError
from ..messaging.calendar import INSTALL_ROUND_MS
from ..planning.pricing import tree_of
from ..site import sensors
from ..site.site import Site
from ..site.tables import LONGEST_PERIOD_S
from ..sync_layout import shortest_round_ms
from .timetable import Limits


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
    values = max(len(sensors.quantities(listed, node)) for node in nodes)
    reading_bytes = len(records.reading(EVERYONE, 0, [(0, 0)] * values))
    return Limits(neighbours, round_ms, max(sensors.awake_ms(listed, node) for node in nodes), reading_bytes)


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
    # A sync still works with windows of a quarter of their full length, so only a shorter round is refused.
    needed_s = ceil(np.max([shortest_round_ms(shape) for shape in tree_of(site).shapes]) / 4000)
    if plan.round_s < needed_s:
        raise InputError(
            f"{scenario.path}: plan.round_s = {plan.round_s:g} leaves no room for a sync of this fleet. "
            f"Raise it to at least {needed_s} (better {4 * needed_s}), or add a sink."
        )
