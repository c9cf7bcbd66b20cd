"""What the coordinates along one axis show: their order, their spacing and their range."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from .axis_names import is_named
from .request import Interval
from .stored import StoredAxis

# Coordinates that were printed with few digits may be off by this share of their spacing.
ROUNDING = 0.25


def is_monotonic(points: Array) -> bool:
    gaps = np.diff(points)
    return bool((gaps > 0).all() or (gaps < 0).all())


def is_numbering(points: Array) -> bool:
    """Whether these are the whole numbers from 0 or from 1, in any order."""
    first = points.min()
    return first in (0, 1) and np.array_equal(np.sort(points), first + np.arange(len(points)))


def positions_of(axis: StoredAxis) -> Array | None:
    """The axis's points, unless they only number the values of an axis that has no name."""
    if axis.points is None or len(axis.points) < 2:
        return None
    if not (is_named(axis.name) or axis.letter) and is_numbering(axis.points):
        return None
    return axis.points


def lie_at(points: Array, others: Array, share: float = ROUNDING) -> bool:
    """Whether each point is within this share of the spacing from its own one of `others`."""
    return bool((np.abs(points - others) <= share * np.gradient(others)).all())


def is_even(points: Array) -> bool:
    """Whether the points rise in equal steps."""
    return lie_at(points, np.linspace(points[0], points[-1], len(points)))


def spans(points: Array, interval: Interval) -> bool:
    """Whether the points end at most a step short of each bound, and half a step beyond it."""
    points = np.sort(points)
    gaps = np.diff(points)
    steps = np.maximum(gaps[[0, -1]], gaps.mean()) * (1 + ROUNDING / 2)
    shortfalls = np.array([points[0] - interval[0], interval[1] - points[-1]])
    return bool(((-steps / 2 <= shortfalls) & (shortfalls <= steps)).all())
