"""The exact Jacobian, where it is local but wider than the star that multigrid holds.

Like that star it is of single precision, so that GMRES can keep the packed vectors of the V-cycle.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.system import Slab, System
from ..kernels.level import Level
from ..kernels.wide import TILE, WideRows
from ..scheme.stencil import Entry, Stencil


class WideMatrix:
    """Filled slab by slab, in their order. Products are collective."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.rows: list[WideRows] = []
        self.filled = 0

    def begin(self) -> None:
        self.filled = 0

    def add(self, slab: Slab, stencil: Stencil) -> None:
        system = self.system
        patch = slab.patch
        if self.filled == len(self.rows):
            self.rows.append(WideRows((*system.shape[:2], *patch.shape), system.mesh.halo))
        if patch.has_data:
            # A point that holds data has an identity row.
            diagonal = [Entry(index, index, patch.centre) for index in range(system.shape[0])]
            stencil = stencil | {entry: stencil[entry] + ~patch.free for entry in diagonal}
        self.rows[self.filled].set(stencil)
        self.filled += 1

    def multiply(self, x: Array, y: Array) -> None:
        """On fields of either precision."""
        halo = self.system.halo
        ghosts = halo.ghosts(x)
        for slab, rows in zip(self.system.slabs, self.rows, strict=True):
            rows.multiply(halo.split(x, ghosts, slab.padded, TILE), y[slab.owned])

    def multiply_packed(self, level: Level, x: Array, y: Array) -> None:
        given = np.zeros(self.system.shape, np.float32, "F")
        level.sum_lines(x, level.ordering.points, given)
        product = np.empty_like(given)
        self.multiply(given, product)
        level.pack(product, y)

    def destroy(self) -> None:
        self.rows = []
