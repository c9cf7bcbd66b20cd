"""The backward and the forward sweep of sweeps.c, for a whole grid on one rank."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import Entry, M, Stencil, U
from . import aligned, call
from .steps import Factors, Grid, Steps, structure

BATCH = 16
# Fokker-Planck shares the factors of HJB if its matrix is the transpose, to this share of 1/Δt.
ROUNDING = 1e-9
# The scalars' columns or rows, by (field, scalar).
Ties: TypeAlias = Mapping[tuple[int, int], Array]


class WholeSweeps:
    """Its stencils and ties have the values [node of a step, step, point]."""

    def __init__(self, grid: Grid, inverse_dt: float) -> None:
        self.grid = grid
        self.inverse_dt = inverse_dt
        self.hjb = Factors(grid, inverse_dt)
        self._u = np.empty((grid.steps, grid.points * grid.parts))
        self._m = np.empty((2, grid.points * grid.parts))

    @functools.cached_property
    def _own_fokker_planck(self) -> Factors:
        return Factors(self.grid, self.inverse_dt)

    def _blocks(self, stencil: Stencil) -> Mapping[tuple[int, int, int], Stencil]:
        """By the field of the rows, that of the columns, and how many steps later those lie."""
        populations = self.grid.populations
        blocks: dict[tuple[int, int, int], Stencil] = defaultdict(dict)
        for (row, column, (lag, *offset)), by_node in stencil.items():
            for node, values in enumerate(by_node):
                later, reached = divmod(node + lag, self.grid.order)
                parts = node * populations + row // 2, reached * populations + column // 2
                if not lag or values.any():
                    blocks[row % 2, column % 2, later][Entry(*parts, (0, *offset))] = values
        return blocks

    def factorise(self, stencil: Stencil) -> None:
        """The entries of HJB in M are left out."""
        blocks = self._blocks(stencil)
        hjb = Steps(blocks[U, U, 0], self.grid)
        self.hjb.factorise(hjb)
        fokker_planck = self.hjb
        transposed = Steps(blocks[M, M, 0], self.grid).transposed()
        if not transposed.is_within(ROUNDING * self.inverse_dt, hjb):
            fokker_planck = self._own_fokker_planck
            fokker_planck.factorise(transposed)
        self._links = [Steps(blocks[key], self.grid) for key in ((M, U, 0), (U, U, 1), (M, M, -1))]
        self.c = structure(self.hjb.c, fokker_planck.c, *(steps.c for steps in self._links))

    def solve(self, fields: Array) -> None:
        """In place, on the fields in the order of a PETSc vector."""
        call("sweep", self.c, fields, self._u, self._m)

    def _table(self, ties: Ties, scalars: int) -> Array:
        """A step has the fields and the scalars of all its nodes."""
        fields = 2 * self.grid.populations
        return np.array(
            [
                structure(node * fields + field, node * scalars + scalar, values)
                for (field, scalar), by_node in ties.items()
                for node, values in enumerate(by_node)
            ]
        )

    def feedback(self, columns: Ties, rows: Ties, scalars: int, share: slice) -> Array:
        """C A⁻¹ B as [node, scalar, node, scalar], with only this share of its batches."""
        # A moment that only a price's equation reads has no column.
        felt = sorted({scalar for _, scalar in columns})
        columns = {(field, felt.index(scalar)): v for (field, scalar), v in columns.items()}
        tables = self._table(columns, len(felt)), self._table(rows, scalars)
        b = structure(len(tables[0]), self.grid.order * len(felt), tables[0])
        c = structure(len(tables[1]), self.grid.order * scalars, tables[1])
        u = aligned((*self._u.shape, BATCH), dtype=float)
        m = aligned((*self._m.shape, BATCH), dtype=float)
        nodes = self.grid.steps * self.grid.order
        size = nodes * len(felt)
        found = np.zeros((nodes * scalars, size))
        for first in range(0, size, BATCH)[share]:
            sums = np.zeros((len(found), BATCH))
            call("sweep_columns", self.c, b, c, first, u, m, sums)
            found[:, first : first + BATCH] = sums[:, : size - first]
        result = np.zeros((nodes, scalars, nodes, scalars))
        result[..., felt] = found.reshape(nodes, scalars, nodes, len(felt))
        return result
