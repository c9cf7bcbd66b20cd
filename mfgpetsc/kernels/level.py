"""The arrays of one multigrid level, laid out as level.c reads them."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import Entry, M, Stencil, U, centre, in_time, neighbours
from . import library

BLOCK = ((U, U), (U, M), (M, U), (M, M))
LINK = ((U, U), (M, U), (M, M))


class _Level(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("points", "steps", "sides")),
        *((name, ctypes.c_void_p) for name in ("neighbours", "time_links", "row_sums")),
        *((name, ctypes.c_void_p) for name in ("links", "pivots", "work")),
    )


def _address(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.__array_interface__["data"][0])


class Level:
    """`table[side, *point]` is the neighbour's place among the points and then the ghosts.

    `unknowns[*point]` counts the free points of the finest level that a point stands for.
    """

    def __init__(self, table: Array, unknowns: Array, steps: int, inverse_dt: float) -> None:
        self.shape, self.dim = (steps, *unknowns.shape), unknowns.ndim
        self.is_data: Any = (slice(None), *np.nonzero(unknowns == 0))
        self.table = np.asfortranarray(table, np.int32)
        self.time_links = np.asfortranarray(unknowns * inverse_dt, np.float32)
        self.row_sums = np.zeros((len(BLOCK), *self.shape), np.float32, "F")
        self.links = np.zeros((len(LINK), *self.shape, 2 * self.dim), np.float32, "F")
        self.pivots = np.empty_like(self.row_sums)
        self.work = np.empty(2 * (math.prod(self.shape) + steps), np.float32)
        arrays = (self.table, self.time_links, self.row_sums, self.links, self.pivots, self.work)
        self.c = ctypes.byref(_Level(unknowns.size, steps, 2 * self.dim, *map(_address, arrays)))
        self.library: Any = library()

    def set_rows(self, stencil: Stencil, owned: tuple) -> None:
        """Take a star stencil's rows; its links in time are known already."""
        # A diverging iterate may overflow single precision; its linear solve then fails.
        with np.errstate(over="ignore"):
            for i, fields in enumerate(BLOCK):
                rows = [v for e, v in stencil.items() if e[:2] == fields and not e.offset[0]]
                self.row_sums[i][owned] = sum(rows[1:], rows[0])
            for side, direction in enumerate(neighbours(self.dim)):
                for i, fields in enumerate(LINK):
                    self.links[i, ..., side][owned] = stencil[Entry(*fields, direction)]

    def set_identity_on_data(self) -> None:
        for i, (row, column) in enumerate(BLOCK):
            self.row_sums[i][self.is_data] = row == column

    def stencil(self) -> Stencil:
        """The operator in the general form, for a level that PETSc is to factorise."""
        here, steps = centre(self.dim), self.shape[0]
        stencil = {Entry(*f, here): self.row_sums[i].astype(float) for i, f in enumerate(BLOCK)}
        for side, direction in enumerate(neighbours(self.dim)):
            for i, fields in enumerate(LINK):
                stencil[Entry(*fields, direction)] = self.links[i, ..., side]
                stencil[Entry(*fields, here)] -= self.links[i, ..., side]
        for field, step in ((U, 1), (M, -1)) if steps > 1 else ():
            stencil[Entry(field, field, in_time(self.dim, step))] = -self.time_links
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
