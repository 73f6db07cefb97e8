"""Whether a round met K. The emulator's tally, the controller's summary and the report all use this rule.

A numeric K is met when every sink got at least K readings. `k = "all"` is met when at least one
reading arrived, at any sink, and no wanted reading is missing. The emulator knows which readings were wanted. A store
does not, so there the plan in force says how many were.

A reading counts only if it was there by the end of its own round, and holds more than nulls (`is_all_null`).
"""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..site.site import Site
from .store_reader import PlanSize, StoreReader

_SYNCS_WITHOUT_K = 4

# The count of one round gives a bool. An array of counts, one for each round, gives an array of bools.
Counts = TypeVar("Counts", int, NDArray[np.integer[Any]])


class KRule(NamedTuple):
    k: int | None  # for each sink; None for "all"
    sink_count: int

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(site.scenario.plan.k_per_sink(site.node_count, len(site.sink_ids)), len(site.sink_ids))

    def is_met(self, by_sink: Mapping[str, Counts], missing: Counts) -> Any:
        """`by_sink` counts the readings that arrived. `missing` counts the wanted ones that did not, for "all"."""
        if self.k is None:
            return (sum(by_sink.values()) > 0) & (missing <= 0)
        # Sinks are counted and not looked up by id, so that a store's history stands when one is renamed.
        is_met: Any = len(by_sink) >= self.sink_count
        for readings in by_sink.values():
            is_met = is_met & (readings >= self.k)
        return is_met

    def is_met_in_store(self, by_sink: Mapping[str, Counts], wanted: Counts) -> Any:
        """A store counts each reading for one sink only, so the sum over the sinks is what arrived."""
        return self.is_met(by_sink, wanted - sum(by_sink.values()))

    def wanted_under(self, plan: PlanSize | None, wanted_before: int = 1) -> int:
        """The readings that a stored round wanted: for each sink, or with "all" for the sinks together.

        With "all", that is one from each node that the plan makes sense. A plan that is short of K has left out at
        least one wanted node, so its rounds want more than it names, and no fewer than the plan before it wanted.
        """
        if self.k is not None:
            return self.k
        if plan is None:
            return 1
        return max(wanted_before, plan.sensing_count + 1) if plan.is_short else max(plan.sensing_count, 1)


def ending_rounds(sync_rounds: int) -> int:
    """The rounds in a row without K that end a life. They span several syncs, so that replanning has its chance."""
    return _SYNCS_WITHOUT_K * sync_rounds


def is_life_over(rounds_without_k: int, sync_rounds: int) -> bool:
    return rounds_without_k >= ending_rounds(sync_rounds)


class StoredTotals(NamedTuple):
    rounds: int
    met_rounds: int
    readings: int  # all that are stored, whether they count towards K or not


def stored_totals(store: StoreReader, rule: KRule, last_round: int) -> StoredTotals:
    """Count a store up to and including that round. Only one round and one plan are in memory at a time."""
    rounds = met_rounds = 0
    plans, wanted = store.plan_sizes(), rule.wanted_under(None)
    coming = next(plans, None)
    for number, rows in groupby(store.readings_by_round(), key=lambda row: row[0]):
        if number > last_round:
            break
        while coming and coming.first_round <= number:
            wanted, coming = rule.wanted_under(coming, wanted), next(plans, None)
        by_sink = {sink: count for _, sink, count in rows}
        rounds = number + 1
        met_rounds += rule.is_met_in_store(by_sink, wanted)
    return StoredTotals(rounds, met_rounds, store.reading_counts(last_round + 1)[0])
