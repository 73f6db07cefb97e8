"""`wsn3d advise`"""

from typing import Annotated

import typer

from ..options import PLAN, Json, Out, Overrides, ScenarioPath
from ..output import print_json, progress, warn

PANEL = PLAN


def command(
    scenario: ScenarioPath,
    only: Annotated[
        list[str] | None, typer.Option("--only", metavar="A,B", help="Of move-sink, add-sink, relay and mast.")
    ] = None,
    raise_m: Annotated[float, typer.Option("--raise-m", metavar="M", help="The most that a mast may grow by.")] = 5,
    solves: Annotated[
        int | None,
        typer.Option("--solves", min=1, metavar="N", help="Candidates of each kind to solve in full. More is slower."),
    ] = None,
    overrides: Overrides = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find where a sink, one more relay or a taller mast gains most, and prove each by planning it."""
    import json

    from sink_controller.site.scenario import load_scenario

    from ...advice.proposals import OUTPUTS, SUMMARY, Adviser, chosen_kinds, describe
    from ...results import fresh_folder
    from ...studies.study import writing

    kinds, loaded = chosen_kinds(only or ()), load_scenario(scenario, overrides)
    adviser = Adviser(loaded, overrides or (), raise_m, solves)
    for warning in adviser.site.warnings:
        warn(warning)
    folder = fresh_folder(out, f"{loaded.name}-advice", OUTPUTS)
    with writing(folder):
        advice = adviser.advise(kinds, folder, progress) | {"out": str(folder)}
        (folder / SUMMARY).write_text(json.dumps(advice, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    if as_json:
        print_json(advice)
    else:
        print("\n".join(describe(advice)))
