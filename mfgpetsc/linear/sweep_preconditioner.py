"""The preconditioner of Achdou and Perez (2012): a backward and then a forward sweep."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..base.tuning import TUNING
from ..grid.system import System
from ..problem.problem import Problem
from ..scheme.stencil import ALL_M, ALL_U, M, Stencil, U, inner, joined
from .marching import sweep
from .step_solver import StepSolver, SweepFailure


def sweeps_suit(problem: Problem) -> bool:
    """Whether agents feel the crowd through couplings alone, so that sweeps invert all the rest."""
    is_local = any(agents.traits.sees_densities for agents in problem.populations)
    return not (is_local or problem.mesh.stationary or problem.charged or problem.has_stiff_end)


def factors_stay_sparse(problem: Problem) -> bool:
    """Whether noise spreads over few cells in a step, along all axes but one."""
    mesh = problem.mesh
    step = (mesh.horizon or 0.0) / mesh.steps
    pairs = zip(problem.viscosities, mesh.axes, strict=True)
    spreads = sorted(math.sqrt(nu * step) / axis.spacing for nu, axis in pairs)
    return max(spreads[:-1], default=0.0) < TUNING.sparse_spread


class SweepPreconditioner:
    """Inverts the Jacobian without its block ∂HJB/∂M, by one solve a step and equation.

    Krylov iterations on it amount to eliminating U and solving for M, preconditioned by the
    forward sweep.
    """

    def __init__(self, system: System, method: str) -> None:
        self.system = system
        points = math.prod(system.mesh.shape)
        if method == "auto":
            is_small = points**2 / max(system.mesh.shape) * system.comm.size <= TUNING.small_step
            method = "copied_lu" if is_small else "ilu"
        self.solvers = {
            field: [StepSolver(system, field, prefix, method) for _ in range(system.shape[1])]
            for field, prefix in ((U, "hjb_"), (M, "fp_"))
        }
        self._slabs: list[Stencil] = []

    def attach(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(_Context(self))

    def add(self, stencil: Stencil) -> None:
        self._slabs.append(dict(stencil))

    def update(self) -> None:
        stencil = joined(self._slabs)
        self._slabs = []
        self.crossing = {e: v for e, v in stencil.items() if (e.row % 2, e.column % 2) == (M, U)}
        spatial = {entry: values for entry, values in stencil.items() if not entry.offset[0]}
        for solvers in self.solvers.values():
            for n, solver in enumerate(solvers):
                solver.set_operator({entry: values[n : n + 1] for entry, values in spatial.items()})

    def sweep(self, field: int, right: Array) -> Array:
        """Solve with the diagonal block of U or of M."""
        result = zeros(right.shape)
        link = self.system.free * self.system.mesh.inverse_dt

        def solve_step(nodes: slice, entering: Array) -> Array:
            solver = self.solvers[field][nodes.start]
            result[:, nodes] = solver.solve(
                right[:, nodes] + link * entering[:, None], TUNING.sweep_accuracy
            )
            return result[:, nodes]

        steps = [slice(n, n + 1) for n in range(right.shape[1])]
        sweep(field, steps, zeros(right[:, 0].shape), solve_step)
        return result

    def solve(self, right: Array) -> Array:
        result = np.array(right, order="F")
        result[ALL_U] = self.sweep(U, right[ALL_U])
        padded = self.system.layout.padded(result[ALL_U])
        for (row, column, offset), values in self.crossing.items():
            result[row] -= values * inner(padded[column // 2], offset, self.system.mesh.halo)
        result[ALL_M] = self.sweep(M, result[ALL_M])
        return result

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
        try:
            y.array.reshape(shape, order="F")[...] = self.owner.solve(right)
        except SweepFailure:
            y.array[:] = np.nan  # The Krylov solver then fails in the ordinary way.

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(
            "  backward HJB sweep (-hjb_), then forward Fokker-Planck sweep (-fp_)\n"
        )
