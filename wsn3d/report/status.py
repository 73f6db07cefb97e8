"""How a network stands now. Every query is a look-up by key, so the store's age costs nothing."""

import time
from collections import defaultdict
from itertools import compress
from typing import Any

from sink_controller.messaging.calendar import iso_time
from sink_controller.service.holes import rounds_in
from sink_controller.service.state import SINK_SILENT_ROUNDS, GatewayState, NodeState
from sink_controller.service.store_schema import STORE_FILE

from ..days import days_of
from ..results import SUMMARY_FILE, is_locked
from .alerts import alerts_for
from .folder import Folder, StoredRun
from .holdings import holds

_STALLED_S = 180  # longer than an emulated fleet waits for its controller
_EVENTS = 60
_UNDELIVERED_ROUNDS = 3  # in a row; fewer may be chance


def status_of(folder: Folder) -> dict[str, Any]:
    with folder.stored_run() as run:
        return status_in(folder, run)


def status_in(folder: Folder, run: StoredRun) -> dict[str, Any]:
    """What `status --json` prints."""
    events = [
        {"time": iso_time(time_ms), "round": number, "kind": str(kind), "node": node or None, "text": text}
        for _, time_ms, number, kind, node, text in run.store.latest_events(_EVENTS)
    ]
    status = {
        "v": 1,
        "name": run.site.scenario.name,
        "state": _state(folder, run),
        "message": run.status.message if run.status else "",
        "emulated": run.is_emulated,
        "time": iso_time(run.now_ms),
        "round": run.last_round if run.last_round >= 0 else None,
        "dropped": {kind: count for kind, count in run.store.dropped().items() if count},
        "sinks": _sinks(run),
        "nodes": _nodes(run),
        "events": events,
    }
    return status | {"alerts": alerts_for(status)}


def _state(folder: Folder, run: StoredRun) -> str:
    is_in_emulator = run.store.is_marked_emulated()
    if run.progress.is_closed or (is_in_emulator and folder.changed_ns(SUMMARY_FILE)):
        return "ended"
    if is_in_emulator:
        is_up = time.time() - folder.changed_ns(STORE_FILE, f"{STORE_FILE}-wal") / 1e9 < _STALLED_S
    else:
        is_up = is_locked(folder.path, "controller")
    if not is_up:
        return "stopped"
    return run.status.state if run.status else "joining"


def _heard(run: StoredRun, heard_ms: int | None) -> dict[str, Any]:
    if heard_ms is None:
        return {"last_heard": None, "last_heard_s_ago": None}
    return {"last_heard": iso_time(heard_ms), "last_heard_s_ago": (run.now_ms - heard_ms) // 1000}


def _sinks(run: StoredRun) -> list[dict[str, Any]]:
    sinks, sinks_heard_ms, gateways = [], run.store.sinks_heard_ms(), run.store.gateways()
    digests = run.store.fact("settings", {})
    for name in run.site.sink_ids:
        heard_ms = sinks_heard_ms.get(name)
        health = "absent"
        if heard_ms is not None:
            round_ms = max(run.calendar.round_at(at_ms).length_ms for at_ms in (heard_ms, run.now_ms))
            health = "well" if run.now_ms - heard_ms < SINK_SILENT_ROUNDS * round_ms else "lost"
        gateway = gateways.get(name) or GatewayState()
        sinks.append(
            {
                "id": name,
                "health": health,
                **_heard(run, heard_ms),
                "protocol": None if heard_ms is None else gateway.protocol,
                "clock_lag_ms": gateway.clock_lag_ms,
                "holds": holds(gateway.holding, digests.get(name), run.site.scenario),
            }
        )
    return sinks


def _wanted_lately(run: StoredRun) -> set[str]:
    """The nodes from which each of the last few rounds wanted a reading."""
    site, first = run.site, run.last_round + 1 - _UNDELIVERED_ROUNDS
    if site.scenario.plan.k == "all":
        return set(compress(site.node_ids, site.can_sense))
    return set.intersection(*(set(run.store.timetable_at(n).sensing) for n in range(first, run.last_round + 1)))


def _nodes(run: StoredRun) -> list[dict[str, Any]]:
    site, states = run.site, run.store.nodes()
    timetable = run.store.timetable_at(run.last_round)
    sensing, next_hops = set(timetable.sensing), defaultdict(list)
    for hop in sorted(timetable.hops, key=lambda hop: -hop.packets):
        next_hops[hop.sender].append(hop.receiver)

    wanted, round_ms = _wanted_lately(run), run.calendar.round_at(run.progress.latest_ms).length_ms
    nodes, digests = [], run.store.fact("settings", {})
    for name, battery_j, on_mains in zip(site.node_ids, site.battery_j.tolist(), site.on_mains, strict=True):
        state = states.get(name) or NodeState([], battery_j)
        health, heard_ms = state.health, state.heard_ms
        is_working = health in ("well", "doubtful")
        remaining_j = None if heard_ms is None else state.energy_j
        days_left = None
        if is_working and state.drain_j > 0 and not on_mains:
            # The drain is priced for the scenario's round, even while install mode shortens the rounds.
            rounds = state.energy_j / state.drain_j - max(run.last_round + 1 - state.energy_round, 0)
            days_left = round(days_of(site.scenario.plan, max(rounds, 0)), 4)
        is_overdue = name in wanted and run.last_round - state.last_sensed >= _UNDELIVERED_ROUNDS
        reading = run.store.reading(state.last_sensed, name)
        duty = "sensing" if name in sensing else "relaying" if name in next_hops else "sleeping"
        # All that a sleeping node sends is its report at a sync, which goes to its parent.
        hops_to = (next_hops.get(name) or ([state.parent] if state.parent else [])) if is_working else []
        nodes.append(
            {
                "id": name,
                "health": health,
                "duty": duty if is_working else None,
                **_heard(run, heard_ms),
                "power": "mains" if on_mains else "battery",
                "remaining_j": remaining_j,
                "battery_percent": None if remaining_j is None else round(100 * remaining_j / battery_j, 2),
                "battery_mv": state.battery_mv,
                "days_left": days_left,
                "next_hop": hops_to[0] if hops_to else None,
                "next_hops": hops_to,
                **{key: getattr(state, key) for key in ("parent", "level", "rssi_dbm", "restarts", "restart_cause")},
                "reading_time": iso_time(reading.time_ms) if reading else None,
                "values": reading.values if reading else {},
                "undelivered": is_working and (is_overdue or state.is_cut_off),
                "readings_awaited": rounds_in(state.holes.intervals, round_ms),
                "protocol": None if heard_ms is None else state.protocol,
                "holds": holds(state.holding, digests.get(name), site.scenario),
            }
        )
    return nodes
