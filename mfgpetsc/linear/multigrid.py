"""Space-time multigrid for PCMG.

Merging points keeps the Jacobian's star stencil, so each coarse operator is a sum of arrays.
"""

from __future__ import annotations

from typing import Any

from ..grid.compiled_matrix import CompiledMatrix
from ..grid.matrix import StencilMatrix
from ..grid.system import System
from ..scheme.coarsening import DIFFUSION_RELIEF, coarsened
from ..scheme.stencil import M, Stencil, U, joined, space_time, star
from .hierarchy import Grid, Hierarchy


class Multigrid:
    """On PETSc's own matrices, of the given kind, with whichever smoother the options name."""

    def __init__(self, system: System, kind: str, coarsest: int) -> None:
        self.system, self.hierarchy = system, Hierarchy(system, coarsest)
        self.grids = self.hierarchy.grids
        # The last is factorised, or merged further by PETSc, and so must be AIJ.
        self.matrices: list[Any] = [self._matrix(grid, kind) for grid in self.grids[:-1]]
        self.matrices += [Multigrid._matrix(self, grid, "aij") for grid in self.grids[-1:]]
        self.across_ranks: list[Any] = [None] * len(
            self.hierarchy.interpolations[len(self.grids) :]
        )
        self._slabs: list[Stencil] = []

    def _matrix(self, grid: Grid, kind: str) -> Any:
        mesh = self.system.mesh
        offsets = space_time(star(mesh.dim))
        return StencilMatrix(grid.layout, (U, M), mesh.steps, offsets, kind)

    def attach(self, pc: Any) -> None:
        self.pc, interpolations = pc, self.hierarchy.interpolations
        pc.setType("mg")
        pc.setMGLevels(len(interpolations) + 1)
        for level, interpolation in enumerate(reversed(interpolations), start=1):
            pc.setMGInterpolation(level, interpolation)

    def _smoother(self, depth: int) -> Any:
        """The KSP that is `depth` levels below the finest."""
        return self.pc.getMGSmoother(len(self.hierarchy.interpolations) - depth)

    def add(self, stencil: Stencil) -> None:
        """Take the fine operator's rows on the next slab."""
        if self.grids:
            self._slabs.append(coarsened(stencil, self.grids[0].axes))

    def _coarsen(self) -> None:
        stencil, self._slabs = joined(self._slabs), []
        for depth, (grid, matrix) in enumerate(zip(self.grids, self.matrices, strict=True)):
            stencil = coarsened(stencil, grid.axes) if depth else stencil
            matrix.fill(stencil, grid.unknowns > 0)

    def update(self) -> None:
        """Rebuild the coarse operators, once the fine one is complete."""
        self._coarsen()
        operators = [matrix.mat for matrix in self.matrices]
        for i, interpolation in enumerate(self.hierarchy.interpolations[len(self.grids) :]):
            self.across_ranks[i] = operators[-1].PtAP(interpolation, self.across_ranks[i])
            operators.append(self.across_ranks[i])
        for depth, operator in enumerate(operators, start=1):
            self._smoother(depth).setOperators(operator, operator)

    def keep_smoothers(self, keep: bool) -> None:
        """Whether the finest level goes on with its factorisation when its matrix changes."""
        self.pc.setReusePreconditioner(keep)
        self._smoother(0).getPC().setReusePreconditioner(keep)

    def destroy(self) -> None:
        for item in (self.pc, self.hierarchy, *self.across_ranks, *self.matrices):
            if item is not None:
                item.destroy()


class CompiledMultigrid(Multigrid):
    """On the compiled kernels' matrices, smoothed along time lines."""

    def __init__(self, system: System, fine: CompiledMatrix, coarsest: int) -> None:
        super().__init__(system, "stencil", coarsest)
        self.last = self._matrix(self.grids[-1], "stencil")
        self.compiled = [fine, *self.matrices[:-1], self.last]

    def _matrix(self, grid: Grid, kind: str) -> Any:
        mesh = self.system.mesh
        return CompiledMatrix(grid.layout, mesh.steps, grid.unknowns, mesh.inverse_dt)

    def attach(self, pc: Any) -> None:
        super().attach(pc)
        for depth, matrix in enumerate(self.compiled[:-1]):
            smoother = self._smoother(depth).getPC()
            smoother.setType("python")
            smoother.setPythonContext(matrix.smoother)
        for depth in range(len(self.grids), len(self.hierarchy.interpolations)):
            self._smoother(depth).getPC().setType("bjacobi")

    def add(self, stencil: Stencil) -> None:
        """The kernels coarsen the fine matrix itself."""

    def _coarsen(self) -> None:
        for grid, fine, coarse in zip(self.grids, self.compiled, self.compiled[1:], strict=False):
            relief = [DIFFUSION_RELIEF * (a in grid.axes) for a in range(self.system.mesh.dim)]
            fine.level.coarsen_into(coarse.level, grid.parents, relief)
            fine.factor()
        self.matrices[-1].fill(self.last.level.stencil(), self.grids[-1].unknowns > 0)

    def destroy(self) -> None:
        super().destroy()
        self.last.destroy()
