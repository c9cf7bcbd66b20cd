"""The eigenvalues of the linearised Picard map, which say whether and how fast Picard converges."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, State
from ..linear.linearisation import Linearisation
from ..linear.methods import Linear
from ..linear.sweep_preconditioner import SweepPreconditioner
from ..options.settings import Settings
from ..runtime.parallel import global_sum
from ..runtime.petsc import PETSc
from ..scheme.equations import Equations
from ..scheme.stencil import ALL_M, ALL_U, M, U, is_local

ARNOLDI_STEPS = 60


class _Defect:
    """A shell matrix's context for I − P, where P maps a change of M to the next iterate's.

    With T the Fokker-Planck operator at frozen coefficients, as Picard solves it,
    (I − P) δM = T⁻¹ (A_MU δU + A_MM δM), where δU = −A_UU⁻¹ A_UM δM.
    """

    def __init__(self, state: State) -> None:
        self.state = state
        self.system = system = state.system
        self.linearisation = Linearisation(system, Settings(), Linear.DIRECT)
        self.linearisation.update(state)
        self.sweeps = SweepPreconditioner(system, "lu")
        system.each_slab(state, self._add_diagonal_blocks)
        self.sweeps.update()

    def _add_diagonal_blocks(self, slab: Slab, equations: Equations) -> None:
        stencil = equations.linearised(self.system.time_boundary(slab))
        self.sweeps.add({entry: values for entry, values in stencil.items() if is_local(entry)})

    def _product(self, change: Array) -> Array:
        # The moments follow from the change of M.
        linearisation = self.linearisation
        moments = -global_sum(self.system.comm, linearisation.jacobian.border.local_rows(change))
        return linearisation.apply(replace(self.state, values=change, scalars=moments)).rows

    def mult(self, _: Any, x: Any, y: Any) -> None:
        change = zeros(self.system.shape)
        change[ALL_M] = x.array_r.reshape(change[ALL_M].shape, order="F")
        change[ALL_U] = -self.sweeps.sweep(U, self._product(change)[ALL_U])
        y.array[:] = self.sweeps.sweep(M, self._product(change)[ALL_M]).ravel(order="F")


def picard_eigenvalues(state: State) -> Array:
    """The outer eigenvalues, largest first, by the Arnoldi process inside PETSc's GMRES."""
    system = state.system
    defect = _Defect(state)
    size = state.m.size
    operator = PETSc.Mat().createPython([(size, None)] * 2, defect, comm=system.comm)
    operator.setUp()
    x, start = operator.createVecs()
    start.array[:] = np.random.default_rng(system.comm.rank).standard_normal(size)
    ksp = PETSc.KSP().create(system.comm)
    with contextlib.ExitStack() as cleanup:
        for item in (defect.linearisation, defect.sweeps, operator, x, start, ksp):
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
