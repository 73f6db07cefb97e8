"""Walk many straight lines over the ground at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .crs import Floats
from .terrain import Heights, Terrain, interpolate

Ints = NDArray[np.int64]
# From the share of the way along each line, how far the ground rises above the line there, and the lines' numbers.
Score = Callable[[Floats, Floats, Ints], Floats]

# Air bends radio waves round the earth as if it were a third larger.
RADIO_EARTH_RADIUS_M = 6_371_000 * 4 / 3
# Ground up to this far above a line of sight counts as rounding error, and does not block it.
GRAZE_M = 0.005
_CHUNK_SAMPLES = 2**16  # small enough to stay in the processor's cache
_EVEN_SHARES = np.arange(1, 16) / 16


@dataclass(frozen=True, eq=False)
class Antennas:
    """Points over a terrain, or with None over flat ground."""

    terrain: Terrain | None
    x_m: Floats
    y_m: Floats
    top_m: Floats  # the antenna's altitude

    def level_m(self, a: Ints, b: Ints) -> Floats:
        return np.hypot(self.x_m[a] - self.x_m[b], self.y_m[a] - self.y_m[b])

    def distance_m(self, a: Ints, b: Ints) -> Floats:
        return np.hypot(self.level_m(a, b), self.top_m[a] - self.top_m[b])

    def worst(self, a: Ints, b: Ints, score: Score | None = None) -> tuple[Floats, NDArray[np.bool_]]:
        """For each line: the greatest score over known ground, and whether it crosses unknown ground.

        Without a score, that is how far the ground rises above the line, in metres.
        """
        worst, unknown = np.full(len(a), -np.inf), np.zeros(len(a), bool)
        start_m, climb_m = self.top_m[a], self.top_m[b] - self.top_m[a]
        bulge_m = self.level_m(a, b) ** 2 / (2 * RADIO_EARTH_RADIUS_M)
        for lines, share, ground_m in self._samples(a, b):
            rise_m = ground_m - start_m[lines, None]
            rise_m += share * (bulge_m[lines, None] * (1 - share) - climb_m[lines, None])
            scores = rise_m if score is None else score(share, rise_m, lines)
            highest = scores.max(axis=1)
            if (holed := np.isnan(highest)).any():
                unknown[lines[holed]] = True
                highest[holed] = np.fmax.reduce(scores[holed], axis=1)
            worst[lines] = np.fmax(worst[lines], highest)
        return worst, unknown

    def _samples(self, a: Ints, b: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Interpolated ground bends only along the grid's rows and columns, so every crossing of one is sampled.

        A few even steps besides catch the bulge of the earth, and the twist within one large cell.
        """
        column, row = self.terrain.cells(self.x_m, self.y_m) if self.terrain else (self.x_m, self.y_m)
        per_chunk = _CHUNK_SAMPLES // len(_EVEN_SHARES)
        for first in range(0, len(a), per_chunk):
            lines = np.arange(first, min(first + per_chunk, len(a)))
            share = np.broadcast_to(_EVEN_SHARES, (len(lines), len(_EVEN_SHARES)))
            if self.terrain is None:
                yield lines, share, np.zeros(share.shape)
            else:
                at = (
                    each[a[lines], None] + share * (each[b[lines]] - each[a[lines]])[:, None] for each in (column, row)
                )
                yield lines, share, interpolate(self.terrain.heights_m, *at)
        if self.terrain is not None:
            heights = self.terrain.heights_m
            yield from _crossings(heights, 1, column[a], column[b], row[a], row[b])
            yield from _crossings(heights, 0, row[a], row[b], column[a], column[b])


def _crossings(
    heights: Heights, axis: int, start: Floats, end: Floats, other_start: Floats, other_end: Floats
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The ground where lines pass whole values of one axis, strictly between their ends."""
    size, other_size = heights.shape[axis], heights.shape[1 - axis]
    stride, other_stride = (1, heights.shape[1]) if axis else (heights.shape[1], 1)
    flat = heights.reshape(-1)
    first = np.maximum(np.floor(np.minimum(start, end) + 1e-3) + 1, 0).astype(np.intp)
    count = np.minimum(np.ceil(np.maximum(start, end) - 1e-3), size).astype(np.intp) - first
    # Lines of like length share a chunk; the shorter ones repeat their last sample.
    order = np.argsort(-count, kind="stable")[: np.count_nonzero(count > 0)]
    done = 0
    while done < len(order):
        width = int(count[order[done]])
        lines = order[done : done + max(1, _CHUNK_SAMPLES // width)]
        done += len(lines)
        whole = first[lines, None] + np.minimum(np.arange(width), count[lines, None] - 1)
        share = (whole - start[lines, None]) / (end[lines] - start[lines])[:, None]
        other = other_start[lines, None] + share * (other_end[lines] - other_start[lines])[:, None]
        np.clip(other, 0, other_size - 1, out=other)
        below = np.minimum(other.astype(np.intp), max(other_size - 2, 0))
        other -= below
        cell = whole * stride + below * other_stride
        near, far = flat.take(cell), flat.take(cell + other_stride, mode="clip")
        ground_m = near + other * (far - near)
        if (beside_hole := np.isnan(ground_m)).any():
            ground_m[beside_hole] = np.where(other <= 0.5, near, far)[beside_hole]
        yield lines, share, ground_m
