import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from ..options import LOOK, Folder
from ..output import note

PANEL = LOOK


def command(
    path: Folder,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A file, or a folder for readings.csv. By default, stdout.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From this time on; ISO 8601, UTC.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Before this time.")] = None,
    nodes: Annotated[list[str] | None, typer.Option("--node", metavar="ID", help="Only this node; repeatable.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Add the uncalibrated values.")] = False,
    recalibrate: Annotated[
        Path | None, typer.Option(metavar="SCENARIO", help="Apply this scenario's curves to the stored raw values.")
    ] = None,
    curves: Annotated[bool, typer.Option("--curves", help="Write the points of the curves, not readings.")] = False,
) -> None:
    """Write a network's readings as CSV, with times, ids and positions."""
    from sink_controller.site.scenario import load_scenario
    from sink_controller.text import listing

    from ...report import export, folder
    from ...report.words import counted

    choice = export.time_ms_of("--since", since), export.time_ms_of("--until", until), nodes or ()
    scenario = load_scenario(recalibrate) if recalibrate else None
    with folder.Folder(path).stored_run() as run:
        if curves:
            with _output(out, "curves.csv", export.CURVE_HEADINGS) as (file, target):
                wrote = counted(export.write_curves(run, file, scenario), "curve")
        else:
            with _output(out, "readings.csv", export.LEADING) as (file, target):
                written = export.write_readings(run, file, *choice, raw, scenario)
            wrote = counted(written.readings, "reading")
            if written.without_raw:
                count = counted(written.without_raw, "reading")
                note(f"An earlier wsn3d kept no raw values of {count}, whose values are as stored.")
            if scenario and (lacking := export.nodes_without_curve(run, scenario)):
                note(f"{recalibrate} lacks a curve that node {listing(lacking)} had. Those values are as stored.")
            if scenario and (others := export.values_of_other_drivers(run, scenario)):
                names = listing(dict.fromkeys(name for own in others.values() for name in own))
                note(
                    f"{recalibrate} gives {names} another driver or raw unit than node {listing(others)} had, so its "
                    "curves do not fit. Those values are as stored. To correct them, give the old driver."
                )
    if target:
        note(f"Wrote {wrote} to {target}")


@contextmanager
def _output(out: Path | None, name: str, headings: Sequence[str]) -> Iterator[tuple[TextIO, Path | None]]:
    """The stream, and its path unless it is stdout."""
    from ...report import saving

    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout, None
    else:
        target = saving.target_of(out, name)
        with saving.replacing(target, ",".join(headings)) as file:
            yield file, target
