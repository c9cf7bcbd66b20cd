"""The grid points of a box."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from .box import Box, Dirichlet, Side


@dataclass(frozen=True)
class Axis:
    """Equally spaced points. A Dirichlet side is a point; a wall lies half a cell outside one."""

    first: float
    spacing: float
    size: int
    periodic: bool
    interval: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def between(cls, interval: tuple[float, float], cells: int, sides: tuple[Side, Side]) -> Axis:
        lower, upper = interval
        if sides[0] == "periodic":
            return cls(lower, (upper - lower) / cells, cells, True, interval)
        margins = [0.0 if isinstance(side, Dirichlet) else 0.5 for side in sides]
        size = cells + (0.0 in margins)
        spacing = (upper - lower) / (size - 1 + sum(margins))
        return cls(lower + margins[0] * spacing, spacing, size, False, interval)

    @property
    def points(self) -> Array:
        return self.position(np.arange(self.size))

    def position(self, index: Array) -> Array:
        return self.first + self.spacing * self.inside(index)

    def inside(self, index: Array) -> Array:
        """The grid index that stands in for one beyond the ends."""
        return index % self.size if self.periodic else np.clip(index, 0, self.size - 1)

    def locate(self, position: Array) -> Array:
        """The fractional index of a position."""
        return (position - self.first) / self.spacing


@dataclass(frozen=True)
class Mesh:
    """The points in space and time. A stationary problem has one step and no horizon."""

    cells: tuple[int, ...]
    axes: tuple[Axis, ...]
    steps: int
    horizon: float | None

    @classmethod
    def of(cls, box: Box, cells: Sequence[int], steps: int, horizon: float | None) -> Mesh:
        axes = tuple(map(Axis.between, box.intervals, cells, box.sides))
        return cls(tuple(cells), axes, 1 if horizon is None else steps, horizon)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def stationary(self) -> bool:
        return self.horizon is None

    @property
    def unknowns(self) -> int:
        return 2 * self.steps * math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @property
    def inverse_dt(self) -> float:
        return 0.0 if self.horizon is None else self.steps / self.horizon

    @property
    def times(self) -> Array:
        return np.arange(self.steps + 1) * (self.horizon or 0.0) / self.steps

    def coordinates(self, indices: Sequence[Array]) -> Array:
        """The argument x of the user's functions on a block of indices: shape (dim, *block)."""
        lines = [axis.position(index) for axis, index in zip(self.axes, indices, strict=True)]
        return stacked_grid(lines)

    def count_rooms(self, obstacle: Callable[[Array], Array]) -> int:
        """The number of parts between which no agent can pass."""
        from scipy.sparse import coo_array, csgraph

        is_open = ~obstacle(self.coordinates([np.arange(n) for n in self.shape])).ravel()
        here = np.arange(is_open.size).reshape(self.shape)
        ahead = [
            here.take(axis.inside(np.arange(axis.size) + 1), k) for k, axis in enumerate(self.axes)
        ]
        first, second = np.tile(here.ravel(), self.dim), np.ravel(ahead)
        links = coo_array((is_open[first] & is_open[second], (first, second)))
        links.eliminate_zeros()
        return len(np.unique(csgraph.connected_components(links, directed=False)[1][is_open]))

    def __str__(self) -> str:
        space = "x".join(map(str, self.cells))
        return space if self.stationary else f"{space} x {self.steps}"


def stacked_grid(lines: Sequence[Array]) -> Array:
    """All combinations of the lines' values, each component in Fortran order and read-only."""
    reverse = np.array(np.meshgrid(*lines[::-1], indexing="ij")[::-1], dtype=float)
    grid = reverse.transpose(0, *range(len(lines), 0, -1))
    grid.flags.writeable = False
    return grid
