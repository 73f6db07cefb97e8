"""A site from whatever a user gives for a scenario: a file, its tables as a dict, or a site that is built already."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sink_controller.site.build import build_site
from sink_controller.site.scenario import load_scenario, scenario_from
from sink_controller.site.site import Site

ScenarioLike = Site | Mapping[str, Any] | str | os.PathLike[str]


def site_of(scenario: ScenarioLike, overrides: Sequence[str] = ()) -> Site:
    if isinstance(scenario, Site):
        return scenario
    if isinstance(scenario, Mapping):
        return build_site(scenario_from(dict(scenario)))
    return build_site(load_scenario(Path(scenario), overrides))
