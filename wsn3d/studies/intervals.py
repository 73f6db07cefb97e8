"""Means over seeds, with their confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit


class Mean(NamedTuple):
    """Figures that the sample is too small for are None."""

    mean: float | None
    ci95_low: float | None
    ci95_high: float | None
    least: float | None
    most: float | None


def mean_of(values: Sequence[float]) -> Mean:
    """The interval is Student's, since sweeps have few seeds."""
    if not values:
        return Mean(None, None, None, None, None)
    mean, count = float(np.mean(values)), len(values)
    if count == 1:
        return Mean(mean, None, None, values[0], values[0])
    half = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count))
    return Mean(mean, mean - half, mean + half, min(values), max(values))
