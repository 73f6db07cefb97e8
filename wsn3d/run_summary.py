"""What the summaries of `run`, `fleet` and `controller` share: the bound, and their form for the terminal."""

from pathlib import Path
from typing import Any

from sink_controller.planning.bound import bound, unsurpassed_rounds
from sink_controller.planning.mains import ENDLESS, is_endless
from sink_controller.planning.pricing import problem_for
from sink_controller.planning.problem import Problem
from sink_controller.site.site import Site

from .days import duration_of


def bound_rounds_of(site: Site, problem: Problem | None = None) -> float | None:
    """None for a life that has no end. Give the site's problem if it has been built already."""
    problem = problem or problem_for(site)
    if is_endless(site, problem):
        return None
    return unsurpassed_rounds(problem, bound(problem, least_energy=False).rounds)


def describe(site: Site, summary: dict[str, Any], out: Path) -> str:
    lived, bound = summary["lifetime_rounds"], summary["bound_rounds"]
    lines = [f"{site.scenario.name}, {summary['strategy']}: K was met in {lived:,} of {summary['rounds']:,} rounds."]
    life = summary.get("projected_rounds", lived)
    label = "projected life" if "projected_rounds" in summary else "life"
    share = f", {life / bound:.1%} of the bound of {bound:,.1f}" if bound else ""
    if bound is None:
        lines.append(f"  {'life':<15} {ENDLESS}")
    else:
        lines.append(f"  {label:<15} {life:,} rounds ({duration_of(site.scenario.plan, life)}){share}")
    if summary.get("first_death_round") is not None:
        lines.append(f"  {'first flat node':<15} round {summary['first_death_round']:,}")
    lines.append(f"  {'readings':<15} {_readings(summary)}")
    if drains_j := summary.get("drain_j_per_day"):
        mean_j, hungriest = sum(drains_j.values()) / len(drains_j), max(drains_j, key=drains_j.get)
        lines.append(f"  {'drain':<15} {mean_j:,.1f} J a day on average; {drains_j[hungriest]:,.1f} at {hungriest}")
    if "frames_sent" in summary:
        lines.append(
            f"  {'radio':<15} {summary['frames_sent']:,} frames; on {summary['radio_on_share']:.2%} of the time"
        )
    lines.append(f"  {'results':<15} {out}")
    return "\n".join(lines)


def _readings(summary: dict[str, Any]) -> str:
    """Only an emulator knows how many were taken."""
    if not (taken := summary.get("readings_taken")):
        return f"{summary['readings_delivered']:,}"
    stored, on_time = (_count_and_share(summary[key], taken) for key in ("readings_stored", "readings_on_time"))
    return f"{taken:,} taken, {stored} stored, {on_time} on time"


def _count_and_share(count: int, whole: int) -> str:
    """Rounded down, so that 100% means every one."""
    return f"{count:,} ({1000 * count // whole / 10:g}%)"
