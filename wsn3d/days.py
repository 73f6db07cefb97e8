"""From days to rounds, and back."""

from math import ceil

from sink_controller.errors import InputError
from sink_controller.site.tables import PlanTable

DAY_S = 86_400
_MOST_DAYS = 1_000_000_000


def days_of(plan: PlanTable, rounds: float) -> float:
    return rounds * plan.round_s / DAY_S


def stop_round(plan: PlanTable, rounds: int | None, days: float | None) -> int | None:
    """The earlier of --rounds and --days. Days are rounded up to whole rounds, and to one at least."""
    if days is None:
        return rounds
    if not 0 <= days < _MOST_DAYS:
        raise InputError(f"--days is {days:g}. Give fewer than {_MOST_DAYS:,}, or leave it out for the whole life.")
    # In floating point, 1.1 days are 1,584.0000000000002 minutes, and that excess must not count as a round.
    by_days = max(ceil(round(days * DAY_S / plan.round_s, 6)), 1)
    return by_days if rounds is None else min(rounds, by_days)


def duration_of(plan: PlanTable, rounds: float) -> str:
    days = days_of(plan, rounds)
    return f"{days:,.1f} days" if days >= 2 else f"{24 * days:.1f} hours"
