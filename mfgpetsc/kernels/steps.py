"""The matrices of all time steps and their factors, laid out as steps.h describes them."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array, largest
from ..scheme.stencil import Entry, Offset, Stencil, scaled
from . import address, call

# Entries below this share of the link in time are dropped even if there is room for them.
NEGLIGIBLE = 1e-9
# The entries for each row, unless a line of points needs more to be factorised exactly.
ROOM = 16


def structure(*members: Any) -> Array:
    """A C structure of integers and pointers, which are of one size."""
    words = [address(m) if isinstance(m, np.ndarray) else m for m in members]
    return np.array(words, np.int64)


class Steps:
    """A stencil in space whose values are [node, point], and whose fields are those of U or of M.

    `neighbours[offset][point]` is the point at that offset, or −1.
    """

    def __init__(
        self, stencil: Stencil, neighbours: Mapping[Offset, Array], populations: int, nodes: int
    ) -> None:
        by_population = {
            Entry(row // 2, column // 2, offset): values
            for (row, column, offset), values in stencil.items()
        }
        self.stencil = dict(sorted(by_population.items()))
        self.neighbours = neighbours
        self.populations = populations
        self.nodes = nodes
        self.points = len(next(iter(neighbours.values())))
        self._first = np.searchsorted([e.row for e in self.stencil], range(populations + 1))
        self._links = np.array(
            [structure(e.row, e.column, neighbours[e.offset], v) for e, v in self.stencil.items()]
        )
        self.c = structure(nodes, self.points, populations, self._first, self._links)

    def opposites(self) -> Array:
        """For each link the number of the one that leads back, or −1."""
        numbers = {entry: number for number, entry in enumerate(self.stencil)}
        return np.array([numbers.get(_opposite(entry), -1) for entry in self.stencil], np.int64)

    def transposed(self) -> Steps:
        stencil = {}
        for entry, values in self.stencil.items():
            row, column, offset = _opposite(entry)
            if any(offset):
                values = values.take(self.neighbours[offset], axis=1)
                values[:, self.neighbours[offset] < 0] = 0.0
            stencil[Entry(2 * row, 2 * column, offset)] = values
        return Steps(stencil, self.neighbours, self.populations, self.nodes)

    def is_within(self, gap: float, other: Steps) -> bool:
        entries = self.stencil.keys() | other.stencil.keys()
        gaps = (self.stencil.get(e, 0.0) - other.stencil.get(e, 0.0) for e in entries)
        return all(largest(np.asarray(own)) <= gap for own in gaps)


def _opposite(entry: Entry) -> Entry:
    return Entry(entry.column, entry.row, scaled(entry.offset, -1))


class Factors:
    """Those of every step. On a line they are exact, and else as exact as their room allows.

    `link` is the size of the link in time, beside which an entry is large or small.
    """

    def __init__(self, nodes: int, points: int, populations: int, dim: int, link: float) -> None:
        rows = points * populations
        self.is_line = dim == 1
        # A ring fills a band on either side of the diagonal, and its last row and column.
        self.room = rows * (4 * populations if self.is_line else ROOM)
        self.link = link
        self.tolerance = NEGLIGIBLE * link
        self._arrays = (
            np.empty(nodes + 1, np.int64),
            np.empty((nodes, rows), np.int32),
            np.empty((nodes, 1 + 2 * rows), np.int32),
            np.empty((nodes, rows)),
            np.empty(nodes * self.room, np.int32),
            np.empty(nodes * self.room),
        )
        self._work = (*np.empty((4, rows), np.int32), np.empty(rows))
        self.c = structure(rows, *self._arrays)

    def factorise(self, steps: Steps) -> None:
        opposites = None if self.is_line else steps.opposites()
        # The last matrix shows what fits, but this one may have less noise.
        tolerance = ctypes.c_double(max(self.tolerance / 10, NEGLIGIBLE * self.link))
        work = structure(*self._work)
        call(
            "factorise_steps", steps.c, opposites, self.room, ctypes.byref(tolerance), work, self.c
        )
        self.tolerance = tolerance.value
