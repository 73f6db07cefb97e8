"""The emulator's own count of a life: which readings reached which gateway in each round."""

from collections import defaultdict

import numpy as np

from node_firmware.frames import address_of
from sink_controller.planning.life import death_level_j
from sink_controller.planning.pricing import problem_for, unusable_j
from sink_controller.service.k_rule import KRule

from .faults import Faults
from .field import Field


class Tally:
    def __init__(self, field: Field, faults: Faults) -> None:
        self._field, self._faults = field, faults
        site = field.site
        self._k_rule = KRule.of(site)
        levels_j = (death_level_j(problem_for(site)) + unusable_j(site)).tolist()
        self._death_levels_j = [(field.fleet[name], j) for name, j in zip(site.node_ids, levels_j, strict=True)]
        self._arrived: dict[int, dict[str, set[bytes]]] = defaultdict(lambda: defaultdict(set))
        self._wanted: set[bytes] = set()
        self.note_faults()
        self.rounds = 0
        self.lifetime_rounds = 0
        self.rounds_without_k = 0  # in a row
        self.readings_delivered = 0
        self.first_death_round: int | None = None

    def note_faults(self) -> None:
        """With `k = "all"`, a sensor that a fault has put off or cut off is not wanted. A flat one still is."""
        if self._k_rule.k is not None:
            return
        site = self._faults.standing_site()
        self._wanted = {address_of(site.ids[node]) for node in np.flatnonzero(site.can_sense & site.reachable)}

    def deliver(self, number: int, sink: str, addresses: list[bytes]) -> None:
        if number >= self.rounds:
            self._arrived[number][sink].update(addresses)

    def close_round(self) -> dict[str, int]:
        """Returns the round's readings by sink."""
        arrived = self._arrived.pop(self.rounds, {})
        counts = {sink: len(arrived.get(sink, ())) for sink in self._field.site.sink_ids}
        everyone: set[bytes] = set().union(*arrived.values())
        has_k = self._k_rule.is_met(counts, missing=len(self._wanted - everyone))
        self.rounds += 1
        self.lifetime_rounds += has_k
        self.rounds_without_k = 0 if has_k else self.rounds_without_k + 1
        self.readings_delivered += len(everyone)
        if self.first_death_round is None and any(board.remaining_j < j for board, j in self._death_levels_j):
            self.first_death_round = self.rounds
        return counts
