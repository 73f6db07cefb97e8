"""Choose `plan.sync_rounds`, where a scenario leaves it out, for the least energy that works."""

import math
from dataclasses import replace

import numpy as np

from node_firmware import timing

from .site import Site

# After a relay dies, one sync brings new routes and the next asks for the readings that were missed. With a period of
# up to this, and a sync to spare, those are in the store within a day.
_LONGEST_PERIOD_MS = 4 * 3600 * 1000
_LONGEST_STEADY_ROUND_MS = 1_800_000
_SYNC_LISTENING_MS = 1200  # what a sync costs a node besides the wait for its clock's error
_ROUND_LISTENING_S = 0.3  # likewise a round, for a rough life
_PERIODS_IN_A_LIFE = 20  # Plans change only at syncs, so a short life needs at least about this many.


def rough_life_rounds(site: Site) -> float:
    """Of the median node, before any price is known. Infinite where time costs nothing."""
    energy, round_s = site.scenario.energy, site.scenario.plan.round_s
    round_j = energy.watts(energy.deep_sleep_ua / 1000) * round_s + energy.watts(energy.listen_ma) * _ROUND_LISTENING_S
    return max(float(np.median(site.battery_j)) / round_j, 1) if round_j else math.inf


def best_sync_rounds(site: Site) -> int:
    plan = site.scenario.plan
    most = int(min(max(_LONGEST_PERIOD_MS // plan.round_ms, 1), max(rough_life_rounds(site) / _PERIODS_IN_A_LIFE, 2)))
    if plan.k_per_sink(site.node_count, len(site.sink_ids)) is None and site.can_sense.all():
        # Every node takes the time in each round, so a sync costs about the same whenever it comes. With long rounds
        # it does not: the drift changes between two of them, and the errors of the hops add up.
        if plan.round_ms > _LONGEST_STEADY_ROUND_MS:
            return min(most, timing.FREQUENT_SYNC_ROUNDS)
        return most

    def listening_ms_per_round(count: int) -> float:
        """A node that has rested since the last sync wakes early by all that its clock may have drifted."""
        error_ms = timing.error_growth_ms(count * plan.round_ms, timing.LEAST_RESIDUAL_DRIFT_PPM)
        return (_SYNC_LISTENING_MS + error_ms) / count

    return min(range(1, most + 1), key=listening_ms_per_round)


def with_sync_period(site: Site) -> Site:
    """The paper's profile charges nothing for a sync, and keeps the table's default."""
    scenario = site.scenario
    if "sync_rounds" in scenario.plan.model_fields_set or not scenario.energy.listen_ma:
        return site
    return replace(
        site, scenario=scenario.model_copy(update={"plan": scenario.plan.with_chosen(best_sync_rounds(site))})
    )
