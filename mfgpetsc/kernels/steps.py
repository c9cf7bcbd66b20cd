"""The matrices of all time steps and their factors, laid out as steps.h describes them."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array, largest
from ..scheme.stencil import Entry, Offset, Stencil, scaled
from . import address, call

# New entries below this share of the link in time are dropped. On a line there are few of them.
NEGLIGIBLE, NEGLIGIBLE_ON_A_LINE = 1e-4, 1e-8
# The most new blocks for each row of them, off a line.
FILL = 12


def structure(*members: Any) -> Array:
    """A C structure of integers and pointers, which are of one size."""
    words = [address(m) if isinstance(m, np.ndarray) else m for m in members]
    return np.array(words, np.int64)


@dataclass(frozen=True)
class Grid:
    """`neighbours[offset][point]` is the point at that offset, or −1. A step has `order` nodes."""

    neighbours: Mapping[Offset, Array]
    steps: int
    order: int
    populations: int

    @property
    def parts(self) -> int:
        return self.order * self.populations

    @property
    def points(self) -> int:
        return len(next(iter(self.neighbours.values())))

    @property
    def is_line(self) -> bool:
        return len(next(iter(self.neighbours))) == 2


class Steps:
    """A stencil in space, whose rows and columns are parts, with values [step, point]."""

    def __init__(self, stencil: Stencil, grid: Grid) -> None:
        self.stencil = dict(sorted(stencil.items()))
        self.grid = grid
        self._first = np.searchsorted([e.row for e in self.stencil], range(grid.parts + 1))
        self._links = np.array(
            [
                structure(row, column, grid.neighbours[offset], values)
                for (row, column, offset), values in self.stencil.items()
            ]
        )
        self.c = structure(grid.steps, grid.points, grid.parts, self._first, self._links)

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.stencil.values())

    def opposites(self) -> Array:
        """For each link the number of the one that leads back, or −1."""
        numbers = {entry: number for number, entry in enumerate(self.stencil)}
        return np.array([numbers.get(_opposite(entry), -1) for entry in self.stencil], np.int64)

    def transposed(self) -> Steps:
        stencil = {}
        for entry, values in self.stencil.items():
            back = _opposite(entry)
            if any(back.offset):
                sources = self.grid.neighbours[back.offset]
                values = values.take(sources, axis=1)
                values[:, sources < 0] = 0.0
            stencil[back] = values
        return Steps(stencil, self.grid)

    def unsteadiness(self) -> float:
        """How far the links of the first step differ from those of the last, as a share of both."""
        links = [v for e, v in self.stencil.items() if e.row != e.column or any(e.offset)]
        gap = sum(np.abs(values[0] - values[-1]).sum() for values in links)
        size = sum(np.abs(values[0] + values[-1]).sum() for values in links)
        return float(2 * gap / (size or 1.0))

    def is_within(self, gap: float, other: Steps) -> bool:
        entries = self.stencil.keys() | other.stencil.keys()
        gaps = (self.stencil.get(e, 0.0) - other.stencil.get(e, 0.0) for e in entries)
        return all(largest(np.asarray(own)) <= gap for own in gaps)


def _opposite(entry: Entry) -> Entry:
    return Entry(entry.column, entry.row, scaled(entry.offset, -1))


class Factors:
    """Those of every step. `link` is that in time, beside which an entry is large or small."""

    def __init__(self, grid: Grid, link: float) -> None:
        self.grid = grid
        self.rows = rows = grid.points * grid.parts
        self.tolerance = link * (NEGLIGIBLE_ON_A_LINE if grid.is_line else NEGLIGIBLE)
        self.positions = grid.points * grid.populations
        self.block = grid.order**2
        self._by_row = (
            np.zeros(grid.steps + 1, np.int64),
            np.empty((grid.steps, self.positions), np.int32),
            np.empty((grid.steps, 1 + 2 * self.positions), np.int32),
            np.empty((grid.steps, self.positions, self.block)),
        )
        self._entries: tuple[Array, Array] = (np.empty(0, np.int32), np.empty(0))
        self._work = (*np.empty((4, rows), np.int32), np.empty((self.positions, self.block)))

    @property
    def nbytes(self) -> int:
        """What a solve reads."""
        entries = int(self._by_row[0][-1])
        return entries * (4 + 8 * self.block) + sum(array.nbytes for array in self._by_row)

    def _room(self, steps: Steps) -> int:
        """A ring fills a band on either side of the diagonal, and its last rows and columns."""
        grid = self.grid
        kinds = grid.populations
        blocks = {(row % kinds, column % kinds, offset) for row, column, offset in steps.stencil}
        fill = 4 * grid.parts if grid.is_line else FILL
        return grid.points * len(blocks) + self.positions * fill

    def factorise(self, steps: Steps) -> None:
        grid = self.grid
        room = self._room(steps)
        size = room * grid.steps
        if size > self._entries[0].size:
            # Only the pages that are filled take memory.
            self._entries = np.empty(size, np.int32), np.empty((size, self.block))
        self.c = structure(self.rows, grid.order, grid.populations, *self._by_row, *self._entries)
        opposites = None if grid.is_line else steps.opposites()
        arguments = room, ctypes.c_double(self.tolerance), structure(*self._work), self.c
        call("factorise_steps", steps.c, opposites, *arguments)
