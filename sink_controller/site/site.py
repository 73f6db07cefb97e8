"""A site: the points of a network, on their ground, and the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from .scenario import Scenario
    from .terrain import Terrain

# A weaker link is heard now and then, but no route is planned over it.
USABLE_PDR = 0.5


@dataclass(frozen=True, eq=False)
class Links:
    """Two-way links, each once with a < b, as indices into `Site.ids`. Sinks are not linked to each other."""

    a: NDArray[np.int64]
    b: NDArray[np.int64]
    distance_m: NDArray[np.float64]  # between the antennas, in 3D
    pdr: NDArray[np.float64]  # the share of frames that arrive, before `emulator.loss`
    rssi_dbm: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Site:
    """Points are numbered nodes first, then sinks. Positions are in metres."""

    scenario: "Scenario"
    ids: tuple[str, ...]
    x_m: NDArray[np.float64]
    y_m: NDArray[np.float64]
    ground_m: NDArray[np.float64]
    antenna_m: NDArray[np.float64]
    battery_j: NDArray[np.float64]  # nodes only
    can_sense: NDArray[np.bool_]  # nodes only; False for the role "relay"
    links: Links
    warnings: tuple[str, ...] = ()
    terrain: "Terrain | None" = None  # None is flat ground at height 0
    lon: NDArray[np.float64] | None = None  # WGS 84; None where the site's place on the earth is not known
    lat: NDArray[np.float64] | None = None
    crs: str | None = None  # of x_m and y_m, when it has an EPSG code

    @property
    def node_count(self) -> int:
        return len(self.battery_j)

    @property
    def node_ids(self) -> tuple[str, ...]:
        return self.ids[: self.node_count]

    @property
    def sink_ids(self) -> tuple[str, ...]:
        return self.ids[self.node_count :]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.ids)}

    @cached_property
    def group(self) -> NDArray[np.int64]:
        """By point: a label that those joined by any path of usable links share."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        usable = self.links.pdr >= USABLE_PDR
        graph = coo_array((usable[usable], (self.links.a[usable], self.links.b[usable])), (len(self.ids),) * 2)
        return np.asarray(connected_components(graph.tocsr(), directed=False)[1], np.int64)

    @cached_property
    def reachable(self) -> NDArray[np.bool_]:
        """By node: whether some path leads to a sink."""
        return np.isin(self.group[: self.node_count], self.group[self.node_count :])

    def distance_m(self, a: int, b: int) -> float:
        rise_m = self.ground_m[a] + self.antenna_m[a] - self.ground_m[b] - self.antenna_m[b]
        return float(np.linalg.norm([self.x_m[a] - self.x_m[b], self.y_m[a] - self.y_m[b], rise_m]))
