"""The box as a sampled agent meets it: fields between the grid points, walls and openings."""

from __future__ import annotations

import itertools

import numpy as np

from ..base.arrays import Array
from ..problem.box import Dirichlet, Exit, Side, Sides
from ..problem.mesh import Mesh
from ..problem.sampling import sampled

INSIDE = -1


class Terrain:
    """Positions have the shape (dim, agents). Side 2k is the lower one of axis k, 2k + 1 its upper.

    An obstacle fills the cell around each of its points. The points of obstacles and of Dirichlet
    sides are not `free`: the solution says nothing of how agents move there.
    """

    def __init__(self, mesh: Mesh, sides: Sides, obstacle: Array | None) -> None:
        self.axes = mesh.axes
        self.shape = mesh.shape
        self.obstacle = obstacle
        self.points = mesh.coordinates([np.arange(n) for n in mesh.shape])
        self.solid = np.zeros(mesh.shape, bool) if obstacle is None else obstacle
        self.free = ~self.solid
        for j, side in enumerate(itertools.chain(*sides)):
            if isinstance(side, Dirichlet):
                np.moveaxis(self.free, j // 2, 0)[-(j % 2)] = False

    def _cells(self, x: Array) -> tuple[Array, ...]:
        pairs = zip(self.axes, x, strict=True)
        return tuple(axis.inside(np.rint(axis.locate(at)).astype(int)) for axis, at in pairs)

    def scattered(self, cells: tuple[Array, ...], random: np.random.Generator) -> Array:
        """A position drawn evenly from the part of each cell that lies in the box."""
        x = []
        for axis, index in zip(self.axes, cells, strict=True):
            ends = axis.position(index) + axis.spacing * np.array([[-0.5], [0.5]])
            low, high = axis.interval
            at = random.uniform(*(ends if axis.periodic else ends.clip(low, high)))
            x.append(low + (at - low) % (high - low) if axis.periodic else at)
        return np.array(x)

    def interpolated(self, fields: Array, x: Array, known: Array) -> Array:
        """Multilinear values of fields [field, *point], from the `known` points around x."""
        corners = []
        for axis, at in zip(self.axes, x, strict=True):
            below, share = np.divmod(axis.locate(at), 1.0)
            below = below.astype(int)
            corners.append([(axis.inside(below), 1 - share), (axis.inside(below + 1), share)])
        table = fields.reshape(len(fields), -1)
        total = 0.0
        weights = 0.0
        for corner in itertools.product(*corners):
            index, shares = zip(*corner, strict=True)
            flat = np.ravel_multi_index(index, self.shape)
            weight = np.prod(shares, axis=0) * known.ravel()[flat]
            total = total + np.where(weight > 0, table[:, flat], 0.0) * weight
            weights = weights + weight
        return total / np.maximum(weights, np.finfo(float).tiny)

    def is_open(self, side: Side, j: int, x: Array) -> Array:
        """Whether agents can leave through side j at the points that are nearest to x."""
        if not isinstance(side, Dirichlet | Exit) or not x.size:
            return np.zeros(x.shape[1:], bool)
        x = self.on_side(j, x)
        where = side.where if isinstance(side, Exit) and side.where else 1
        return sampled(where, x, "`where` of an exit", "mask") & ~self.solid[self._cells(x)]

    def on_side(self, j: int, x: Array) -> Array:
        x = x.copy()
        x[j // 2] = self.axes[j // 2].interval[j % 2]
        return x

    def can_pass(self, sides: Sides, j: int) -> Array:
        """The grid points from which the next one towards side j can be reached, or an opening."""
        k, end = divmod(j, 2)
        passable = np.roll(~self.solid, 1 - 2 * end, k)
        if not self.axes[k].periodic:
            layer = self.points.take([-end], 1 + k)
            is_open = self.is_open(sides[k][end], j, layer)
            np.moveaxis(passable, k, 0)[-end] = np.moveaxis(is_open, k, 0)[0]
        return passable

    def moved(
        self, sides: Sides, start: Array, shift: Array, spread: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The new positions, and the side through which each agent left, or INSIDE.

        `spread` is ν·dt along each axis, which tells how likely it is that an agent touched an
        opening on the way. Without that, exit times would be wrong by the square root of dt.
        """
        x = start.copy()
        through = np.full(start.shape[1], INSIDE)
        for k in range(len(x)):
            self._move_along(k, sides[k], x, shift[k].copy(), through)
        for j, side in enumerate(itertools.chain(*sides)):
            if isinstance(side, Dirichlet | Exit):
                k = j // 2
                wall = self.axes[j // 2].interval[j % 2]
                gaps = (start[k] - wall) * (x[k] - wall)
                touched = gaps < spread[k] * random.exponential(size=len(gaps))
                near = np.flatnonzero(touched & (through == INSIDE))
                through[near[self.is_open(side, j, x[:, near])]] = j
        return x, through

    def _move_along(
        self, k: int, pair: tuple[Side, Side], x: Array, rest: Array, through: Array
    ) -> None:
        """In pieces that are too short to skip an obstacle, with a reflection wherever one ends."""
        axis = self.axes[k]
        low, high = axis.interval
        longest = high - low if self.obstacle is None else 0.49 * axis.spacing
        while (who := np.flatnonzero((rest != 0) & (through == INSIDE))).size:
            piece = rest[who].clip(-longest, longest)
            rest[who] -= piece
            to = x[:, who]
            to[k] += piece
            mirror = np.full(len(who), np.nan)
            if self.obstacle is not None:
                centre = axis.first + axis.spacing * np.rint(axis.locate(x[k, who]))
                face = centre + np.sign(piece) * axis.spacing / 2
                mirror = np.where(self.obstacle[self._cells(to)], face, mirror)
            for end, beyond in enumerate(() if axis.periodic else (to[k] < low, to[k] > high)):
                mirror[beyond] = axis.interval[end]
                leaving = self.is_open(pair[end], 2 * k + end, to[:, beyond])
                through[who[beyond][leaving]] = 2 * k + end
            turns = ~np.isnan(mirror)
            rest[who[turns]] *= -1
            at = np.where(turns, 2 * mirror - to[k], to[k])
            x[k, who] = low + (at - low) % (high - low) if axis.periodic else at
