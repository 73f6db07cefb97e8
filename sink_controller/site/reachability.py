"""Which nodes have a path to a sink. Callers differ only in the links that they allow.

Points are numbered as in `Site.ids`: nodes first, then sinks.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Ints = NDArray[np.int64]


class Reachability(NamedTuple):
    """By node."""

    hops: Ints  # to the nearest sink; 0 without a path
    sink: Ints  # that sink's number among the points; negative without a path

    @property
    def is_reachable(self) -> NDArray[np.bool_]:
        return self.hops > 0


def reachability(node_count: int, sink_count: int, a: Ints, b: Ints, *, one_way: bool = False) -> Reachability:
    """Over the links between the points `a` and `b`. With `one_way`, each link carries only from `a` to `b`."""
    from scipy.sparse.csgraph import dijkstra  # SciPy is slow to load, and `status` needs a site but not this

    if not sink_count:
        return Reachability(np.zeros(node_count, np.int64), np.full(node_count, -1))
    size = node_count + sink_count
    # The search starts at the sinks, so it walks one-way links backwards.
    graph = _graph(size, b, a) if one_way else _graph(size, a, b)
    sinks = np.arange(node_count, size)
    hops, _, sink = dijkstra(graph, one_way, sinks, return_predecessors=True, unweighted=True, min_only=True)
    hops = np.where(np.isfinite(hops), hops, 0)
    return Reachability(hops[:node_count].astype(np.int64), sink[:node_count].astype(np.int64))


def islands(size: int, a: Ints, b: Ints) -> Ints:
    """By point: a label that it shares with every point to which these two-way links give it a path."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(_graph(size, a, b), directed=False)[1], np.int64)


def _graph(size: int, rows: Ints, columns: Ints) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
