"""The job behind `run` and `fleet`: emulate a life, and write what came of it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from sink_controller.service.k_rule import ending_rounds
from sink_controller.site.tables import PlanTable

from ..results import write_summary
from . import summary
from .emulation import Emulation
from .network import Network


def expected_rounds(plan: PlanTable, rounds: int | None, bound_rounds: float | None) -> int | None:
    """How long `run_life` should go on, for a progress bar."""
    if bound_rounds is None:
        return rounds
    return rounds or round(bound_rounds) + ending_rounds(plan.sync_rounds)


def run_life(
    emulation: Emulation, rounds: int | None, bound_rounds: float | None, out: Path, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Run the fleet, and write `rounds.csv` and the fleet's part of the summary; also when Ctrl-C ends it."""
    with summary.rounds_file(out) as write_round:

        def on_round(number: int, counts: dict[str, int]) -> None:
            write_round(number, counts)
            progress(number + 1)

        emulation.on_round = on_round
        try:
            emulation.run(rounds)
        except KeyboardInterrupt:
            write_summary(out, summary.fleet_summary(emulation, bound_rounds) | {"interrupted": True})
            raise
    result = outcome(emulation, bound_rounds, is_limited=rounds is not None)
    write_summary(out, result)
    return result


def outcome(emulation: Emulation, bound_rounds: float | None, is_limited: bool) -> dict[str, Any]:
    """The fleet's part of the summary. A run that had a limit is over only if its batteries are."""
    result = summary.fleet_summary(emulation, bound_rounds)
    if is_limited and bound_rounds is None:
        result |= {"projected_rounds": None, "is_over": emulation.is_over and emulation.tally.is_k_beyond_reach()}
    elif is_limited:
        projected = summary.projected_rounds(emulation)
        result |= {"projected_rounds": projected}
        result["is_over"] &= projected == result["lifetime_rounds"]
    return result


def conclude(network: Network) -> dict[str, Any]:
    """Let every spooled reading reach the store. Returns the controller's part of the summary."""
    network.finish()
    assert network.controller
    stored, on_time = network.store.reading_counts(network.tally.rounds)
    return {
        "readings_stored": stored,
        "readings_on_time": on_time,
        "believed_j": network.controller.believed_j(),
        "dropped": dict(network.controller.dropped),
    }
