"""What ended a life, or what limits one that goes on, in a sentence or two."""

from typing import NamedTuple

import numpy as np

from sink_controller.planning.bound import Bound
from sink_controller.planning.problem import Flags
from sink_controller.service.state import FLAT_SHARE
from sink_controller.site.site import Site

from .history import History, Prices
from .words import counted, named, sentence

_NEARLY_ALL = 0.9


class Cause(NamedTuple):
    title: str
    reason: str
    ids: list[str]  # to mark on the map


def what_limits(prices: Prices, history: History, rest: Bound) -> Cause:
    """From the prices that the bound on the rest of the life puts on each battery."""
    site = prices.site
    if not rest.rounds:
        return what_ended(prices, history, frame=len(history.numbers) - 1)
    order = np.argsort(-rest.rounds_per_j, kind="stable")
    worth = np.cumsum((rest.rounds_per_j * history.energy_j[-1])[order])
    limiting = order[: int(worth.searchsorted(_NEARLY_ALL * worth[-1])) + 1]
    ids = [site.ids[node] for node in limiting]
    if len(ids) > max(site.node_count / 2, 3):
        return Cause("Every battery counts", "The load is spread evenly, so no few nodes hold the life back.", [])
    title = "One battery" if len(ids) == 1 else f"The batteries of {len(ids):,} nodes"
    title += " next to a sink" * bool(_beside_sinks(site)[limiting].all())
    return Cause(title, f"More energy on {named(ids)} would lengthen the life most.", ids)


def what_ended(prices: Prices, history: History, ending: str | None = None, frame: int | None = None) -> Cause:
    """From the first round after the last with K, and from who never came back. `ending` is that of `simulate`."""
    site = prices.site
    if frame is None:
        frame = min(int(history.numbers.searchsorted(history.met_end)), len(history.numbers) - 1)
    energy_j = history.energy_j[frame]
    is_spent = (energy_j < np.maximum(FLAT_SHARE * site.battery_j, prices.death_level_j)) & site.reachable
    # A node is marked lost only some rounds after it fails, so take silence from the last sampled round.
    is_lost = history.silent[-1] & ~is_spent & site.reachable & (history.energy_j[-1] >= FLAT_SHARE * site.battery_j)
    is_up = ~is_spent & ~is_lost & site.reachable
    needed = int(history.wanted[frame]) * (len(site.sink_ids) if prices.k else 1)
    able = int((site.can_sense & is_up & site.reachability(is_up).is_reachable).sum())
    cut_off = int((site.can_sense & is_up).sum()) - able
    cells = ~site.on_mains
    unused = (
        f"{energy_j[cells].sum() / site.battery_j[cells].sum():.0%} of all the energy is left." if cells.any() else ""
    )
    by_then = f"By round {history.numbers[frame]:,},"

    def ids(flags: Flags) -> list[str]:
        return [site.ids[node] for node in np.flatnonzero(flags)]

    def flat(title: str, flags: Flags, outcome: str) -> Cause:
        who = f"{named(ids(flags))} {'has' if flags.sum() == 1 else 'have'}"
        percent = int(100 * (energy_j / site.battery_j)[flags].max()) + 1
        return Cause(title, f"{by_then} {who} under {percent}% left{outcome}.", ids(flags))

    if ending not in (None, "infeasible"):
        return Cause("The solver stops", f"It found no plan for round {history.met_end:,}. {unused}", [])
    if down := [sink for sink, is_down in zip(site.sink_ids, history.silent_sinks[-1], strict=True) if is_down]:
        return Cause("A gateway falls silent", f"Nothing more is heard from {named(down, 'gateway')}. {unused}", down)
    able_with_lost = (site.can_sense & ~is_spent & site.reachability(~is_spent).is_reachable).sum()
    if is_lost.any() and (able_with_lost >= needed > able or not is_spent.any()):
        reason = f"{sentence(named(ids(is_lost)))} went silent with charge to spare. {unused}"
        return Cause("Nodes fall silent", reason, ids(is_lost))
    if not is_spent.any():
        return Cause("K is out of reach", f"{by_then} no battery is empty, but too few readings arrive. {unused}", [])
    if is_spent.sum() >= _NEARLY_ALL * site.reachable.sum():
        return flat("The batteries run flat together", is_spent, "")
    if cut_off > able and able < needed:
        beside, outcome = _beside_sinks(site), f", which cuts off {counted(cut_off, 'sensor')} with charge to spare"
        if not (beside & is_up).any() and (beside & is_spent).any():
            return flat("The nodes next to a sink run flat", beside & is_spent, outcome)
        return flat("Relays run flat", is_spent, outcome)
    if prices.k is None:
        return flat("A sensor can no longer report", is_spent, ", and every sensor is wanted")
    if able < needed:
        return flat("Too few sensors are left", is_spent, f", and a round needs {counted(needed, 'reading')}")
    return flat("The busiest nodes run flat", is_spent, ", and the rest cannot carry K")


def _beside_sinks(site: Site) -> Flags:
    """By node."""
    links = site.links
    return np.isin(np.arange(site.node_count), links.a[(links.b >= site.node_count) & links.is_usable])
