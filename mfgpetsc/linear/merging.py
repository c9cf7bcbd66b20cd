"""From one compiled level to the next coarser one: its operator, restriction and prolongation.

With P copying each coarse point's values to its children, the coarse operator is PᵀAP less a share
of its diffusion. If the coarse grid is whole on every rank, the ranks add up their parts of Pᵀ.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.compiled_matrix import CompiledMatrix
from ..kernels import aligned
from ..runtime.parallel import MPI
from ..scheme.coarsening import DIFFUSION_REDUCTION
from .hierarchy import Grid


class Merging:
    def __init__(self, fine: CompiledMatrix, grid: Grid, inverse_dt: float) -> None:
        self.fine = fine
        self.grid = grid
        level = fine.level
        nodes = level.shape[0]
        populations = level.line // (2 * nodes)
        self.coarse = CompiledMatrix(
            grid.layout, nodes, grid.unknowns, inverse_dt, populations, rates_vary=level.rates_vary
        )
        self.parents = level.ordering.by_slot(grid.parents)
        # A link between two children of one parent drops out, since it multiplies a difference.
        self.link_parents = [
            level.ordering.by_slot(np.where(leaves, grid.parents, -1)) for leaves in grid.leaves
        ]
        self.is_gathered = grid.layout.comm.size < fine.layout.comm.size

    def _zeros(self, packed: Array) -> Array:
        return aligned((self.grid.layout.size, packed.shape[1]), 0)

    def _finish_sums(self, sums: Array, packed: Array) -> None:
        if self.is_gathered:
            self.fine.layout.comm.Allreduce(MPI.IN_PLACE, sums)
        self.coarse.level.pack(sums, packed)

    def coarsen(self) -> None:
        fine = self.fine.level
        coarse = self.coarse.level
        parts = [
            (fine.row_sums, self.parents, coarse.row_sums),
            *zip(fine.links, self.link_parents, coarse.links, strict=True),
        ]
        if fine.rates_vary:
            parts.append((fine.packed_rates, self.parents, coarse.packed_rates))
        for values, parents, merged in parts:
            sums = self._zeros(values)
            fine.sum_lines(values, parents, sums)
            self._finish_sums(sums, merged)
        for side in range(len(coarse.links)):
            if side // 2 in self.grid.axes:
                coarse.reduce_diffusion(side, DIFFUSION_REDUCTION)
        coarse.set_identity_where_idle()

    def restrict_residual(self, b: Array, x: Array, coarse_b: Array) -> None:
        sums = self._zeros(b)
        self.fine.level.restrict_residual(b, x, self.fine.faces.of_packed(x), self.parents, sums)
        self._finish_sums(sums, coarse_b)

    def add_prolonged(self, coarse_x: Array, x: Array) -> None:
        lines = self._zeros(x)
        coarse = self.coarse.level
        coarse.sum_lines(coarse_x, coarse.ordering.points, lines)
        self.fine.level.spread_lines(lines, self.parents, x)
