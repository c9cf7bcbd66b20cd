"""Find the stretch of each axis of the box that each value of a table stands for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..inputs.coordinates import ROUNDING, is_even, is_numbering, lie_at, spans
from ..inputs.stored import StoredAxis
from .mesh import Axis

# A value on the very face of a cell still lies in that cell.
IN_CELL = 0.5 + 1e-3


@dataclass(frozen=True, eq=False)
class Stretches:
    """Value i lies at points[i], and holds from faces[i] to faces[i + 1].

    On a periodic axis the faces span one period, which may begin anywhere.
    """

    points: Array
    faces: Array
    periodic: bool

    @classmethod
    def around(cls, points: Array, axis: Axis) -> Stretches:
        """Each value holds wherever it is the nearest."""
        lower, upper = axis.interval
        if axis.periodic:
            lower = (points[0] + points[-1] - (upper - lower)) / 2
            upper = lower + np.ptp(axis.interval)
        middles = (points[1:] + points[:-1]) / 2
        return cls(points, np.r_[lower, middles, upper].clip(lower, upper), axis.periodic)

    @classmethod
    def of(cls, axis: Axis) -> Stretches:
        return cls.around(axis.points, axis)

    def __len__(self) -> int:
        return len(self.points)

    def index_at(self, position: Array) -> Array:
        if self.periodic:
            position = self.faces[0] + (position - self.faces[0]) % np.ptp(self.faces)
        return np.searchsorted(self.faces[1:-1], position, side="right")

    def merged(self, starts: Array) -> Stretches:
        """With one value for each run of values that begins at one of these indices."""
        faces = np.r_[self.faces[starts], self.faces[-1]]
        return Stretches((faces[1:] + faces[:-1]) / 2, faces, self.periodic)


def placed(
    given: StoredAxis, size: int, axis: Axis, *, resample: bool, subject: str
) -> tuple[Stretches, list[str]]:
    """Where `size` values lie, and any warning. `subject` names their coordinates in that."""
    points = given.points
    usual = _resized(axis, size).points
    evenly = Stretches.around(usual, axis)
    if points is None or lie_at(points, usual, IN_CELL if size == axis.size else ROUNDING):
        return evenly, []
    if not resample and is_numbering(points):  # They are the indices of the grid's points.
        return evenly, []
    if not spans(points, axis.interval):
        lower, upper = axis.interval
        warning = (
            f"{subject} run from {points[0]:.8g} to {points[-1]:.8g}, and the box from {lower:g} "
            f"to {upper:g}. The data are moved and stretched to fill the box. Make the two agree, "
            "or leave the coordinates out."
        )
        if is_even(points) or not resample:
            return evenly, [warning]
        return Stretches.around(np.interp(points, points[[0, -1]], axis.interval), axis), [warning]
    faces = np.linspace(*axis.interval, size + 1)
    if not axis.periodic and (lie_at(points, faces[:-1]) or lie_at(points, faces[1:])):
        # Equal cells that fill the box are often known by a corner.
        stretches = Stretches((faces[1:] + faces[:-1]) / 2, faces, periodic=False)
    else:
        stretches = Stretches.around(points, axis)
    if resample:
        return stretches, []
    return stretches, [
        f"{subject} are not the grid's points, so the data are resampled by them. "
        "mfg.Data(..., resample=True) asks for that."
    ]


def _resized(axis: Axis, size: int) -> Axis:
    """The axis of the same box with another number of points."""
    if size == axis.size:
        return axis
    lower, upper = axis.interval
    spacing = (upper - lower) / (size + (upper - lower) / axis.spacing - axis.size)
    first = lower + (axis.first - lower) * spacing / axis.spacing
    return replace(axis, first=first, spacing=spacing, size=size)


def time_doubts(given: StoredAxis, times: Array, source: str) -> list[str]:
    """A warning if the source has times of its own, other than those that the user states."""
    points = given.points
    if points is None:
        return []
    if given.is_dated:
        if lie_at(np.interp(points, points[[0, -1]], times[[0, -1]]), times, 0.01):
            return []
        own = "dates that are spaced otherwise than"
    else:
        if lie_at(points, times, 0.01):
            return []
        own = f"times of its own, {_first_of(points)}, which are not"
    return [
        f"The {source} has {own} the times given to Data, {_first_of(times)}. Those given to Data "
        "are used. Make the two agree, or leave the coordinates out."
    ]


def _first_of(times: Array) -> str:
    return np.array2string(times, threshold=6, separator=", ", precision=4)
