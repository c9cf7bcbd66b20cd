"""The grid points of a box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Array
from .box import CONSTRAINT, PERIODIC, Box, Dirichlet, Side
from .time_grid import TimeGrid


@dataclass(frozen=True)
class Axis:
    """Equally spaced points.

    A Dirichlet side or a state constraint is a point, and a wall lies half a cell outside one.
    """

    first: float
    spacing: float
    size: int
    periodic: bool
    interval: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def between(cls, interval: tuple[float, float], cells: int, sides: tuple[Side, Side]) -> Axis:
        lower, upper = interval
        if sides[0] == PERIODIC:
            return cls(lower, (upper - lower) / cells, cells, True, interval)
        margins = [0.0 if isinstance(s, Dirichlet) or s == CONSTRAINT else 0.5 for s in sides]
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
    """The points in space and time. `order` is that of the differences in space.

    is_for_estimate: it only measures the defect of a solution on another mesh.
    """

    cells: tuple[int, ...]
    axes: tuple[Axis, ...]
    time: TimeGrid
    order: int = 1
    names: tuple[str, ...] = field(default=(), compare=False)
    is_for_estimate: bool = False

    @classmethod
    def of(
        cls, box: Box, cells: Sequence[int], steps: int, horizon: float | None, order: int = 1
    ) -> Mesh:
        axes = tuple(map(Axis.between, box.intervals, cells, box.sides))
        time = TimeGrid() if horizon is None else TimeGrid(horizon, steps, order)
        return cls(tuple(cells), axes, time, order, box.axis_names)

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def steps(self) -> int:
        return self.time.steps

    @property
    def horizon(self) -> float | None:
        return self.time.horizon

    @property
    def stationary(self) -> bool:
        return self.horizon is None

    @property
    def unknowns(self) -> int:
        """Those of one population."""
        return 2 * self.time.nodes * math.prod(self.shape)

    @property
    def averages_leaps(self) -> bool:
        """Whether data with a leap count by their share of a cell. The paper takes points."""
        return self.order == 2 or self.is_for_estimate

    @property
    def halo(self) -> int:
        """The flux into a point needs slopes `order` points away, and those reach as far again."""
        return 2 * self.order

    @property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @property
    def inverse_dt(self) -> float:
        """One over the mean weight of a time node; zero if there is no time."""
        return 0.0 if self.horizon is None else self.time.nodes / self.horizon

    @property
    def times(self) -> Array:
        return self.time.levels

    def lattice(self, most: int) -> Array:
        """At most so many points, evenly spread, as a list of shape (dim, points)."""
        side = int(most ** (1 / self.dim))
        lines = [np.unique(np.linspace(0, n - 1, min(n, side)).astype(int)) for n in self.shape]
        return self.coordinates(lines).reshape(self.dim, -1)

    def coordinates(self, indices: Sequence[Array]) -> Array:
        """The argument x of the user's functions on a block of indices: shape (dim, *block)."""
        lines = [axis.position(index) for axis, index in zip(self.axes, indices, strict=True)]
        return stacked_grid(lines)

    def __str__(self) -> str:
        space = "x".join(map(str, self.cells))
        return space if self.stationary else f"{space} x {self.steps}"


def stacked_grid(lines: Sequence[Array]) -> Array:
    """All combinations of the lines' values, each component in Fortran order and read-only."""
    reverse = np.array(np.meshgrid(*lines[::-1], indexing="ij")[::-1], dtype=float)
    grid = reverse.transpose(0, *range(len(lines), 0, -1))
    grid.flags.writeable = False
    return grid
