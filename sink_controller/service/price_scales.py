"""Hold the prices to the energy that each node counts itself, so that its days left follow what it really spends."""

from .fleet_state import FleetState
from .forecast import Forecast
from .timeline import HISTORY_ROUNDS, Timeline

_MEMORY_ROUNDS = 32  # Against this many rounds of the past, a new span counts by its own length.
# A span further from its price than this holds something else: a search, a new battery, or a correction by the voltage.
_MOST_RATIO = 3


def update_price_scales(fleet: FleetState, forecast: Forecast, timeline: Timeline, priced_from: int | None) -> None:
    """Call it once for each sync, so that every span holds whole periods, each with its sync.

    The prices hold from the round `priced_from` on, or for none.
    """
    most_rounds = HISTORY_ROUNDS + 2 * forecast.site.scenario.plan.sync_rounds
    for index, node in enumerate(fleet.nodes.values()):
        rounds = node.energy_round - node.scaled_round
        if not rounds:
            continue
        if priced_from is not None and node.scaled_round >= priced_from and 0 < rounds <= most_rounds:
            spans = timeline.spans(node.scaled_round, node.energy_round)
            priced_j = sum(forecast.cost_j(entry.timetable)[index] * (stop - start) for entry, start, stop in spans)
            counted_j = node.scaled_j - node.energy_j
            if priced_j / _MOST_RATIO < counted_j < priced_j * _MOST_RATIO:
                node.price_scale += float(counted_j / priced_j - node.price_scale) * rounds / (rounds + _MEMORY_ROUNDS)
        node.scaled_j, node.scaled_round = node.energy_j, node.energy_round
