"""The backward and the forward sweep of sweeps.c, for a whole grid on one rank."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import M, Offset, Stencil, U
from . import aligned, call
from .steps import Factors, Steps, structure

BATCH = 16


class WholeSweeps:
    """`free[point]` is false where a point holds data. For `neighbours` see `Steps`."""

    def __init__(
        self,
        neighbours: Mapping[Offset, Array],
        free: Array,
        populations: int,
        nodes: int,
        inverse_dt: float,
    ) -> None:
        self.neighbours = neighbours
        self.populations = populations
        self.nodes = nodes
        self.rates = np.repeat(free * inverse_dt, populations)
        dim = len(next(iter(neighbours))) - 1
        self._new_factors = functools.partial(
            Factors, nodes, len(free), populations, dim, inverse_dt
        )
        self.hjb = self._new_factors()
        self._u = np.empty((nodes, self.rates.size))
        self._m = np.empty(self.rates.size)

    @functools.cached_property
    def _own_fokker_planck(self) -> Factors:
        return self._new_factors()

    def factorise(self, stencil: Stencil) -> None:
        """Take the entries in space, with values [node, point]. Those of HJB in M are left out."""

        def block(row: int, column: int) -> Steps:
            own = {e: v for e, v in stencil.items() if (e.row % 2, e.column % 2) == (row, column)}
            return Steps(own, self.neighbours, self.populations, self.nodes)

        hjb = block(U, U)
        self.hjb.factorise(hjb)
        fokker_planck = self.hjb
        transposed = block(M, M).transposed()
        if not transposed.is_within(self.hjb.tolerance, hjb):
            fokker_planck = self._own_fokker_planck
            fokker_planck.factorise(transposed)
        self.crossing = block(M, U)
        self.c = structure(self.hjb.c, fokker_planck.c, self.crossing.c, self.rates)

    def solve(self, fields: Array) -> None:
        """In place, on the fields in the order of a PETSc vector."""
        call("sweep", self.c, fields, self._u, self._m)

    def feedback(
        self,
        columns: Mapping[tuple[int, int], Array],
        rows: Mapping[tuple[int, int], Array],
        scalars: int,
        part: slice,
    ) -> Array:
        """C A⁻¹ B as [node, scalar, node, scalar], with only this part of its batches of columns.

        B and C come by (field, scalar), with values [node, point].
        """
        # A moment that only a price's equation reads has no column.
        felt = sorted({scalar for _, scalar in columns})
        columns = {(field, felt.index(scalar)): v for (field, scalar), v in columns.items()}
        ties = [np.array([structure(*key, v) for key, v in b.items()]) for b in (columns, rows)]
        b = structure(len(columns), len(felt), ties[0])
        c = structure(len(rows), scalars, ties[1])
        u = aligned((*self._u.shape, BATCH), dtype=float)
        m = aligned((*self._m.shape, BATCH), dtype=float)
        size = self.nodes * len(felt)
        found = np.zeros((self.nodes * scalars, size))
        for first in range(0, size, BATCH)[part]:
            sums = np.zeros((len(found), BATCH))
            call("sweep_columns", self.c, b, c, first, u, m, sums)
            found[:, first : first + BATCH] = sums[:, : size - first]
        result = np.zeros((self.nodes, scalars, self.nodes, scalars))
        result[..., felt] = found.reshape(self.nodes, scalars, self.nodes, len(felt))
        return result
