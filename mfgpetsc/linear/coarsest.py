"""The LU factors of multigrid's coarsest operator, whole on every rank."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..runtime.parallel import Comm
from ..runtime.petsc import PETSc


def gathered(mat: Any, comm: Comm) -> Any:
    """A copy of a distributed AIJ or BAIJ matrix on every rank."""
    starts, columns, values = mat.getValuesCSR()
    parts = comm.allgather((np.diff(starts), columns, values))
    counts, columns, values = map(np.concatenate, zip(*parts, strict=True))
    starts = np.append(0, np.cumsum(counts)).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(len(counts), csr=(starts, columns, values), comm=PETSc.COMM_SELF)


class CoarsestFactors:
    """Takes over a sequential matrix, and factorises it at the first solve after a change."""

    def __init__(self, mat: Any) -> None:
        self.mat = mat
        self.pc = PETSc.PC().create(PETSc.COMM_SELF)
        self.pc.setType("lu")
        self.pc.setOperators(mat)

    def solve(self, right: Array) -> Array:
        """The last axis counts the right-hand sides; the others are flattened in Fortran order."""
        columns = np.array(right, float, order="F").reshape(-1, right.shape[-1], order="F")
        result = np.empty_like(columns)
        b, x = self.mat.createVecs()
        for column, solution in zip(columns.T, result.T, strict=True):
            b.array[:] = column
            self.pc.apply(b, x)
            solution[:] = x.array_r
        b.destroy()
        x.destroy()
        return result.reshape(right.shape, order="F")

    def destroy(self) -> None:
        self.pc.destroy()
        self.mat.destroy()
