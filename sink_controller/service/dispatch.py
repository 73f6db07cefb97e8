"""Decide what each node is to be told: its share of the plans, whether to advertise, and news of its battery."""

from collections.abc import Sequence

from ..messaging.schedules import Schedule
from ..site.site import Site
from .fleet_state import FleetState
from .run_state import RunState
from .state import FLAT_SHARE
from .timeline import Entry, duties_of, same_from

_ADVERTISERS = 3  # for each node that is missing
_ADVERTISING_MS = 72 * 3600 * 1000  # Advertising wakes an idle node every minute, so it must not go on for ever.


def advertisers(site: Site, fleet: FleetState, now_ms: int, newcomer_ms: int) -> set[str]:
    """The nearest healthy neighbours of each node that may be searching for the network.

    `newcomer_ms` is when a node last joined, was added to the scenario or was given a battery.
    """
    chosen: set[str] = set()
    for name, node in fleet.nodes.items():
        index = site.index[name]
        # A node is lost after two missed syncs at most, and may have worked on until then.
        unreported_j = 2 * site.scenario.plan.sync_rounds * node.drain_j
        is_flat = node.energy_j < FLAT_SHARE * site.battery_j[index] + unreported_j
        may_return = node.health == "lost" and not is_flat and now_ms - (node.heard_ms or 0) < _ADVERTISING_MS
        may_join = (node.health == "absent" or node.awaits_battery) and now_ms - newcomer_ms < _ADVERTISING_MS
        if may_return or may_join:
            near = [peer for peer in fleet.links.neighbours[name] if peer in fleet.nodes]
            near = [peer for peer in near if fleet.nodes[peer].health == "well"]
            near.sort(key=lambda peer: (site.distance_m(index, site.index[peer]), peer))
            chosen.update(near[:_ADVERTISERS])
    return chosen


def changed_schedules(
    state: RunState, entries: Sequence[Entry], first_round: int, advertising: set[str]
) -> dict[str, Schedule]:
    """New schedules for the nodes whose present ones differ. A node that has left the scenario is sent to sleep."""
    nodes, number = state.fleet.nodes, state.schedule_number + 1
    changed = {}
    for name in [*nodes, *sorted(state.schedules.keys() - nodes.keys())]:
        node, old = nodes.get(name), state.schedules.get(name)
        duties = duties_of(name, entries, first_round)
        advertises, changes = name in advertising, node.battery_changes if node else 0
        has_same_head = old and (old.call, old.battery_changes) == (advertises, changes)
        if not (old and has_same_head and same_from(first_round, old.plans, duties)):
            changed[name] = Schedule(
                run=state.status.run, number=number, call=advertises, battery_changes=changes, plans=duties
            )
    return changed
