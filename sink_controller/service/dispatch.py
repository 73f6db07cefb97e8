"""Decide what each node is to be told: its share of the plans, whether to advertise, and what to send again."""

from collections.abc import Mapping, Sequence
from functools import partial

from ..messaging.schedules import Request, Schedule
from ..site.site import Site
from .fleet_state import FleetState
from .run_state import RunState
from .state import FLAT_SHARE, NodeState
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
        # While a sink is silent, nobody can be found. So the wait starts anew when it is back.
        missing_ms = now_ms - max(node.heard_ms or 0, fleet.sink_returned_ms)
        may_return = (
            node.health == "lost" and missing_ms < _ADVERTISING_MS and not _is_flat(site, name, node, node.energy_j)
        )
        may_join = (node.health == "absent" or node.awaits_battery) and now_ms - newcomer_ms < _ADVERTISING_MS
        if may_return or may_join:
            near = [peer for peer in fleet.links.neighbours[name] if peer in fleet.nodes]
            near = [peer for peer in near if fleet.nodes[peer].health == "well"]
            near.sort(key=lambda peer: (site.distance_m(index, site.index[peer]), peer))
            chosen.update(near[:_ADVERTISERS])
    return chosen


def _is_flat(site: Site, name: str, node: NodeState, energy_j: float) -> bool:
    # A node is lost after two missed syncs at most, and may have worked on until then.
    unreported_j = 2 * site.scenario.plan.sync_rounds * node.drain_j
    return bool(energy_j < FLAT_SHARE * site.battery_j[site.index[name]] + unreported_j)


def logs_unplanned(site: Site, name: str, node: NodeState | None, entry: Entry) -> bool:
    """When every sensor is wanted, one that a plan leaves out goes on logging, unless it is flat by then."""
    if node is None or not node.has_log or site.scenario.plan.k != "all" or not site.can_sense[site.index[name]]:
        return False
    energy_j = node.energy_j if entry.expected_j is None else entry.expected_j[site.index[name]]
    return not _is_flat(site, name, node, energy_j)


def changed_schedules(
    site: Site,
    state: RunState,
    entries: Sequence[Entry],
    first_round: int,
    advertising: set[str],
    requests: Mapping[str, Request],
) -> dict[str, Schedule]:
    """New schedules for the nodes whose present ones differ. A node that has left the scenario is sent to sleep."""
    nodes, number = state.fleet.nodes, state.schedule_number + 1
    changed = {}
    for name in [*nodes, *sorted(state.schedules.keys() - nodes.keys())]:
        node, old, request = nodes.get(name), state.schedules.get(name), requests.get(name)
        duties = duties_of(name, entries, first_round, partial(logs_unplanned, site, name, node))
        advertises, changes = name in advertising, node.battery_changes if node else 0
        has_same_head = old and (old.call, old.battery_changes) == (advertises, changes)
        if not (old and has_same_head and same_from(first_round, old.plans, duties)):
            changed[name] = Schedule(
                run=state.status.run,
                number=number,
                call=advertises,
                battery_changes=changes,
                plans=duties,
                request=request,
            )
        # A bridge sends each request once. So one that is still open is made again, under a new number.
        elif request != old.request or (request and request.ranges and not request.waits):
            update = {"number": number, "wire_number": old.number_on_wire, "request": request}
            changed[name] = old.model_copy(update=update)
    return changed
