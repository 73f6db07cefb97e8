"""`wsn3d compare`"""

from typing import Annotated

import typer

from ...studies.options import Strategies
from ..options import STUDY, Json, Out, Overrides, ScenarioPath
from ..output import note, print_json, progress, warn

PANEL = STUDY


def command(
    scenario: ScenarioPath,
    strategies: Strategies = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Let the paper's strategies hold each plan for a few rounds.")
    ] = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Plan one site's life under each strategy, and give one table and one plot."""
    import importlib.util

    from sink_controller.errors import InputError
    from sink_controller.site.scenario import load_scenario

    from ...results import fresh_folder
    from ...studies.cases import Sites
    from ...studies.compare import OUTPUTS, PLOT, TABLE, compare, jobs_for
    from ...studies.study import writing

    site = Sites().build(load_scenario(scenario, overrides))
    for warning in site.warnings:
        warn(warning)
    jobs = jobs_for(site, strategies or (), quick)
    folder = fresh_folder(out, f"{site.scenario.name}-compare", OUTPUTS)
    comparison = compare(site, jobs, progress)
    causes = [f"{name}: {result['cause']}" for name, result in comparison.results.items() if "cause" in result]
    if len(causes) == len(jobs):
        raise InputError("\n".join(causes))
    for cause in causes:
        warn(cause)
    if as_json:
        print_json(comparison.summary() | {"out": str(folder)})
    else:
        print(comparison.describe())
    with writing(folder):
        comparison.save(folder)
        if importlib.util.find_spec("matplotlib") is None:
            warn("the plot needs matplotlib, which the extra wsn3d[plots] brings.")
            note(f"Wrote {folder / TABLE}")
            return
        from ...studies.compare_plot import draw_comparison

        draw_comparison(comparison, folder / PLOT)
    note(f"Wrote {TABLE} and {PLOT} in {folder}")
