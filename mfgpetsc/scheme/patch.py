"""A block of grid points with all that the scheme needs to know of the geometry and data there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..problem.box import CONSTRAINT, Dirichlet, Exit
from ..problem.cell_means import cell_means, means
from ..problem.expressions import Expression
from ..problem.mesh import Mesh
from ..problem.problem import Agents, Problem
from ..problem.sampling import Kind, Sampler, Table, sampled
from .stencil import M, Offset, U, centre, inner, neighbours

ALL_NODES = slice(None)


@dataclass
class Edges:
    """One population's data on the sides, on the padded points.

    opening: 1 where agents can be, the open share of a door just outside the box, and else 0.
    data: which of U and M is given, at which points, with its values at all nodes.
    exits: the points beyond the doors, with the cost of leaving.
    """

    opening: Array
    data: list[tuple[int, tuple, Array]] = field(default_factory=list)
    exits: list[tuple[tuple, Array]] = field(default_factory=list)


class Patch:
    """The points `block` of a mesh.

    Arrays come in three extents: *owned* is the block, *ring* adds as many layers of points as the
    scheme's order, and *padded* adds as many again. A point is *free* if its u and m are unknowns.
    Dirichlet nodes, obstacles and the points just outside an exit carry data instead.
    """

    def __init__(self, problem: Problem, mesh: Mesh, block: Sequence[slice]) -> None:
        self.problem = problem
        self.mesh = mesh
        self.ring = mesh.order
        halo = mesh.halo
        self.centre = centre(mesh.dim)
        self.directions = neighbours(mesh.dim)
        self.block = tuple(block)
        self.shape = tuple(part.stop - part.start for part in block)
        self._indices = [np.arange(part.start - halo, part.stop + halo) for part in block]
        self.padded_x = mesh.coordinates(self._indices)
        self.x = self.trim(self.padded_x)
        self.times = mesh.time.value_times.reshape(-1, *[1] * mesh.dim)
        self.fields = {name: data(self.x, self.times) for name, data in problem.fields.items()}
        inside = reduce(np.logical_and, map(self._inside_along, range(mesh.dim)))
        self.present = np.asfortranarray(np.broadcast_to(inside, self.padded_x.shape[1:])).copy("F")
        if problem.obstacle is not None:
            self.present &= ~problem.obstacle(self.padded_x)
        self.obstacle = ~self.trim(self.present, halo)
        self.padded_free = self.present & (self._end_shares(Dirichlet) == 1)
        self.free = self.trim(self.padded_free, halo)
        self.all_free = bool(self.padded_free.all())
        self.cell_shares = self.constrained_shares(range(mesh.dim))
        self.edges = [self._edges(agents) for agents in problem.populations]
        # Plain walls close their links, which is all that they need.
        self.has_data = any(e.data or e.exits for e in self.edges) or bool(
            (inside & ~self.present).any()
        )
        self._not_free: Any = (slice(None), *np.nonzero(~self.padded_free))
        self.not_free_on_ring: Any = (slice(None), *np.nonzero(~self.trim(self.padded_free)))
        self._touching: dict[Offset, tuple] = {}

    def trim(self, values: Any, layers: int | None = None) -> Any:
        """From padded to ring, or from ring to owned."""
        return inner(values, self.centre, self.ring if layers is None else layers)

    def touching_data(self, offset: Offset) -> tuple:
        """An index of the owned points that are not free, or whose neighbour at `offset` is not."""
        if offset not in self._touching:
            both_free = self.free & inner(self.padded_free, offset, self.mesh.halo)
            self._touching[offset] = (slice(None), *np.nonzero(~both_free))
        return self._touching[offset]

    def _along(self, axis: int, line: Array) -> Array:
        return line.reshape([-1 if other == axis else 1 for other in range(self.mesh.dim)])

    def _inside_along(self, axis: int) -> Array:
        line = self.mesh.axes[axis]
        index = self._indices[axis]
        return self._along(axis, line.periodic | (line.inside(index) == index))

    def layer(self, direction: int, outward: int = 0) -> Array:
        axis = direction // 2
        layer = self.mesh.shape[axis] - 1 + outward if direction % 2 else -outward
        return self._along(axis, self._indices[axis] == layer)

    def _end_shares(self, kind: Any, axes: Sequence[int] | None = None) -> Array:
        """The share of each padded point's cell that sides of this kind leave inside the box."""
        shares = np.ones(self.present.shape, order="F")
        for j, side in enumerate(side for pair in self.problem.game.box.sides for side in pair):
            if (side == kind or type(side) is kind) and (axes is None or j // 2 in axes):
                shares *= 1 - self.layer(j) / 2
        return shares

    def constrained_shares(self, axes: Sequence[int]) -> Any:
        """The share of each padded point's cell inside the state constraints of these axes.

        At order 2 a point on a constraint has half a cell. Its M is still its mass over the volume
        of a whole cell, so the density there is M over this share. It is 1.0 if no cell is cut.
        """
        sides = self.problem.game.box.sides
        if self.mesh.order == 1 or not any(CONSTRAINT in sides[axis] for axis in axes):
            return 1.0
        return self._end_shares(CONSTRAINT, axes)

    @cached_property
    def quadrature(self) -> Array:
        """Each ring point's weight in an integral. The paper counts a Dirichlet node in full."""
        shares = self._end_shares(Dirichlet) if self.mesh.order == 2 else 1.0
        return self.trim(self.present * shares) * self.mesh.cell_volume

    def _edges(self, agents: Agents) -> Edges:
        edges = Edges(np.array(self.present, float, order="F"))
        time = self.mesh.time
        for j, side in enumerate(side for pair in agents.sides for side in pair):
            if isinstance(side, Dirichlet) and (nodes := self.present & self.layer(j)).any():
                x = self.padded_x[:, nodes]
                where = np.nonzero(nodes)
                u = sampled(side.u, x, "Dirichlet value u", "number", time.value_times)
                m = sampled(side.m, x, "Dirichlet value m", "density", time.density_times)
                m *= np.broadcast_to(self.cell_shares, nodes.shape)[nodes]
                edges.data += [(U, where, u), (M, where, m)]
            elif isinstance(side, Exit):
                self._add_exit(edges, side, j)
        return edges

    def _add_exit(self, edges: Edges, side: Exit, direction: int) -> None:
        axis, end = divmod(direction, 2)
        doors = self.layer(direction, outward=1) & np.roll(self.present, 2 * end - 1, axis)
        if not doors.any():
            return
        on_wall = self.padded_x.copy()
        on_wall[axis] = self.problem.game.box.intervals[axis][end]
        is_open = partial(sampled, side.where or 1, what="`where` of an exit", kind="mask")
        x = on_wall[:, doors]
        widths = self.cell_widths(flat=axis)
        edges.opening[doors] = (
            means(lambda at: is_open(self.in_box(at)), x, widths) if any(widths) else is_open(x)
        )
        if (doors := doors & (edges.opening > 0)).any():
            times = self.mesh.time.value_times
            cost = sampled(side.cost, on_wall[:, doors], "exit cost", "number", times)
            edges.exits.append((np.nonzero(doors), cost))

    def cell_widths(self, flat: int | None = None) -> list[float]:
        """Those over which discontinuous data are averaged: none at order 1, which takes points."""
        is_averaged = self.mesh.averages_leaps
        return [a.spacing * (is_averaged and k != flat) for k, a in enumerate(self.mesh.axes)]

    def in_box(self, x: Array) -> Array:
        """The points of the box that stand for these."""
        if x is self.around_ring:
            return x
        box = zip(x, self.problem.game.box.intervals, self.mesh.axes, strict=True)
        return np.array(
            [a + (at - a) % (b - a) if axis.periodic else at.clip(a, b) for at, (a, b), axis in box]
        )

    def averaged(self, data: Callable[[Array], Array]) -> Array:
        """A function of x on the ring. At order 2 a cut cell gets its mean."""
        if not self.mesh.averages_leaps:
            return data(self.x)
        return cell_means(lambda at: data(self.in_box(at)), self.around_ring, self.cell_widths())

    @cached_property
    def around_ring(self) -> Array:
        """x on the ring and on two more layers, which show where data leap."""
        if self.ring == 2:
            return self.padded_x
        return self.mesh.coordinates([np.arange(own[0] - 1, own[-1] + 2) for own in self._indices])

    def density(self, data: Sampler) -> Array:
        """M on the ring, for a given density. One value a grid point is M, as in a solution."""
        if not (isinstance(data, Table) and data.is_on_grid):
            return self.averaged(data) * self.trim(self.cell_shares)
        if self.mesh.shape == data.mesh.shape:
            return data(self.x)
        pairs = zip(self.mesh.axes, self._indices, strict=True)
        index = np.ix_(*(axis.inside(indices) for axis, indices in pairs))
        return np.asfortranarray(self.trim(data.deposited_on(self.mesh)[index]))

    def given(self, data: Expression, what: str, kind: Kind = "number") -> Any:
        """An expression of t and x alone on the ring, with one node only if it ignores t."""
        if data.constant is not None:
            return data.constant

        def at_times(times: Array) -> Callable[[Array], Array]:
            return lambda x: sampled(lambda t, x: data({"t": t, "x": x}), x, what, kind, times)

        times = self.mesh.time.value_times
        values = at_times(times)(self.x)
        if (values == values[:1]).all():
            times = times[:1]
            values = values[:1].copy("F")
        return self.averaged(at_times(times)) if self.mesh.averages_leaps else values

    @cached_property
    def moment_weights(self) -> dict[str, Array]:
        """On the ring, for the moments of m alone."""
        return {
            name: self.averaged(partial(sampled, weight, what=f"weight of {name!r}", kind="number"))
            for name, weight in self.problem.fixed_weights.items()
        }

    def with_data(self, index: int, padded: Array, nodes: slice = ALL_NODES) -> Array:
        """A compact copy of a padded field in which the points that are not free hold data."""
        return self.put_data(index, padded.copy(order="F"), nodes)

    def put_data(self, index: int, padded: Array, nodes: slice) -> Array:
        """The same, in place."""
        if self.has_data:
            padded[self._not_free] = 0.0
            for which, where, values in self.edges[index // 2].data:
                if which == index % 2:
                    padded[:, *where] = values[nodes]
        return padded if index % 2 == M else self.with_exit_costs(index // 2, padded, nodes)

    def with_exit_costs(self, population: int, u: Array, nodes: slice) -> Array:
        for where, costs in self.edges[population].exits:
            u[:, *where] = costs[nodes]
        return u


def at_nodes(values: Any, nodes: slice, dim: int) -> Any:
    """Some nodes of data that may or may not vary in time."""
    return values[nodes] if np.ndim(values) > dim and len(values) > 1 else values
