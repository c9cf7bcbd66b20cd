"""A block of grid points with all that the scheme needs to know of the geometry there."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..problem.box import AXIS_NAMES, Dirichlet, Exit
from ..problem.common_mistakes import require_arguments
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..problem.sampling import sampled
from .stencil import M, Offset, U, centre, inner, neighbours

# The flux into a point needs the gradient at its neighbours, and so values two points away.
HALO = 2


class Patch:
    """The points `block` of a mesh.

    Arrays come in three extents: *owned* is the block, *ring* adds one layer of points around
    it, and *padded* adds two. A point is *free* if its u and m are unknowns. Dirichlet nodes,
    obstacles and the points just outside an exit carry data instead.
    """

    def __init__(self, problem: Problem, mesh: Mesh, block: Sequence[slice]) -> None:
        self.problem, self.mesh = problem, mesh
        self.centre, self.directions = centre(mesh.dim), neighbours(mesh.dim)
        self.shape = tuple(part.stop - part.start for part in block)
        self._indices = [np.arange(part.start - HALO, part.stop + HALO) for part in block]
        self._x = mesh.coordinates(self._indices)
        self.x = self.trim(self._x)
        self._fields = {name: field(self.x, mesh.times) for name, field in problem.fields.items()}
        self.times = mesh.times[:-1].reshape(-1, *[1] * mesh.dim)
        self._data: list[tuple[int, Any, Array]] = []
        self._exits: list[tuple[Any, Array]] = []
        self.exit_sides: set[str] = set()
        self._classify_points()
        self.drift_speeds = self._upwind_drift()

    def fields(self, levels: slice | int) -> dict[str, Array]:
        """The named fields on the ring, at these time levels if they vary."""
        return {k: v[levels] if v.ndim > self.mesh.dim else v for k, v in self._fields.items()}

    def trim(self, field: Array, layers: int = 1) -> Array:
        return inner(field, self.centre, layers)

    def _classify_points(self) -> None:
        inside = reduce(np.logical_and, map(self._inside_along, range(self.mesh.dim)))
        present = np.asfortranarray(np.broadcast_to(inside, self._x.shape[1:])).copy(order="F")
        if self.problem.obstacle is not None:
            present &= ~self.problem.obstacle(self._x)
        self.obstacle = ~self.trim(present, HALO)
        self.padded_free = present.copy(order="F")
        reachable = present.copy(order="F")
        for axis, sides in enumerate(self.problem.game.box.sides):
            for end, side in enumerate(sides):
                if isinstance(side, Dirichlet):
                    self._add_dirichlet(side, present & self._layer(axis, end, outward=0))
                elif isinstance(side, Exit):
                    reachable |= self._add_exit(side, axis, end, present)
        self.free = self.trim(self.padded_free, HALO)
        self.all_free = bool(self.padded_free.all())
        # Plain walls close their links, which is all that they need.
        self.has_data = bool(self._data or self._exits or (inside & ~present).any())
        self._not_free: Any = (slice(None), *np.nonzero(~self.padded_free))
        self.not_free_on_ring: Any = (slice(None), *np.nonzero(~self.trim(self.padded_free)))
        self._touching: dict[Offset, tuple] = {}
        # 1/h where agents can cross to the neighbour, else 0.
        self.links: list[Any] = []
        for k, direction in enumerate(self.directions):
            is_open = self.trim(present) & inner(reachable, direction)
            weight = 1 / self.mesh.axes[k // 2].spacing
            self.links.append(weight if is_open.all() else weight * is_open)

    def touching_data(self, offset: Offset) -> tuple:
        """An index of the owned points that are not free, or whose neighbour at `offset` is not."""
        if offset not in self._touching:
            both_free = self.free & inner(self.padded_free, offset, HALO)
            self._touching[offset] = (slice(None), *np.nonzero(~both_free))
        return self._touching[offset]

    def _along(self, axis: int, line: Array) -> Array:
        return line.reshape([-1 if other == axis else 1 for other in range(self.mesh.dim)])

    def _inside_along(self, axis: int) -> Array:
        line, index = self.mesh.axes[axis], self._indices[axis]
        return self._along(axis, line.periodic | (line.inside(index) == index))

    def _layer(self, axis: int, end: int, outward: int) -> Array:
        layer = self.mesh.shape[axis] - 1 + outward if end else -outward
        return self._along(axis, self._indices[axis] == layer)

    def _add_dirichlet(self, side: Dirichlet, nodes: Array) -> None:
        self.padded_free &= ~nodes
        if nodes.any():
            x, times, where = self._x[:, nodes], self.mesh.times, np.nonzero(nodes)
            u = sampled(side.u, x, "Dirichlet value u", "number", times[:-1])
            m = sampled(side.m, x, "Dirichlet value m", "density", times[1:])
            self._data += [(U, where, u), (M, where, m)]

    def _add_exit(self, side: Exit, axis: int, end: int, present: Array) -> Array:
        doors = self._layer(axis, end, outward=1) & np.roll(present, 2 * end - 1, axis)
        on_wall = self._x.copy()
        on_wall[axis] = self.problem.game.box.intervals[axis][end]
        if side.where is not None and doors.any():
            x = on_wall[:, doors]
            doors[doors.copy()] = sampled(side.where, x, "`where` of an exit", "mask")
        if doors.any():
            times = self.mesh.times[:-1]
            cost = sampled(side.cost, on_wall[:, doors], "exit cost", "number", times)
            self._exits.append((np.nonzero(doors), cost))
            self.exit_sides.add(AXIS_NAMES[axis] + "-+"[end])
        return doors

    def _upwind_drift(self) -> list[Array] | None:
        """The speed at which the drift carries an agent towards each neighbour."""
        drift = self.problem.game.drift
        if drift is None:
            return None
        require_arguments(drift, "tx", "drift")
        dim, times = self.mesh.dim, self.mesh.times[:-1]

        def component(t: Array, x: Array, axis: int) -> Any:
            parts = drift(t, x)
            parts = [parts] if dim == 1 and not isinstance(parts, tuple | list) else parts
            is_list = isinstance(parts, tuple | list) or np.ndim(parts) in (1, dim + 1)
            if not is_list or len(parts) != dim:
                raise InputError(f"The drift must return {dim} components, one for each axis.")
            return parts[axis]

        velocity = [
            sampled(partial(component, axis=axis), self.x, "drift", "number", times)
            for axis in range(dim)
        ]
        return [np.maximum(sign * part, 0.0) for part in velocity for sign in (-1, 1)]

    def with_data(self, field: int, padded: Array, steps: slice) -> Array:
        """A compact copy of a padded u or m in which the points that are not free hold data."""
        padded = padded.copy(order="F")
        if self.has_data:
            padded[self._not_free] = 0.0
            for which, where, values in self._data:
                if which == field:
                    padded[:, *where] = values[steps]
        if field == U:
            self.put_exit_costs(padded, steps)
        return padded

    def put_exit_costs(self, u: Array, steps: slice) -> None:
        for where, costs in self._exits:
            u[:, *where] = costs[steps]
