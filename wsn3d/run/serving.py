"""The controller as a process of its own."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sink_controller.errors import InputError
from sink_controller.messaging.broker_settings import BrokerSettings
from sink_controller.service import store as stores
from sink_controller.service.controller import Controller
from sink_controller.service.store import Store
from sink_controller.site.site import Site

from ..results import require_unused, write_summary
from .summary import write_plans


def require_resumable(out: Path, site: Site) -> bool:
    """Whether the folder holds a run to go on with. One that has ended is a result, and is left alone."""
    if not (out / stores.FILE).exists():
        require_unused(out, ("summary.json", "plans.jsonl"))
        return False
    store = Store.read(out)
    try:
        is_over, name = store.fact("progress", {}).get("is_closed") or store.fact("emulated"), store.fact("name")
    finally:
        store.close()
    if is_over:
        raise InputError(f"{out} holds an emulated run that has ended. Give another --out, or remove that folder.")
    if name not in (None, site.scenario.name):
        raise InputError(f"{out} belongs to the network {name}, not {site.scenario.name}. Give another --out.")
    return True


def note_broker(store: Store, site: Site, settings: BrokerSettings) -> None:
    """For `wsn3d battery`, which is given only the folder. The password stays where it was."""
    paths = {"ca_file": settings.ca_file, "password_file": site.scenario.broker.password_file}
    known = {name: value for name, value in asdict(settings).items() if name in ("url", "user")}
    store.put_fact("broker", known | {name: str(path) if path else None for name, path in paths.items()})


def serve(controller: Controller, until_closed: bool, progress: Callable[[float], None]) -> None:
    while not (until_closed and controller.progress.is_closed):
        if controller.pump(0.5):
            progress(controller.last_round + 1)
    # A last answer may have to be given again.
    while controller.pump(0.2):
        pass


def write_results(controller: Controller, store: Store, site: Site, bound_rounds: float, out: Path) -> dict[str, Any]:
    """By the store's count. Where a fleet has left its own in the same folder, that stands."""
    rounds = controller.last_round + 1
    k = site.scenario.plan.k_per_sink(site.node_count, len(site.sink_ids))
    counts: dict[int, list[int]] = {}
    for number, _, readings in store.readings_by_round():
        counts.setdefault(number, []).append(readings)

    def has_k(number: int) -> bool:
        if k is not None:
            return len(counts[number]) == len(site.sink_ids) and min(counts[number]) >= k
        entry = next(store.entries(number), None)
        return entry is not None and not entry.is_short and sum(counts[number]) >= len(entry.timetable.sensing)

    summary = {
        "v": 1,
        "strategy": site.scenario.plan.strategy,
        "rounds": rounds,
        "lifetime_rounds": sum(map(has_k, counts)),
        "bound_rounds": bound_rounds,
        "readings_delivered": sum(map(sum, counts.values())),
    }
    if (out / "summary.json").exists():
        summary |= json.loads((out / "summary.json").read_text(encoding="utf-8"))
    summary |= {"believed_j": controller.believed_j(), "dropped": dict(controller.dropped)}
    write_summary(out, summary)
    write_plans(store, rounds, out)
    return summary
