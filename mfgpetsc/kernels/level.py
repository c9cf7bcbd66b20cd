"""The arrays of one multigrid level, laid out as level.c reads them."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import Entry, Stencil, centre
from . import library
from .star import check_time_links, link_entries, time_entries


class _Level(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("points", "steps", "sides", "populations")),
        *((name, ctypes.c_void_p) for name in ("neighbours", "time_links", "row_sums")),
        *((name, ctypes.c_void_p) for name in ("links", "pivots", "work")),
    )


def _address(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.__array_interface__["data"][0])


class Level:
    """`table[side, *point]` is the neighbour's place among the points and then the ghosts.

    `unknowns[*point]` counts the free points of the finest level that a point stands for.
    """

    def __init__(
        self, table: Array, unknowns: Array, steps: int, inverse_dt: float, populations: int
    ) -> None:
        self.shape, self.dim = (steps, *unknowns.shape), unknowns.ndim
        self.is_data: Any = (slice(None), *np.nonzero(unknowns == 0))
        self.table = np.asfortranarray(table, np.int32)
        self.time_links = np.asfortranarray(unknowns * inverse_dt, np.float32)
        fields = range(2 * populations)
        self.block = [Entry(row, column, centre(self.dim)) for row in fields for column in fields]
        self.in_space = link_entries(self.dim, populations)
        self.in_time = time_entries(self.dim, populations)
        self.row_sums = np.zeros((len(self.block), *self.shape), np.float32, "F")
        self.links = np.zeros((3 * populations, *self.shape, 2 * self.dim), np.float32, "F")
        self.pivots = np.empty_like(self.row_sums)
        self.work = np.empty(len(fields) * (math.prod(self.shape) + steps), np.float32)
        arrays = (self.table, self.time_links, self.row_sums, self.links, self.pivots, self.work)
        self.c = ctypes.byref(
            _Level(unknowns.size, steps, 2 * self.dim, populations, *map(_address, arrays))
        )
        self.library: Any = library()

    def set_rows(self, stencil: Stencil, owned: tuple) -> None:
        """Take a star stencil's rows; its links in time are known already."""
        if unknown := stencil.keys() - {*self.block, *self.in_space, *self.in_time}:
            raise ValueError(f"The compiled matrix cannot hold {min(unknown)}.")
        check_time_links(stencil, self.in_time, self.time_links[owned], self.shape[0])
        # A diverging iterate may overflow single precision; its linear solve then fails.
        with np.errstate(over="ignore"):
            for i, entry in enumerate(self.block):
                rows = [v for e, v in stencil.items() if e[:2] == entry[:2] and not e.offset[0]]
                self.row_sums[i][owned] = sum(rows[1:], rows[0]) if rows else 0.0
            for i, entry in enumerate(self.in_space):
                self._links(i)[owned] = stencil.get(entry, 0.0)

    def _links(self, index: int) -> Array:
        side, i = divmod(index, len(self.links))
        return self.links[i, ..., side]

    def set_identity_on_data(self) -> None:
        for i, entry in enumerate(self.block):
            self.row_sums[i][self.is_data] = entry.row == entry.column

    def stencil(self) -> Stencil:
        """The operator in the general form, for a level that PETSc is to factorise."""
        stencil = {entry: self.row_sums[i].astype(float) for i, entry in enumerate(self.block)}
        for i, entry in enumerate(self.in_space):
            stencil[entry] = self._links(i)
            stencil[entry._replace(offset=centre(self.dim))] -= self._links(i)
        for entry in self.in_time if self.shape[0] > 1 else ():
            stencil[entry] = -self.time_links
        return stencil

    def multiply(self, x: Array, ghosts: Array, y: Array) -> None:
        self.library.level_multiply(self.c, _address(x), _address(ghosts), _address(y))

    def factor(self, damping: float) -> None:
        self.library.level_factor(self.c, ctypes.c_float(damping))

    def smooth(self, right: Array, x: Array) -> None:
        self.library.level_smooth(self.c, _address(right), _address(x))

    def coarsen_into(self, coarse: Level, parents: Array, relief: Sequence[float]) -> None:
        parents, shares = np.asfortranarray(parents, np.int32), np.array(relief, np.float32)
        self.library.level_coarsen(self.c, coarse.c, _address(parents), _address(shares))
        coarse.set_identity_on_data()
