"""The preconditioner of Achdou and Perez (2012): a backward and then a forward sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, zeros
from ..grid.system import System
from ..scheme.patch import HALO
from ..scheme.stencil import M, Stencil, U, inner, joined
from .step_solver import StepSolver


class SweepPreconditioner:
    """Inverts the Jacobian without its block ∂HJB/∂M, by one factorisation a step and equation.

    Krylov iterations on it amount to eliminating U and solving for M, preconditioned by the
    forward sweep.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.solvers = {
            field: [StepSolver(system, field, prefix, "lu") for _ in range(system.mesh.steps)]
            for field, prefix in ((U, "hjb_"), (M, "fp_"))
        }
        self._slabs: list[Stencil] = []

    def attach(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(_Context(self))

    def add(self, stencil: Stencil) -> None:
        self._slabs.append(dict(stencil))

    def update(self) -> None:
        stencil, self._slabs = joined(self._slabs), []
        self.steering = {e.offset: v for e, v in stencil.items() if e.row == M and e.column == U}
        spatial = {entry: values for entry, values in stencil.items() if not entry.offset[0]}
        for solvers in self.solvers.values():
            for n, solver in enumerate(solvers):
                solver.set_operator({entry: values[n : n + 1] for entry, values in spatial.items()})

    def sweep(self, field: int, right: Array) -> Array:
        """Solve with the diagonal block of U or of M."""
        result, carried = zeros(right.shape), zeros(right.shape[1:])
        order = range(len(right))
        for n in reversed(order) if field == U else order:
            result[n] = self.solvers[field][n].solve(right[n] + carried, 1e-12)
            carried = result[n] * self.system.free * self.system.mesh.inverse_dt
        return result

    def solve(self, right: Array) -> Array:
        u = self.sweep(U, right[U])
        padded = self.system.layout.padded(u)
        steered = sum(v * inner(padded, offset, HALO) for offset, v in self.steering.items())
        return np.stack([u, self.sweep(M, right[M] - steered)])

    def destroy(self) -> None:
        for solvers in self.solvers.values():
            for solver in solvers:
                solver.destroy()


class _Context:
    """What PETSc calls. It would call the preconditioner's `destroy` with other arguments."""

    def __init__(self, owner: SweepPreconditioner) -> None:
        self.owner = owner

    def apply(self, _: Any, x: Any, y: Any) -> None:
        shape = self.owner.system.shape
        right = x.array_r.reshape(shape, order="F")
        y.array.reshape(shape, order="F")[...] = self.owner.solve(right)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(
            "  backward HJB sweep (-hjb_), then forward Fokker-Planck sweep (-fp_)\n"
        )
