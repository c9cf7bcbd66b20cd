"""Mass that sits on a state constraint. As a density it grows without bound with the grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..base.arrays import index_of
from .saved_result import Level, SavedResult, plain, spacing

# The points on a constraint hold a point mass if they ever have so many times the mass of the next
# ones, and at least this share of the final mass.
_JUMP, _LEAST_SHARE = 1.5, 1e-3


@dataclass(frozen=True)
class PointMass:
    """`index` is 0 or −1 along `axis`, and `masses` has one value for each time level."""

    axis: int
    index: int
    place: str
    masses: np.ndarray


# Finding them reads every time level, and every frame asks for them.
_FOUND: WeakKeyDictionary[SavedResult, list[PointMass]] = WeakKeyDictionary()


def point_masses(crowd: SavedResult) -> list[PointMass]:
    if crowd not in _FOUND:
        _FOUND[crowd] = _find(crowd)
    return _FOUND[crowd]


def _find(crowd: SavedResult) -> list[PointMass]:
    levels: Sequence[Level] = [None] if crowd.stationary else range(len(crowd.times))
    volume = math.prod(map(spacing, crowd.coordinates))
    found = []
    for j in (j for j, kind in enumerate(crowd.sides) if kind == "constraint"):
        axis = j // 2
        index = -(j % 2)
        part = (*[slice(None)] * axis, slice(-2, None) if index else slice(2))
        layers = np.array([crowd.field("m", level, part).filled(0) for level in levels])
        sums = np.moveaxis(layers, 1 + axis, 0).reshape(2, len(levels), -1).sum(axis=-1)
        on, beside = sums[::-1] if index else sums
        least = _LEAST_SHARE * crowd.field("m", levels[-1]).filled(0).sum()
        if ((on > _JUMP * beside) & (on > least)).any():
            place = f"{crowd.axes[axis]} = {plain(crowd.coordinates[axis][index])}"
            found.append(PointMass(axis, index, place, on * volume))
    return found


def without_point_masses(
    crowd: SavedResult, m: np.ma.MaskedArray, shown_axes: Sequence[int]
) -> np.ma.MaskedArray:
    m = m.copy()
    for point in point_masses(crowd):
        if point.axis in shown_axes:
            m[index_of(*[slice(None)] * shown_axes.index(point.axis), point.index)] = np.ma.masked
    return m


def describe_point_masses(crowd: SavedResult) -> list[str]:
    return [f"point mass {plain(p.masses[-1], 2)} at {p.place}" for p in point_masses(crowd)]
