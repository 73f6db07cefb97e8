"""Try an update on the emulated site before it is sent: whether it works, how long it takes, and what it costs."""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace

from sink_controller.errors import InputError
from sink_controller.flashing.firmware import Firmware
from sink_controller.messaging.holding import Holding
from sink_controller.service.events import Event, EventKind
from sink_controller.service.update_events import FAILURES
from sink_controller.site.site import Site
from sink_controller.text import listing

from .network import Network

# The rounds between syncs play no part in an update, so most are left out.
_SYNC_ROUNDS = 3
_SETTLING_SYNCS = 2
_STALLED_SYNCS = 8  # without progress on any board


@dataclass(frozen=True)
class Forecast:
    syncs: int  # until the last board runs it
    hours: float
    mean_j: float  # on top of what a node spends anyway
    most_j: float
    most_percent: float  # of a battery
    unreached: list[str]  # nodes that never joined in the emulator
    sensor_warnings: list[str]  # why sensors failed there, or were late


def try_update(site: Site, firmware: Firmware | None, only: Collection[str] | None) -> Forecast:
    """Raises InputError if a board undoes it, or if it gets nowhere."""
    quick = _without_waiting(site)
    sync_rounds = quick.scenario.plan.sync_rounds
    with Network(quick, history=0) as network:
        _mark_outdated(network)
        events: list[Event] = []
        network.on_event = events.append
        network.run(_SETTLING_SYNCS * sync_rounds)
        usual_j = _spent_in(network, sync_rounds)
        boards = [name for name, each in _holdings(network).items() if each and (only is None or name in only)]
        if not boards:
            raise InputError(
                f"in the emulator, {listing(only or site.ids)} never joined, so the update is untried. Nothing was "
                "sent. Name a node with --node that does join there too, or correct the scenario's positions."
            )
        number = network.send_update(firmware, only)
        spent_j = dict.fromkeys(site.node_ids, 0.0)
        syncs = running_after = stalled = 0
        while True:
            before = _holdings(network)
            for name, joules in _spent_in(network, sync_rounds).items():
                spent_j[name] += joules - usual_j[name]
            now = _holdings(network)
            held = {name: each for name in boards if (each := now[name])}
            syncs, stalled = syncs + 1, stalled + 1 if now == before else 0
            _require_progress(held, stalled, events)
            if all(each.update == number for each in held.values()):
                running_after = running_after or syncs
                if not any(each.state for each in held.values()):
                    break
    on_battery = {name: max(spent_j[name], 0) for name in site.node_ids if name not in site.scenario.nodes.mains}
    plan, batteries_j = site.scenario.plan, site.batteries_j
    return Forecast(
        syncs=running_after,
        hours=running_after * plan.sync_rounds * plan.round_s / 3600,
        mean_j=sum(on_battery.values()) / max(len(on_battery), 1),
        most_j=max(on_battery.values(), default=0),
        most_percent=max((100 * joules / (batteries_j[name] or 1) for name, joules in on_battery.items()), default=0),
        unreached=[name for name in site.node_ids if name not in boards and (only is None or name in only)],
        sensor_warnings=network.field.sensor_troubles.warnings,
    )


def _without_waiting(site: Site) -> Site:
    """Also without the scenario's faults, and with batteries that outlast the trial."""
    scenario = site.scenario
    plan = scenario.plan.model_copy(update={"sync_rounds": min(scenario.plan.sync_rounds, _SYNC_ROUNDS)})
    quick = scenario.model_copy(update={"plan": plan, "faults": ()})
    return replace(site, scenario=quick, battery_j=site.battery_j.clip(min=10_000))


def _mark_outdated(network: Network) -> None:
    """What the real boards hold is not at hand. So these have the new already, and only report something else."""
    for board in network.fleet:
        settings = json.loads(board.files["settings.json"]) | {"firmware": 0, "digest": 0}
        board.files["settings.json"] = json.dumps(settings).encode()


def _holdings(network: Network) -> dict[str, Holding | None]:
    assert network.controller
    fleet = network.controller.fleet
    gateways = {name: sink.gateway.holding for name, sink in fleet.sinks.items()}
    return gateways | {name: node.holding for name, node in fleet.nodes.items()}


def _spent_in(network: Network, rounds: int) -> dict[str, float]:
    before_j = {board.id: board.energy_used_j for board in network.fleet}
    network.run(rounds)
    return {name: network.fleet[name].energy_used_j - before_j[name] for name in network.field.site.node_ids}


def _require_progress(held: dict[str, Holding], stalled_syncs: int, events: list[Event]) -> None:
    for name, each in held.items():
        if each.has_given_up:
            causes = [event.text for event in events if event.subject == name and event.kind is EventKind.RESTART]
            failure = FAILURES.get(each.state or "", "given up")
            cause = f" ({causes[-1].removeprefix('restarted: update undone: ')})" if causes else ""
            raise InputError(f"in the emulator, {name} has {failure}{cause}. Nothing was sent. Mend that first.")
    if stalled_syncs >= _STALLED_SYNCS:
        waiting = [name for name, each in held.items() if each.awaits or each.state]
        raise InputError(
            f"in the emulator, the update does not reach {listing(waiting)}. Nothing was sent. If the rounds leave "
            "a sync no time to spare, restart the controller with a longer plan.round_s for the update."
        )
