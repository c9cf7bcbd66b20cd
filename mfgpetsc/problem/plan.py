"""The obstacles on a whole mesh, and whether a coarser mesh shows the same ways between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from .mesh import Axis, Mesh
from .passages import DETOUR


@dataclass(frozen=True, eq=False)
class Plan:
    """Which points of a mesh are blocked."""

    axes: tuple[Axis, ...]
    blocked: Array

    @classmethod
    def of(cls, obstacle: Callable[[Array], Array], mesh: Mesh) -> Plan:
        return cls(mesh.axes, obstacle(mesh.coordinates([np.arange(n) for n in mesh.shape])))

    @cached_property
    def rooms(self) -> Array:
        return _rooms(self.blocked, [axis.periodic for axis in self.axes])

    def is_shown_by(self, coarse: Plan) -> bool:
        """Whether a coarser plan neither opens a wall nor cuts a room in two."""
        pairs = zip(self.axes, coarse.axes, strict=True)
        nearest = [own.inside(np.rint(own.locate(c.points)).astype(int)) for own, c in pairs]
        true = self.rooms[np.ix_(*nearest)]
        is_open = (true >= 0) & ~coarse.blocked
        pieces = np.unique([true[is_open], coarse.rooms[is_open]], axis=1)
        if len(np.unique(pieces[0])) < pieces.shape[1]:
            return False
        reach = [DETOUR * own.size // len(n) for own, n in zip(self.axes, nearest, strict=True)]
        return all(self._has_way(*link, reach) for link in self._blocked_links(nearest, is_open))

    def _blocked_links(self, nearest: list[Array], is_open: Array) -> Iterator[tuple[list, list]]:
        """The points here for each two open neighbours there that have an obstacle between them."""
        for k, (axis, samples) in enumerate(zip(self.axes, nearest, strict=True)):
            lines = self.blocked[np.ix_(*nearest[:k], np.arange(axis.size), *nearest[k + 1 :])]
            is_cut = np.logical_or.reduceat(lines, samples, axis=k)
            is_cut &= is_open & np.roll(is_open, -1, k)
            for index in np.argwhere(is_cut):
                if axis.periodic or index[k] + 1 < len(samples):
                    start = [points[i] for points, i in zip(nearest, index, strict=True)]
                    following = samples[(index[k] + 1) % len(samples)]
                    yield start, [*start[:k], following, *start[k + 1 :]]

    def _has_way(self, start: Sequence[int], end: Sequence[int], reach: Sequence[int]) -> bool:
        """Whether one point can be reached from the other within so many points along each axis."""
        lines = [
            axis.inside(np.arange(centre - distance, centre + distance + 1))
            for axis, centre, distance in zip(self.axes, start, reach, strict=True)
        ]
        rooms = _rooms(self.blocked[np.ix_(*lines)], [False] * len(lines))
        at_end = np.ix_(*(line == index for line, index in zip(lines, end, strict=True)))
        return bool((rooms[at_end] == rooms[tuple(reach)]).any())


def _rooms(blocked: Array, periodic: Sequence[bool]) -> Array:
    """For each open point the number of the first one that it is joined to, and else −1.

    Each round hooks every tree to a neighbour's, and flattens it. Loading SciPy would take longer.
    """
    points = np.arange(blocked.size).reshape(blocked.shape)
    links = []
    for k, (size, wraps) in enumerate(zip(blocked.shape, periodic, strict=True)):
        following = np.append(np.arange(1, size), 0 if wraps else size - 1)
        is_open = ~(blocked | blocked.take(following, k))
        links.append([points[is_open], points.take(following, k)[is_open]])
    ends = np.concatenate(links, axis=1)
    first = np.arange(blocked.size)
    while ends.size:
        np.minimum.at(first, ends.max(axis=0), ends.min(axis=0))
        while (first != first[first]).any():
            first = first[first]
        ends = first[ends]
        ends = ends[:, ends[0] != ends[1]]
    return np.where(blocked, -1, first[points])
