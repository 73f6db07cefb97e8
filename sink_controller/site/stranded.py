"""Why a node has no path to a sink, and what would give it one."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .build import antennas_of
from .crs import Floats
from .links import holes_block, judge
from .sight import Antennas, Ints
from .site import USABLE_PDR, Site

TALLEST_MAST_M = 100
_MOST_TRIALS = 20_000  # pairs whose mast is searched for, over all nodes


@dataclass(frozen=True)
class Stranded:
    id: str
    cause: Literal["range", "ground", "unknown-ground", "survey"]
    # The point with a path to a sink that the mast would reach; without a mast, the nearest such point.
    peer: str
    distance_m: float
    mast_m: float | None = None  # this node's antenna height that makes that link
    cured_with: str | None = None  # a node that it has a path to, and whose own cure is the easiest of their group

    @property
    def reason(self) -> str:
        peer = f"{self.peer}, {self.distance_m:,.0f} m away"
        if self.cause == "survey":
            text = f"no usable surveyed link leads to a sink; the nearest point that has a path is {peer}"
        elif self.mast_m is not None:
            text = f"a mast of {self.mast_m:g} m would link it to {peer}"
        elif self.cause == "range":
            text = f"no mast helps; the nearest point that has a path is {peer}, so add relays, or a sink beside it"
        elif self.cause == "unknown-ground":
            text = f'the terrain has no data on the way to {peer}; fill it, or set terrain.no_data = "clear"'
        else:
            text = f"no mast up to {TALLEST_MAST_M} m clears the way to {peer}; add a relay"
        return text + (f" (curing {self.cured_with} cures it too)" if self.cured_with else "")


def stranded(site: Site) -> list[Stranded]:
    """The unreachable nodes of a site that has a sink."""
    lost = np.flatnonzero(~site.reachable)
    if not len(lost):
        return []
    found = np.setdiff1d(np.arange(len(site.ids)), lost)
    antennas, radio = antennas_of(site), site.scenario.radio
    places = np.stack([site.x_m, site.y_m], axis=1)
    tried = min(len(found), max(4, _MOST_TRIALS // len(lost)))
    peers = found[KDTree(places[found]).query(places[lost], k=list(range(1, tried + 1)))[1]]
    nodes = np.repeat(lost, tried).reshape(peers.shape)
    distance_m = antennas.distance_m(nodes, peers)
    mast_m, holed, weak = np.full(peers.shape, np.inf), np.zeros(peers.shape, bool), np.zeros(peers.shape, bool)
    if radio.links is None and (near := antennas.level_m(nodes, peers) <= radio.range_m).any():
        mast_m[near], holed[near], weak[near] = _masts(site, nodes[near], peers[near])
    in_range = (distance_m <= radio.range_m) & ~weak
    best = np.where(np.isfinite(mast_m).any(axis=1), mast_m.argmin(axis=1), distance_m.argmin(axis=1))
    rows = np.arange(len(lost))
    easiest: dict[int, int] = {}
    for row in np.lexsort((distance_m[rows, best], mast_m[rows, best])):
        easiest.setdefault(site.island[lost[row]], lost[row])
    results = []
    for row, (node, at) in enumerate(zip(lost, best, strict=True)):
        mast = float(mast_m[row, at]) if math.isfinite(mast_m[row, at]) else None
        cause: Literal["range", "ground", "unknown-ground", "survey"] = "ground"
        if radio.links is not None:
            cause = "survey"
        elif not in_range[row].any():
            cause = "range"
        elif holed[row, in_range[row]].all():
            cause = "unknown-ground"
        leader = easiest[site.island[node]]
        cured_with = site.ids[leader] if leader != node else None
        results.append(
            Stranded(site.ids[node], cause, site.ids[peers[row, at]], float(distance_m[row, at]), mast, cured_with)
        )
    return results


def _masts(site: Site, nodes: Ints, peers: Ints) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
    """For each pair: the lowest mast, in whole decimetres, that links it (or infinity); whether unknown ground
    stands in the way; and whether the signal is too weak even with no ground in the way."""
    scenario, count, antennas = site.scenario, len(nodes), antennas_of(site)
    both = np.concatenate([nodes, peers])
    ids, a = [site.ids[point] for point in both], np.arange(count)

    def linked(decimetres: Ints) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        top_m = np.concatenate([site.ground_m[nodes] + decimetres / 10, antennas.top_m[peers]])
        pdr, _, unknown = judge(
            scenario, Antennas(site.terrain, site.x_m[both], site.y_m[both], top_m), ids, a, a + count
        )
        return pdr >= USABLE_PDR, unknown & holes_block(scenario)

    # The range is measured between the antennas, so it bounds the mast from both sides.
    slack_m = np.sqrt(np.maximum(scenario.radio.range_m**2 - antennas.level_m(nodes, peers) ** 2, 0))
    level_with_m = antennas.top_m[peers] - site.ground_m[nodes]
    low = np.ceil(10 * np.maximum(site.antenna_m[nodes], level_with_m - slack_m)).astype(np.int64)
    high = np.floor(10 * np.minimum(TALLEST_MAST_M, level_with_m + slack_m)).astype(np.int64)
    possible, holed = linked(high)
    possible &= ~holed & (low <= high)
    while (open_ := possible & (low < high)).any():
        middle = (low + high) // 2
        works = linked(middle)[0]
        low, high = np.where(open_ & ~works, middle + 1, low), np.where(open_ & works, middle, high)
    aloft = Antennas(None, site.x_m[both], site.y_m[both], antennas.top_m[both] + 1e4)
    return np.where(possible, high / 10, np.inf), holed, judge(scenario, aloft, ids, a, a + count)[0] < USABLE_PDR
