"""`wsn3d check`"""

from pathlib import Path
from typing import Annotated

import typer

from ..options import PLAN, Json, Overrides, ScenarioPath
from ..output import note, print_json, progress, warn

PANEL = PLAN


def command(
    path: ScenarioPath,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write a map, a GeoJSON and a table of nodes there.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the links, the nodes that are cut off and why, the longest possible life and what limits it."""
    from sink_controller.site.chip_check import require_named_chip_fits
    from sink_controller.site.scenario import load_scenario

    scenario = load_scenario(path, overrides)
    scenario.require_sinks()
    require_named_chip_fits(scenario)

    from sink_controller.site.build import build_site

    from ...check import files, findings, summary

    if out is not None:
        files.require_free(out)
    with progress("Finding the links, then the bound", 2) as done:
        site = build_site(scenario)
        done(1)
        found = findings.examine(site)
    written, doubts = files.write_files(found, out) if out is not None else ([], [])
    for warning in [*found.warnings, *doubts]:
        warn(warning)
    if as_json:
        print_json(findings.as_json(found))
    else:
        print(summary.summary(found))
    if written:
        note(f"Wrote {', '.join(map(str, written))}")
