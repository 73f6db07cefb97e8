"""Whether nodes on mains make a life endless."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..site.site import Site
from .feasibility import largest_demand
from .polling import reporters
from .problem import Problem

ENDLESS = "the nodes on mains meet K by themselves, so the life has no end"


def is_endless(site: Site, problem: Problem) -> bool:
    """Whether K can still be met once every battery is flat. The planner's figures for such a life mean nothing."""
    if not (site.on_mains.any() and problem.readings):
        return False
    if ((problem.must_sense | reporters(problem)) & ~site.on_mains).any():
        return False
    flat = replace(problem, energy_j=np.where(site.on_mains, problem.energy_j, 0))
    return largest_demand(flat) is flat


def require_end(site: Site, problem: Problem) -> None:
    if is_endless(site, problem):
        raise InputError(
            f"{site.scenario.path}: {ENDLESS}. Emulate a part of it with `wsn3d run --days N`, or put a node that K "
            "needs on a battery."
        )
