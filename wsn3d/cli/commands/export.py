import io
import sys
from pathlib import Path
from typing import Annotated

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
) -> None:
    """Write a network's readings as CSV, with times, ids and positions."""
    from ...report import export, folder, saving
    from ...report.words import counted

    choice = export.time_ms_of("--since", since), export.time_ms_of("--until", until), nodes or ()
    with folder.Folder(path).stored_run() as run:
        if out is None:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", newline="")
            export.write_readings(run, sys.stdout, *choice)
            return
        target = saving.target_of(out, "readings.csv")
        with saving.replacing(target, ",".join(export.LEADING)) as file:
            count = export.write_readings(run, file, *choice)
    note(f"Wrote {counted(count, 'reading')} to {target}")
