"""Find the peaks and dips of a function that are too narrow for a grid.

The function is sampled finely along lines of the grid. A morphological opening, which leaves slopes
and single leaps alone, isolates what is narrow. The grid misjudges such a feature if its sum over
the grid points is far from its integral. All positions and widths here are in cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..problem.mesh import Axis

# The grid sums a box of this many cells to within a quarter, so wider features are left alone.
WIDE = 4
# The error in a feature's size that counts, and the width below which a good sum is only luck.
TOLERANCE, THIN = 0.3, 0.5
# A feature must be this share of the function's range, and this share of the range around it.
HEIGHT, PROMINENCE = 0.01, 0.4
MOST_CANDIDATES = 200
# Their multiples modulo 1 spread evenly, and are the same on every rank and in every run.
IRRATIONALS = np.sqrt([2.0, 3.0, 7.0, 11.0])
GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Feature:
    """`sign` is 1 for a peak and -1 for a dip. `sampled_share` is the sum over the integral."""

    axis: int
    position: Array
    sign: int
    width: float
    sampled_share: float
    at_end: bool


@dataclass(frozen=True)
class Scan:
    """A function of positions of shape (axes, points).

    samples, lattice: about how many points to try along each axis, and spread over space.
    time_axis: the number of the axis, if there is one, whose last point the scheme does not use.
    is_obstacle: peaks are walls, which need only be a cell thick to hold.
    """

    function: Callable[[Array], Array]
    axes: Sequence[Axis]
    samples: int
    lattice: int
    time_axis: int | None = None
    is_obstacle: bool = False

    def narrowest(self, signs: Sequence[int]) -> list[Feature]:
        """For each axis and sign, the narrowest feature that the grid misjudges."""
        spots = self._spots()
        found = []
        for k, axis in enumerate(self.axes):
            if axis.size > 1:
                index, on_grid = self._lines(k, spots)
                values = _finite(self._at(index))
                if np.ptp(values, axis=1).max() > 1e-9 * np.abs(values).max():
                    for sign in signs:
                        found += self._search(k, sign, index, on_grid, sign * values)
        return found

    def _position(self, index: Array) -> Array:
        position = np.empty(index.shape)
        for k, axis in enumerate(self.axes):
            inside = index[k] % axis.size if axis.periodic else index[k]
            position[k] = (axis.first + axis.spacing * inside).clip(*axis.interval)
        return position

    def _at(self, index: Array) -> Array:
        points = self._position(index.reshape(len(index), -1))
        return self.function(points).reshape(index.shape[1:])

    def _spots(self) -> Array:
        """The sharpest spots of a lattice over space. They are too small for lines to hit."""
        space = [k for k, a in enumerate(self.axes) if k != self.time_axis and a.size > 1]
        if len(space) < 2:
            return np.empty((len(self.axes), 0))
        room = (self.lattice / math.prod(self.axes[k].size for k in space)) ** (1 / len(space))
        step = 1 / int(room) if room >= 1 else math.ceil(1 / room)
        lines = [np.array([(axis.size - 1) // 2], float) for axis in self.axes]
        for k in space:
            line = np.arange(0, self.axes[k].size - 1 + step / 2, step)
            # Off the cells' faces, where two pieces of one shape may leave a crack of no width.
            lines[k] = np.where(np.abs(line % 1 - 0.5) < 1e-9, line + step * GOLDEN / 8, line)
        index = np.array(np.meshgrid(*lines, indexing="ij"))
        values = np.nan_to_num(self._at(index), posinf=0, neginf=0)
        above, below = np.full((2, *values.shape), np.inf)
        for k in space:
            for shift in (-2, 2):
                rise = values - np.roll(values, shift, k)
                np.minimum(above, rise, out=above)
                np.minimum(below, -rise, out=below)
        sharpness = np.maximum(above, below).ravel()
        spots = np.flatnonzero(sharpness > 0)
        spots = spots[np.argsort(-sharpness[spots], kind="stable")[:4]]
        return index.reshape(len(index), -1)[:, spots]

    def _lines(self, k: int, spots: Array) -> tuple[Array, Array]:
        """Points of shape (axes, lines, samples), and which samples are at grid points."""
        axis = self.axes[k]
        sizes = [1 if j == k else a.size - (j == self.time_axis) for j, a in enumerate(self.axes)]
        per_line = self.samples // axis.size
        per_cell = int(np.clip(per_line // math.prod(sizes), np.clip(per_line, 4, 16), 256))
        count = max(per_line // per_cell, 1)
        if count >= math.prod(sizes):
            starts = np.indices(sizes).reshape(len(sizes), -1)
        else:
            shares = (0.5 + np.outer(IRRATIONALS[: len(sizes)], np.arange(count))) % 1
            starts = np.floor(shares * np.reshape(sizes, (-1, 1)))
        starts = np.concatenate([starts, spots], axis=1)
        lower, upper = axis.locate(np.array(axis.interval)) * per_cell
        ticks = np.arange(
            min(math.ceil(lower + 0.6), 0), max(upper - 0.6, (axis.size - 1) * per_cell + 0.5)
        )
        on_grid = ticks % per_cell == 0
        # Each line is shifted differently, so that together they find what one would step over.
        jitter = (np.arange(1, starts.shape[1] + 1) * GOLDEN % 1 - 0.5)[:, None] * ~on_grid
        index = np.repeat(starts[..., None], len(ticks), axis=2)
        index[k] = (ticks + jitter) / per_cell
        return index, on_grid

    def _search(
        self, k: int, sign: int, index: Array, on_grid: Array, values: Array
    ) -> list[Feature]:
        """The narrowest misjudged peak of these values, if any."""
        axis = self.axes[k]
        per_cell = int(np.diff(np.flatnonzero(on_grid))[0])
        window = WIDE * per_cell + 1
        length = len(on_grid)
        margin = 2 * window
        columns = np.pad(np.arange(length), margin, "wrap" if axis.periodic else "reflect")
        padded = values[:, columns]
        ground = _running(np.maximum, _running(np.minimum, padded, window), window)
        inner = slice(window - 1, 1 - window)
        columns = columns[inner]
        padded = padded[:, inner]
        excess = padded - ground
        excess[:, [0, -1]] = 0.0
        least_height = HEIGHT * np.ptp(values)
        if not excess.max() > least_height:
            return []
        flat = excess.ravel()
        starts, stops = np.flatnonzero(np.diff(flat > 0)).reshape(-1, 2).T + 1
        line, first = np.divmod(starts, len(columns))
        first, last = first - window - 2, first + (stops - starts) - window - 3
        is_used = on_grid & ((np.arange(length) < length - 1) | (k != self.time_axis))
        height = np.maximum.reduceat(flat, starts)
        size = np.add.reduceat(flat, starts) / per_cell
        sampled_share = np.add.reduceat((excess * is_used[columns]).ravel(), starts) / size
        width = size / height
        is_wall = self.is_obstacle and sign > 0
        # A leap at the top of a slope leaves a tooth, which is neither a box nor very thin.
        is_tooth = (width > 0.8) & (width < 0.7 * (stops - starts) / per_cell)
        wrong = (np.abs(sampled_share - 1) > TOLERANCE * (1 + is_tooth)) | (width < THIN)
        wrong = width < 0.9 if is_wall else wrong
        # At an end it may be an ordinary leap or a steep slope, so only a gross error counts.
        at_end = ((first <= 0) | (last >= length - 1)) & (not axis.periodic)
        wrong = np.where(at_end, (sampled_share < 0.1) | (sampled_share > 3), wrong)
        wrong &= (height > least_height) & (last >= 0) & (first < length)
        width /= 1 + at_end
        runs = np.flatnonzero(wrong)
        for run in runs[np.argsort(width[runs], kind="stable")[:MOST_CANDIDATES]]:
            begin = starts[run] % len(columns)
            end = stops[run] % len(columns)
            around = padded[line[run], max(begin - per_cell, 0) : end + per_cell]
            if height[run] < PROMINENCE * np.ptp(around):
                continue
            tops = begin + np.flatnonzero(excess[line[run], begin:end] >= 0.99 * height[run])
            top = tops[len(tops) // 2]
            point = index[:, line[run], columns[top]]
            half = padded[line[run], top] - height[run] / 2
            if not self._is_rim(point, k, sign, half, at_end[run]):
                span = self._width(point, k, sign, half, width[run] + 2 / per_cell)
                position = self._position(point[:, None])[:, 0]
                return [Feature(k, position, sign, span, sampled_share[run], at_end[run])]
        return []

    def _is_rim(self, point: Array, k: int, sign: int, half: float, at_end: bool) -> bool:
        """Whether the line only grazes something wide, such as a disc or a turned square."""
        wide = 1.25 if self.is_obstacle and sign > 0 else 3
        shifts = np.array([1, 2, 4, 8])
        along = np.arange(-16, 17) / 4
        for j, other in enumerate(self.axes):
            if j != k and other.size > 1:
                index = np.tile(point.reshape(-1, 1, 1, 1), (1, 2, len(shifts), len(along)))
                index[j] += np.outer([-1, 1], shifts)[..., None]
                index[k] += along
                high = sign * self._at(index) > half
                # A narrow feature may go on at a slant, unless it runs along a side of the box.
                goes_on = high[..., np.abs(along) <= (not at_end)].any(axis=2)
                widens = goes_on[:, 0] & (high.sum(axis=2) >= 4 * wide).any(axis=1)
                if (widens & ~goes_on[::-1, :3].all(axis=1)).any():
                    return True
        return False

    def _width(self, point: Array, k: int, sign: int, half: float, reach: float) -> float:
        """The width at half height, which may be far below the spacing of the samples."""
        index = np.repeat(point[:, None], 1025, axis=1)
        index[k] += np.linspace(-reach, reach, 1025)
        low = np.r_[-1, np.flatnonzero(~(sign * self._at(index) > half)), 1025]
        after = np.searchsorted(low, 512)
        ends = index[k, [min(low[after - 1] + 1, 512), min(low[after], 1024)]]
        if not self.axes[k].periodic:
            ends = ends.clip(*self.axes[k].locate(np.array(self.axes[k].interval)))
        return max(float(ends[1] - ends[0]), reach / 512)


def _running(extreme: np.ufunc, values: Array, window: int) -> Array:
    """The extreme of each run of `window` values along the rows, found by doubling."""
    done = 1
    while done < window:
        step = min(done, window - done)
        values = extreme(values[:, :-step], values[:, step:])
        done = done + step
    return values


def _finite(values: Array) -> Array:
    """Off the grid a function may be undefined. There it keeps the value before, or the first."""
    good = np.isfinite(values)
    if good.all():
        return values
    latest = np.where(good, np.arange(values.shape[1]), good.argmax(axis=1)[:, None])
    values = np.take_along_axis(values, np.maximum.accumulate(latest, axis=1), axis=1)
    return np.nan_to_num(values, posinf=0, neginf=0)
