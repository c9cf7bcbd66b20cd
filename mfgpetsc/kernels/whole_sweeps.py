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
        self.unsteadiness = hjb.unsteadiness()
        self.fokker_planck = self.hjb
        transposed = Steps(blocks[M, M, 0], self.grid).transposed()
        if not transposed.is_within(ROUNDING * self.inverse_dt, hjb):
            self.fokker_planck = self._own_fokker_planck
            self.fokker_planck.factorise(transposed)
        self.links = [Steps(blocks[key], self.grid) for key in ((M, U, 0), (U, U, 1), (M, M, -1))]
        self.c = structure(self.hjb.c, self.fokker_planck.c, *(steps.c for steps in self.links))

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

    def steady_feedback(self, columns: Ties, rows: Ties, scalars: int) -> Array:
        """The same if all steps were alike and of order 1, from two sweeps for each scalar.

        A change in a scalar then acts by how far ahead it lies, and by nothing else. This is the
        *fake news* of Auclert, Bardóczy, Rognlie and Straub (2021).
        """
        steps = self.grid.steps
        result = np.zeros((steps, scalars, steps, scalars))
        expectations = {}
        for read in {scalar for _, scalar in rows}:
            expectations[read] = self._in_last_step(rows, read, M)
            call("sweep_expectations", self.c, expectations[read])
        for felt in {scalar for _, scalar in columns}:
            u = self._in_last_step(columns, felt, U)
            news = self._in_last_step(columns, felt, M)
            call("sweep_news", self.c, u, news)
            for read, expected in expectations.items():
                by_lags = (expected @ news.T)[::-1, ::-1]
                by_lags[0] += (u @ self._in_last_step(rows, read, U)[-1])[::-1]
                result[:, read, :, felt] = by_lags
        for step in range(1, steps):
            result[step, :, 1:] += result[step - 1, :, :-1]
        return result

    def _in_last_step(self, ties: Ties, scalar: int, which: int) -> Array:
        """As [step, row]: a scalar's ties to U or to M in the last step, and zero before."""
        grid = self.grid
        values = np.zeros((grid.steps, grid.points, grid.parts))
        for (field, own), by_node in ties.items():
            if (own, field % 2) == (scalar, which):
                values[-1, :, field // 2] = by_node[0, -1]
        return values.reshape(grid.steps, -1)
