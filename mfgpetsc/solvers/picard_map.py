"""The eigenvalues of the linearised Picard map, which say whether and how fast Picard converges."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, State
from ..linear.jacobian import Jacobian
from ..linear.sweep_preconditioner import SweepPreconditioner
from ..runtime.petsc import PETSc
from ..scheme.equations import Equations, on_free_points, with_time_derivative
from ..scheme.stencil import M, U

ARNOLDI_STEPS = 60


class _Defect:
    """A shell matrix's context for I − P, where P maps a change of M to the next iterate's.

    With T the Fokker-Planck operator at frozen coefficients, as Picard solves it,
    (I − P) δM = T⁻¹ (A_MU δU + A_MM δM), where δU = −A_UU⁻¹ A_UM δM.
    """

    def __init__(self, state: State) -> None:
        self.system = system = state.system
        self.jacobian = Jacobian(system, "baij", star_only=False, dense=False)
        self.jacobian.update(state)
        self.x, self.y = self.jacobian.vector(), self.jacobian.vector()
        self.sweeps = SweepPreconditioner(system, "lu")
        system.each_slab(state, self._add_diagonal_blocks)
        self.sweeps.update()

    def _add_diagonal_blocks(self, slab: Slab, equations: Equations) -> None:
        patch, upwind = slab.patch, equations.upwind
        stencil = with_time_derivative(patch, U, upwind.hjb_stencil())
        stencil |= with_time_derivative(patch, M, upwind.balance_stencil(upwind.rates))
        self.sweeps.add(on_free_points(patch, stencil))

    def _product(self, change: Array) -> Array:
        self.x.array[:] = change.ravel(order="F")
        self.jacobian.operator.mult(self.x, self.y)
        return self.y.array_r.reshape(self.system.shape, order="F").copy("F")

    def mult(self, _: Any, x: Any, y: Any) -> None:
        change = zeros(self.system.shape)
        change[M] = x.array_r.reshape(change[M].shape, order="F")
        change[U] = -self.sweeps.sweep(U, self._product(change)[U])
        y.array[:] = self.sweeps.sweep(M, self._product(change)[M]).ravel(order="F")


def picard_eigenvalues(state: State) -> Array:
    """The outer eigenvalues, largest first, by the Arnoldi process inside PETSc's GMRES."""
    system, defect = state.system, _Defect(state)
    size = state.values[M].size
    operator = PETSc.Mat().createPython([(size, None)] * 2, defect, comm=system.comm)
    operator.setUp()
    x, start = operator.createVecs()
    start.array[:] = np.random.default_rng(system.comm.rank).standard_normal(size)
    ksp = PETSc.KSP().create(system.comm)
    with contextlib.ExitStack() as cleanup:
        for item in (defect.jacobian, defect.sweeps, defect.x, defect.y, operator, x, start, ksp):
            cleanup.callback(item.destroy)
        ksp.setType("gmres")
        ksp.getPC().setType("none")
        ksp.setOperators(operator)
        ksp.setGMRESRestart(ARNOLDI_STEPS + 1)
        ksp.setTolerances(rtol=1e-11, max_it=ARNOLDI_STEPS)
        ksp.setComputeEigenvalues(True)
        ksp.solve(start, x)
        eigenvalues = 1 - np.asarray(ksp.computeEigenvalues())
    return eigenvalues[np.argsort(-np.abs(eigenvalues), kind="stable")]
