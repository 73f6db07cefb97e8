"""Which nodes are on mains.

The scenario's `nodes.mains` is the one list of them, and a positions file adds to it. Each keeps a finite `battery_j`
that always reads as full, so that nothing that handles energies meets an infinity.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..text import listing, quoted, suggestion
from .site import Site


def with_mains(site: Site, from_file: Sequence[str]) -> Site:
    scenario = site.scenario
    for name in scenario.nodes.mains:
        if name in site.sink_ids:
            raise InputError(
                f"{scenario.path}: nodes.mains lists {quoted(name)}, a sink, which has no battery anyway. Remove it."
            )
        if name not in site.index:
            raise InputError(
                f"{scenario.path}: nodes.mains lists {quoted(name)}, and no node has that id."
                + (suggestion(name, site.node_ids) or f" The ids are {listing(site.node_ids)}.")
            )
    if not (mains := tuple(dict.fromkeys([*scenario.nodes.mains, *from_file]))):
        return site
    nodes = scenario.nodes.model_copy(update={"mains": mains})
    site = replace(site, scenario=scenario.model_copy(update={"nodes": nodes}))
    # The planner weighs a cost against the node's energy, so none on mains may seem to have less than a battery.
    return replace(site, battery_j=np.where(site.on_mains, site.battery_j.max(), site.battery_j))
