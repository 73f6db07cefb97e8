"""The answer that a page leads with: how long the network lasts, against the bound, and what ends it."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sink_controller.planning.bound import Bound, bound
from sink_controller.planning.mains import ENDLESS
from sink_controller.service.k_rule import is_life_over

from ..run_summary import bound_rounds_of
from .causes import Cause, what_ended, what_limits
from .history import History, Prices
from .words import counted, span

_SOLVING_SHARE = 0.02  # of a dashboard's time may go to the bound on what is left
_MOVED_SHARE = 0.005  # of a battery: until one has changed by more, that bound stands


class VerdictWriter:
    def __init__(self, prices: Prices) -> None:
        self._prices, self._site = prices, prices.site
        self._rest: tuple[int, Bound] | None = None  # a round, and the bound on the life from there
        self._solved_j = self._site.battery_j  # the energies that it was solved for
        self._solve_after_s = 0.0

    @cached_property
    def _bound_rounds(self) -> float | None:
        return bound_rounds_of(self._site, self._prices.problem)

    def verdict(self, history: History, summary: dict[str, Any]) -> dict[str, Any]:
        site, plan = self._site, self._site.scenario.plan
        most = summary.get("bound_rounds") or self._bound_rounds
        lived = summary.get("lifetime_rounds", history.met_rounds)
        rounds = summary.get("rounds", history.rounds)
        if "ending" in summary:
            is_over = summary["ending"] != "stopped"
        elif "is_over" in summary:
            is_over = summary["is_over"]
        else:
            is_over = is_life_over(history.rounds - history.met_end, plan.sync_rounds)
        so_far = f"K was met in {lived:,} of {counted(rounds, 'round')}"
        if is_over:
            life, cause = lived, what_ended(self._prices, history, summary.get("ending"))
            lead, title = "The network lasts", "What ends it"
            detail = so_far if rounds > lived else f"K is met for {counted(lived, 'round')}"
        elif most is None:
            life, cause = lived, Cause("No battery", f"{ENDLESS[0].upper()}{ENDLESS[1:]}.", [])
            lead, title = "The network has lasted", "What limits it"
            detail = f"So far, {so_far}" if rounds else "Round 0 has not begun"
        else:
            first_round, rest = self._rest_of(history)
            left = max(int(rest.rounds) - (history.rounds - first_round), 0)
            life = summary.get("projected_rounds", lived + left)
            cause = what_limits(self._prices, history, rest)
            lead = "The network should last" if "projected_rounds" in summary else "The network can last up to"
            lead = "The network has lasted" if 0 < life == lived else lead
            title = "What limits it"
            detail = f"That is {counted(life, 'round')}. So far, {so_far}" if rounds else "Round 0 has not begun"
        # Rounds of the field day, or from before a change of `round_s`, had another length.
        past_round_s = history.elapsed_s[-1] / history.numbers[-1] if history.numbers[-1] else plan.round_s
        return {
            "lead": lead,
            "life": span(lived * past_round_s + (life - lived) * plan.round_s),
            "detail": f"{detail}.",
            "is_over": is_over,
            "lived_rounds": lived,
            "life_rounds": life,
            "bound_rounds": most,
            "endless": most is None,
            "bound": "none" if most is None else f"{span(most * plan.round_s)}, {counted(int(most), 'round')}",
            "title": title,
            "cause": cause.title,
            "reason": cause.reason,
            "nodes": [site.index[name] for name in cause.ids],
        }

    def _rest_of(self, history: History) -> tuple[int, Bound]:
        number = int(history.numbers[-1])
        present, problem, started_s = ~history.silent[-1], self._prices.problem, time.monotonic()
        energy_j = history.energy_j[-1] * present
        has_moved = (np.abs(energy_j - self._solved_j) > _MOVED_SHARE * self._site.battery_j).any()
        if self._rest is None or (has_moved and started_s >= self._solve_after_s):
            self._solved_j = energy_j
            if history.rounds:
                problem = replace(
                    problem,
                    energy_j=energy_j,
                    must_sense=problem.must_sense & self._site.reachability(present).is_reachable,
                    first_round=number,
                    last_sensed=np.full(problem.node_count, number - 1),
                )
            self._rest = number, bound(problem, least_energy=False)
            self._solve_after_s = started_s + (time.monotonic() - started_s) / _SOLVING_SHARE
        return self._rest
