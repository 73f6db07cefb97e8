"""All that a probe found, and its text. The whole text is TOML: what is no scenario line is a comment."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .assumptions import Assumption, assumptions
from .matching import Model, Tables, outside_model, scenario_tables
from .trials import Measured, Trial, measured

_WIDTH = 100
_VERDICTS = {True: "ok", False: "FAILED", None: "not tried"}
_REMARKS = {"drift_ppm": "the least that covers this board; another may need more"}


@dataclass(frozen=True)
class Findings:
    measured: Measured
    assumptions: list[Assumption]
    outside_model: list[str]
    scenario: Tables

    @property
    def has_failed(self) -> bool:
        return not all(each.holds for each in self.assumptions)


def findings_of(trials: Sequence[Trial], model: Model) -> Findings:
    board = measured(trials)
    return Findings(board, assumptions(trials), outside_model(board, trials, model), scenario_tables(board, model))


def as_toml(findings: Findings) -> str:
    comments = [*_figures(findings.measured), "", "What the firmware assumes:"]
    for each in findings.assumptions:
        comments.append(f"  {_VERDICTS[each.holds]:<10}{each.text}{': ' + each.seen if each.seen else ''}")
    if findings.has_failed:
        comments.append("Do not deploy on this board as it is. Try another USB cable, then MicroPython 1.29.")
    comments.append("")
    if findings.outside_model:
        comments.append("Outside the emulator's model:")
        for text in findings.outside_model:
            comments += textwrap.wrap(text, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
    elif not findings.has_failed:
        comments.append("All that was measured is within the emulator's model.")
    comments.append("Put these lines in the scenario. Where it has the table already, put them in that table.")
    lines = [f"# {comment}".rstrip() for comment in comments]
    for name, table in findings.scenario.items():
        lines += ["", f"[{name}]"]
        for key, value in table.items():
            lines.append(f"{key} = {json.dumps(value)}" + (f"   # {_REMARKS[key]}" if key in _REMARKS else ""))
    return "\n".join(lines)


def _figures(board: Measured) -> Iterator[str]:
    yield f"{board.machine!r} at {board.cpu_mhz} MHz:"
    if board.work_ms is not None:
        yield f"  workload     {board.work_ms:,.0f} ms"
    if board.boot_ms is not None:
        yield f"  boot         {board.boot_ms:,.0f} ms, from the wake until the node firmware is loaded"
    for kind, sleep in ("light sleep", board.light), ("deep sleep", board.deep):
        if sleep:
            noise = "" if sleep.noise_ppm is None else f", noise {sleep.noise_ppm:,} ppm over {sleep.sleeps} sleeps"
            rate = f"{abs(sleep.rate_ppm):,} ppm {'fast' if sleep.rate_ppm > 0 else 'slow'}"
            yield f"  {kind:<13}{rate}{noise}; the radio then starts in {sleep.radio_start_ms:.0f} ms"
    if acks := board.acks:
        times = f", half within {acks.median_ms:.0f} ms and 95% within {acks.p95_ms:.0f} ms" if acks.answered else ""
        yield f"  acks         {acks.answered} of {acks.sent}{times}"
