"""How a network stands now. Every query is a look-up by key, so the store's age costs nothing."""

import json
import time
from collections import defaultdict
from typing import Any

from sink_controller.messaging.calendar import iso_time

from .alerts import alerts_for
from .folder import STORE_FILE, Folder, Ledger

_SINK_SILENT_ROUNDS = 3  # from the start of the last round that it reported, so two batches are overdue
_STALLED_S = 180  # longer than an emulated fleet waits for its controller
_EVENTS = 60


def status_of(folder: Folder) -> dict[str, Any]:
    with folder.ledger() as ledger:
        return status_in(folder, ledger)


def status_in(folder: Folder, ledger: Ledger) -> dict[str, Any]:
    """What `status --json` prints."""
    query = "SELECT time_ms, round, kind, subject, text FROM events ORDER BY rowid DESC LIMIT ?"
    events = [
        {"time": iso_time(time_ms), "round": number, "kind": kind, "node": node or None, "text": text}
        for time_ms, number, kind, node, text in ledger.execute(query, (_EVENTS,))
    ]
    status = {
        "v": 1,
        "name": ledger.site.scenario.name,
        "state": _state(folder, ledger),
        "message": ledger.status.get("message", ""),
        "emulated": ledger.is_emulated,
        "time": iso_time(ledger.now_ms),
        "round": ledger.last_round if ledger.last_round >= 0 else None,
        "dropped": {kind: count for kind, count in ledger.facts.get("dropped", {}).items() if count},
        "sinks": _sinks(ledger),
        "nodes": _nodes(ledger),
        "events": events,
    }
    return status | {"alerts": alerts_for(status)}


def _state(folder: Folder, ledger: Ledger) -> str:
    if ledger.progress.get("is_closed") or (ledger.facts.get("emulated") and folder.changed_ns("summary.json")):
        return "ended"
    if ledger.facts.get("emulated"):
        is_up = time.time() - folder.changed_ns(STORE_FILE, f"{STORE_FILE}-wal") / 1e9 < _STALLED_S
    else:
        is_up = folder.has_controller()
    return str(ledger.status.get("state", "joining")) if is_up else "stopped"


def _heard(ledger: Ledger, heard_ms: int | None) -> dict[str, Any]:
    if heard_ms is None:
        return {"last_heard": None, "last_heard_s_ago": None}
    return {"last_heard": iso_time(heard_ms), "last_heard_s_ago": (ledger.now_ms - heard_ms) // 1000}


def _sinks(ledger: Ledger) -> list[dict[str, Any]]:
    sinks = []
    for name in ledger.site.sink_ids:
        heard_ms = ledger.facts.get("sinks", {}).get(name)
        health = "absent"
        if heard_ms is not None:
            round_ms = max(ledger.calendar.round_at(at_ms).length_ms for at_ms in (heard_ms, ledger.now_ms))
            health = "well" if ledger.now_ms - heard_ms < _SINK_SILENT_ROUNDS * round_ms else "lost"
        sinks.append({"id": name, "health": health} | _heard(ledger, heard_ms))
    return sinks


def _nodes(ledger: Ledger) -> list[dict[str, Any]]:
    site, states = ledger.site, ledger.nodes()
    sensing_ids, hops, _ = ledger.plan(ledger.plan_start(ledger.last_round))
    sensing, next_hops = set(sensing_ids), defaultdict(list)
    for sender, receiver, *_ in sorted(hops, key=lambda hop: -hop[2]):
        next_hops[sender].append(receiver)

    nodes = []
    for name, battery_j in zip(site.node_ids, site.battery_j.tolist(), strict=True):
        state = states.get(name, {})
        health, heard_ms = state.get("health", "absent"), state.get("heard_ms")
        is_working = health in ("well", "doubtful")
        remaining_j = None if heard_ms is None else state["energy_j"]
        days_left = None
        if is_working and state["drain_j"] > 0:
            # The drain is priced for the scenario's round, even while install mode shortens the rounds.
            rounds = state["energy_j"] / state["drain_j"] - max(ledger.last_round + 1 - state["energy_round"], 0)
            days_left = round(max(rounds, 0) * site.scenario.plan.round_s / 86_400, 4)
        query = 'SELECT time_ms, "values" FROM readings WHERE round = ? AND node = ?'
        reading = ledger.execute(query, (state.get("last_sensed", -1), name)).fetchone()
        duty = "sensing" if name in sensing else "relaying" if name in next_hops else "sleeping"
        # All that a sleeping node sends is its report at a sync, which goes to its parent.
        hops_to = (next_hops.get(name) or [state["parent"]]) if is_working else []
        nodes.append(
            {
                "id": name,
                "health": health,
                "duty": duty if is_working else None,
                **_heard(ledger, heard_ms),
                "remaining_j": remaining_j,
                "battery_percent": None if remaining_j is None else round(100 * remaining_j / battery_j, 2),
                "battery_mv": state.get("battery_mv"),
                "days_left": days_left,
                "next_hop": hops_to[0] if hops_to else None,
                "next_hops": [hop for hop in hops_to if hop],
                **{key: state.get(key) for key in ("parent", "level", "rssi_dbm", "restarts", "restart_cause")},
                "reading_time": iso_time(reading[0]) if reading else None,
                "values": json.loads(reading[1]) if reading else {},
            }
        )
    return nodes
