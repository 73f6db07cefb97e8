"""A site: the points of a network, on their ground, and the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from .scenario import Scenario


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

    def distance_m(self, a: int, b: int) -> float:
        rise_m = self.ground_m[a] + self.antenna_m[a] - self.ground_m[b] - self.antenna_m[b]
        return float(np.linalg.norm([self.x_m[a] - self.x_m[b], self.y_m[a] - self.y_m[b], rise_m]))
