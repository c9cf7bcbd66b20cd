"""The part of the Jacobian that acts through couplings: applied by FFT, or assembled."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..grid.matrix import StencilMatrix
from ..grid.system import Slab, System
from ..runtime.petsc import PETSc, timed
from ..scheme.patch import HALO
from ..scheme.stencil import M, Stencil, U, inner


class NonlocalPart:
    """A shell matrix's context: the assembled `local` matrix plus what the couplings add."""

    def __init__(self, system: System, local: Any, shares: Mapping[str, float]) -> None:
        self.system, self.local, self.shares = system, local, shares
        self.responses: list[tuple[Slab, dict[str, Stencil]]] = []

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.local.mult(x, y)
        shape = self.system.shape
        change = x.array_r[: math.prod(shape)].reshape(shape, order="F")[M]
        result = y.array[: math.prod(shape)].reshape(shape, order="F")
        change = change * self.system.free
        with timed("MFGCoupling"):
            for name, operator in self.system.couplings.items():
                # The local matrix already holds this share of the coupling.
                coupled = operator.padded(change, without=self.shares[name])
                for slab, stencils in self.responses:
                    self._add(stencils[name], coupled[slab.padded], result[slab.owned])

    @staticmethod
    def _add(stencil: Stencil, coupled: Array, result: Array) -> None:
        for row in (U, M):
            terms = (v * inner(coupled, e.offset, HALO) for e, v in stencil.items() if e.row == row)
            result[row] += sum(terms)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  local Jacobian plus couplings: {', '.join(self.system.couplings)}\n")


def add_dense(
    matrix: StencilMatrix, system: System, responses: Sequence[tuple[Slab, dict[str, Stencil]]]
) -> None:
    """Add the couplings' dense blocks, in which each row reaches M everywhere at its time."""
    mesh = system.mesh
    points = system.layout.partition.numbers([np.arange(n) for n in mesh.shape]).ravel()
    free = np.concatenate(system.comm.allgather(system.free.ravel("F")))[points]
    for slab, stencils in responses:
        rows = matrix.rows[slab.owned]
        indices = [*system.indices[:-1], system.indices[-1][slab.owned[-1]]]
        terms = []
        for name, stencil in stencils.items():
            for entry, values in stencil.items():
                shifted = zip(mesh.axes, indices, entry.offset[1:], strict=True)
                weights = system.couplings[name].weights([a.inside(i + k) for a, i, k in shifted])
                terms.append((entry.row, values, weights.reshape(*rows.shape[1:], -1) * free))
        for step in range(mesh.steps):
            dense = np.zeros((*rows.shape[1:], 2, points.size))
            for row, values, weights in terms:
                dense[..., row, :] += values[step, ..., None] * weights
            equations = (2 * rows[step][..., None] + (U, M)).astype(PETSc.IntType)
            columns = (2 * (points * mesh.steps + step) + M).astype(PETSc.IntType)
            matrix.mat.setValues(equations.ravel(), columns, dense, addv=True)
