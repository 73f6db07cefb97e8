"""The answer that a page leads with: how long the network lasts, against the bound, and what ends it."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sink_controller.planning.bound import Bound, bound
from sink_controller.planning.problem import Flags
from sink_controller.site.site import USABLE_PDR, Site

from .history import SPENT_SHARE, History, Prices
from .words import counted, named, sentence, span

_SOLVING_SHARE = 0.02  # of a dashboard's time may go to the bound on what is left
_SYNCS_WITHOUT_K = 4  # end a life


class Judge:
    def __init__(self, prices: Prices) -> None:
        self._prices, self._site = prices, prices.site
        self._bound_rounds: float | None = None
        self._rest: tuple[int, Bound] | None = None  # a round, and the bound on the life from there
        self._solve_after_s = 0.0

    def verdict(self, history: History, summary: dict[str, Any]) -> dict[str, Any]:
        site, plan = self._site, self._site.scenario.plan
        if self._bound_rounds is None:
            self._bound_rounds = summary.get("bound_rounds") or bound(self._prices.problem, thrifty=False).rounds
        most, lived = self._bound_rounds, summary.get("lifetime_rounds", history.met_rounds)
        rounds = summary.get("rounds", history.rounds)
        if "ending" in summary:
            is_over = summary["ending"] != "stopped"
        else:
            is_over = history.rounds - history.met_end >= _SYNCS_WITHOUT_K * plan.sync_rounds
        so_far = f"K was met in {lived:,} of {counted(rounds, 'round')}"
        if is_over:
            life, (cause, reason, nodes) = lived, self._ending(history, summary)
            lead, title = "The network lasts", "What ends it"
            detail = so_far if rounds > lived else f"K is met for {counted(lived, 'round')}"
        else:
            first_round, rest = self._rest_of(history)
            left = max(int(rest.rounds) - (history.rounds - first_round), 0)
            life, (cause, reason, nodes) = summary.get("projected_rounds", lived + left), self._limit(history, rest)
            lead = "The network should last" if "projected_rounds" in summary else "The network can last up to"
            title = "What limits it"
            detail = f"{counted(life, 'round')}. So far, {so_far}" if rounds else "Round 0 has not begun"
            if not life:  # no node has joined yet
                life = int(most)
        return {
            "lead": lead,
            "life": span(life * plan.round_s),
            "detail": f"{detail}.",
            "is_over": is_over,
            "lived_rounds": lived,
            "life_rounds": life,
            "bound_rounds": most,
            "bound": f"{span(most * plan.round_s)}, {counted(int(most), 'round')}",
            "title": title,
            "cause": cause,
            "reason": reason,
            "nodes": [site.index[name] for name in nodes],
        }

    def _rest_of(self, history: History) -> tuple[int, Bound]:
        number = int(history.numbers[-1])
        if self._rest is None or time.monotonic() >= self._solve_after_s:
            started_s, problem = time.monotonic(), self._prices.problem
            if history.rounds:
                present = ~history.silent[-1]
                problem = replace(
                    problem,
                    energy_j=history.energy_j[-1] * present,
                    must_sense=problem.must_sense & _reached(self._site, present),
                    first_round=number,
                    last_sensed=np.full(problem.node_count, number - 1),
                )
            self._rest = number, bound(problem, thrifty=False)
            self._solve_after_s = started_s + (time.monotonic() - started_s) / _SOLVING_SHARE
        return self._rest

    def _limit(self, history: History, rest: Bound) -> tuple[str, str, list[str]]:
        site, gains = self._site, rest.rounds_per_j
        if not rest.rounds:
            return self._ending(history, {}, len(history.numbers) - 1)
        order = np.argsort(-gains, kind="stable")
        # The nodes that hold nine tenths of what more energy would gain.
        worth = np.cumsum((gains * history.energy_j[-1])[order])
        ids = [site.ids[node] for node in order[: int(worth.searchsorted(0.9 * worth[-1])) + 1]]
        if len(ids) > max(site.node_count / 2, 3):
            return "Every battery counts", "The load is spread evenly, so no few nodes hold the life back.", []
        beside = _beside_sinks(site)[[site.index[name] for name in ids]].all()
        cause = (
            "The batteries next to a sink"
            if beside
            else f"The batter{'y' if len(ids) == 1 else 'ies'} of {counted(len(ids), 'node')}"
        )
        return cause, f"More energy on {named(ids)} would lengthen the life most.", ids

    def _ending(
        self, history: History, summary: dict[str, Any], frame: int | None = None
    ) -> tuple[str, str, list[str]]:
        """From the state in the first round after the last with K, and from who never came back."""
        site, k = self._site, self._prices.k
        if frame is None:
            frame = min(int(history.numbers.searchsorted(history.met_end)), len(history.numbers) - 1)
        energy_j = history.energy_j[frame]
        is_spent = (energy_j < np.maximum(SPENT_SHARE * site.battery_j, self._prices.death_level_j)) & site.reachable
        is_lost = (history.silent[frame] | history.silent[-1]) & ~is_spent & site.reachable
        is_lost &= history.energy_j[-1] >= SPENT_SHARE * site.battery_j
        is_up = ~is_spent & ~is_lost
        reached = _reached(site, is_up)
        needed = int(history.wanted[frame]) * (len(site.sink_ids) if k else 1)
        sensors_left, cut_off = (
            int((site.can_sense & is_up & each).sum()) for each in (reached, site.reachable & ~reached)
        )

        def ids(flags: Flags) -> list[str]:
            return [site.ids[node] for node in np.flatnonzero(flags)]

        by_then = f"By round {history.numbers[frame]:,},"
        unused = f"{energy_j.sum() / site.battery_j.sum():.0%} of all the energy is left unused."
        if summary.get("ending") not in (None, "infeasible"):
            return (
                "The solver stops",
                f"It found no plan for round {history.met_end:,}; raise plan.work_limit. {unused}",
                [],
            )
        if down := [sink for sink, is_down in zip(site.sink_ids, history.silent_sinks[-1], strict=True) if is_down]:
            return "A gateway falls silent", f"Nothing more is heard from {named(down, 'gateway')}. {unused}", down
        could_do = _reached(site, ~is_spent) & ~is_spent & site.can_sense
        if is_lost.any() and (could_do.sum() >= needed > sensors_left or not is_spent.any()):
            reason = f"{sentence(named(ids(is_lost)))} stopped reporting with charge left. {unused}"
            return "Nodes fall silent", reason, ids(is_lost)
        if not is_spent.any():
            return "K is out of reach", f"{by_then} no battery is empty, but too few readings get through. {unused}", []
        spent = (
            f"{by_then} {named(ids(is_spent))} {'has' if is_spent.sum() == 1 else 'have'} under {SPENT_SHARE:.0%} left."
        )
        if cut_off and sensors_left < needed <= sensors_left + cut_off:
            beside = _beside_sinks(site)
            cause = "The nodes next to a sink run flat" if not (beside & is_up).any() else "Relays run flat"
            reason = f"{spent} That cuts off {counted(cut_off, 'sensor')} with charge to spare. {unused}"
        elif k is None:
            cause, reason = "A sensor can no longer report", f"{spent} Every sensor is wanted in every round. {unused}"
        elif sensors_left < needed:
            cause, reason = "Too few sensors are left", f"{spent} A round needs {needed:,} readings. {unused}"
        else:
            cause, reason = "The busiest nodes run flat", f"{spent} The rest cannot carry K. {unused}"
        return cause, reason, ids(is_spent)


def _beside_sinks(site: Site) -> Flags:
    """By node."""
    links = site.links
    return np.isin(np.arange(site.node_count), links.a[(links.b >= site.node_count) & (links.pdr >= USABLE_PDR)])


def _reached(site: Site, is_up: Flags) -> Flags:
    """By node: whether a path leads to a sink over the nodes that are up."""
    links, size = site.links, len(site.ids)
    is_up = np.append(is_up, np.ones(len(site.sink_ids), bool))
    kept = (links.pdr >= USABLE_PDR) & is_up[links.a] & is_up[links.b]
    graph = coo_array((np.ones(kept.sum()), (links.a[kept], links.b[kept])), (size, size))
    part = connected_components(graph, directed=False)[1]
    return np.isin(part[: site.node_count], part[site.node_count :])
