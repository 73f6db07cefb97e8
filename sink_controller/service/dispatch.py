"""Decide what each node is to be told: its share of the plans, whether to call, and news of its battery."""

from collections.abc import Mapping, Sequence

from ..messaging.schedules import Schedule
from ..site.site import Site
from .fleet_state import FleetState
from .timeline import Entry, duties_of, same_from

_CALLERS = 3  # for each node that is missing
_CALLING_MS = 72 * 3600 * 1000  # calling costs an idle node a wake a minute, so it does not go on for ever
_FLAT_SHARE = 0.02


def callers(site: Site, fleet: FleetState, now_ms: int, newcomer_ms: int) -> set[str]:
    """The nearest working neighbours of nodes that may be searching. `newcomer_ms` is when the fleet last grew."""
    chosen: set[str] = set()
    for name, node in fleet.nodes.items():
        number = site.index[name]
        is_flat = (
            node.energy_j < _FLAT_SHARE * site.battery_j[number] + 2 * site.scenario.plan.sync_rounds * node.drain_j
        )
        is_missed = node.health == "lost" and not is_flat and now_ms - (node.heard_ms or 0) < _CALLING_MS
        if is_missed or ((node.health == "absent" or node.awaits_battery) and now_ms - newcomer_ms < _CALLING_MS):
            near = [peer for peer in fleet.links.neighbours[name] if peer in fleet.nodes]
            near = [peer for peer in near if fleet.nodes[peer].health == "well"]
            chosen.update(sorted(near, key=lambda peer: (site.distance_m(number, site.index[peer]), peer))[:_CALLERS])
    return chosen


def changed_schedules(
    held: Mapping[str, Schedule],
    fleet: FleetState,
    entries: Sequence[Entry],
    first_round: int,
    calling: set[str],
    run: str,
) -> dict[str, Schedule]:
    """Only for nodes whose schedule would differ. A node that has left the scenario is sent to sleep."""
    number = max((schedule.number for schedule in held.values()), default=0) + 1
    changed = {}
    for name in [*fleet.nodes, *sorted(held.keys() - fleet.nodes.keys())]:
        node, old = fleet.nodes.get(name), held.get(name)
        duties = duties_of(name, entries, first_round)
        call, changes = name in calling, node.battery_changes if node else 0
        if not (
            old and (old.call, old.battery_changes) == (call, changes) and same_from(first_round, old.plans, duties)
        ):
            changed[name] = Schedule(run=run, number=number, call=call, battery_changes=changes, plans=duties)
    return changed
