"""Space-time multigrid for PCMG.

Merging points keeps the Jacobian's star stencil, so each coarse operator is a sum of arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..grid.compiled_matrix import CompiledMatrix
from ..grid.matrix import StencilMatrix
from ..grid.system import System
from ..kernels.star import time_entries
from ..scheme.coarsening import DIFFUSION_RELIEF, coarsened
from ..scheme.stencil import Stencil, joined, space_time, star
from .coarsest import CoarsestFactors, gathered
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
        self._thicknesses: list[int] = []
        self._factors: CoarsestFactors | None = None

    def _matrix(self, grid: Grid, kind: str) -> Any:
        fields, nodes = self.system.shape[:2]
        offsets = space_time(star(self.system.mesh.dim))
        return StencilMatrix(grid.layout, range(fields), nodes, offsets, kind)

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
        if not self.grids:
            return
        # A slab's thickness shows only in the shapes of its arrays.
        shape = np.broadcast_shapes((*self.system.shape[1:-1], 1), *map(np.shape, stencil.values()))
        full = {entry: np.broadcast_to(values, shape) for entry, values in stencil.items()}
        fields, nodes = self.system.shape[:2]
        start = sum(self._thicknesses)
        self._thicknesses.append(shape[-1])
        rates = self.system.free[..., start : start + shape[-1]] * self.system.mesh.inverse_dt
        for entry in time_entries(self.system.mesh.dim, fields // 2) if nodes > 1 else ():
            full.setdefault(entry, np.broadcast_to(-rates, shape))
        self._slabs.append(coarsened(full, self.grids[0].axes))

    def _coarsen(self) -> None:
        stencil, self._slabs, self._thicknesses = joined(self._slabs), [], []
        for depth, (grid, matrix) in enumerate(zip(self.grids, self.matrices, strict=True)):
            stencil = coarsened(stencil, grid.axes) if depth else stencil
            matrix.fill(stencil, grid.unknowns > 0)

    def update(self) -> None:
        """Rebuild the coarse operators, once the fine one is complete."""
        self._forget_factors()
        self._coarsen()
        operators = [matrix.mat for matrix in self.matrices]
        for i, interpolation in enumerate(self.hierarchy.interpolations[len(self.grids) :]):
            self.across_ranks[i] = operators[-1].ptap(interpolation, self.across_ranks[i])
            operators.append(self.across_ranks[i])
        for depth, operator in enumerate(operators, start=1):
            self._smoother(depth).setOperators(operator, operator)

    def coarsest_numbers(self) -> Array:
        """Each local point's global number on the coarsest level; −1 if it holds data."""
        return self.hierarchy.coarsest_numbers()

    def solve_coarsest(self, right: Array) -> Array:
        """Collective. Every rank gives and gets (fields, nodes, points, right-hand sides)."""
        if self._factors is None:
            coarse = [*(matrix.mat for matrix in self.matrices), *self.across_ranks]
            mat = coarse[-1] if coarse else self.pc.getOperators()[1]
            self._factors = CoarsestFactors(gathered(mat, self.system.comm))
        return self._factors.solve(right)

    def _forget_factors(self) -> None:
        if self._factors:
            self._factors.destroy()
        self._factors = None

    def keep_smoothers(self, keep: bool) -> None:
        """Whether the finest level goes on with its factorisation when its matrix changes."""
        self.pc.setReusePreconditioner(keep)
        self._smoother(0).getPC().setReusePreconditioner(keep)

    def destroy(self) -> None:
        self._forget_factors()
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
        (fields, nodes), rate = self.system.shape[:2], self.system.mesh.inverse_dt
        return CompiledMatrix(grid.layout, nodes, grid.unknowns, rate, fields // 2)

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
