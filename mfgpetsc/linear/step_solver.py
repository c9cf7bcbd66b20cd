"""A KSP for the scalar systems of one equation, at one time step or at all of them."""

from __future__ import annotations

import math

from ..base.arrays import Array, filled
from ..base.tuning import TUNING
from ..grid.matrix import StencilMatrix
from ..grid.system import System
from ..runtime import database
from ..runtime.petsc import PETSc, reason_name
from ..scheme.stencil import Offset, Stencil, space_time, star
from .direct import direct_options


class SweepFailure(ArithmeticError):
    """A sweep through the time steps broke down. All ranks raise it together."""


def step_options(system: System, prefix: str, method: str) -> dict[str, object]:
    """`method` is a -mfg_picard_solver, or "copied_lu": each rank factorises the whole step."""
    ranks = system.comm.size
    mesh = system.mesh
    if (
        method == "auto"
        and mesh.stationary
        and math.prod(mesh.shape) <= TUNING.small_stationary_step[mesh.dim - 1]
    ):
        method = "copied_lu"  # Without a time step, the system is too stiff for ILU.
    if method in ("lu", "copied_lu") or (method == "auto" and system.mesh.dim == ranks == 1):
        built_in = ranks == 1 or method == "copied_lu"
        return {f"{prefix}ksp_type": "preonly", **direct_options(ranks, prefix, built_in=built_in)}
    options = {"ksp_type": "bcgs", "ksp_pc_side": "right", "ksp_max_it": 2000, "pc_type": "bjacobi"}
    return {prefix + name: value for name, value in options.items()}


class StepSolver:
    """For U, or for M, of all populations together."""

    def __init__(
        self,
        system: System,
        which: int,
        prefix: str,
        method: str,
        nodes: int = 1,
        offsets: list[Offset] | None = None,
    ) -> None:
        self.system = system
        self.prefix = prefix
        fields = range(which, system.shape[0], 2)
        offsets = offsets or space_time(star(system.mesh.dim))
        self.shape = (len(fields), nodes, *system.layout.shape)
        self.matrix = StencilMatrix(system.layout, fields, nodes, offsets)
        self.x, self.b = self.matrix.mat.createVecs()
        self.options = step_options(system, prefix, method)
        self.chooses_accuracy = f"{prefix}ksp_rtol" not in database.current()
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self.matrix.mat)
        self.iterations = 0
        self.is_set_up = False

    def set_operator(self, stencil: Stencil) -> None:
        self.matrix.fill(stencil, self.system.free)
        if not self.is_set_up:
            with database.defaults(self.options):
                self.ksp.setFromOptions()
                self.ksp.setUp()
                self.ksp.setUpOnBlocks()
            self.is_set_up = True

    def solve(self, right: Array, accuracy: float) -> Array:
        self.b.array.reshape(self.shape, order="F")[...] = right
        if self.chooses_accuracy:
            self.ksp.setTolerances(rtol=accuracy)
        self.ksp.solve(self.b, self.x)
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            cause = reason_name(PETSc.KSP.ConvergedReason, reason).lower()
            raise SweepFailure(f"a -{self.prefix}ksp solve failed ({cause})")
        return filled(self.x.array_r.reshape(self.shape, order="F"), self.shape)

    def destroy(self) -> None:
        for item in (self.ksp, self.matrix, self.x, self.b):
            item.destroy()
