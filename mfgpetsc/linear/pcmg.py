"""The levels of multigrid for PETSc's PCMG, whose options then choose the cycle and smoothers.

Merging points keeps the Jacobian's star stencil, so each coarse operator is a sum of arrays. Once
each rank is down to one point, the points of neighbouring ranks merge in turn.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..grid.compiled_matrix import CompiledMatrix, TimeLineSmoother
from ..grid.matrix import StencilMatrix
from ..grid.system import System
from ..kernels.star import time_entries
from ..runtime.petsc import PETSc
from ..scheme.coarsening import coarsened
from ..scheme.stencil import Stencil, joined, space_time, star
from .coarsest import CoarsestFactors, gathered
from .hierarchy import Grid, coarse_grids, on_finest
from .merging import Merging


class PetscLevels:
    """On PETSc's own matrices of the given kind, coarsened by NumPy.

    `interpolations` runs from fine to coarse; those beyond `grids` merge across ranks.
    """

    def __init__(self, system: System, kind: str, coarsest: int) -> None:
        self.system = system
        self.grids = coarse_grids(system, coarsest)
        self.interpolations = [
            self._interpolation(grid.parents, grid.layout.size, is_local=True)
            for grid in self.grids
        ]
        layout = self.grids[-1].layout if self.grids else system.layout
        self.numbers = layout.numbers([0] * system.mesh.dim)
        if self.grids:
            self._merge_ranks(layout.partition.shape, coarsest)
        self.across_ranks: list[Any] = [None] * (len(self.interpolations) - len(self.grids))
        self.matrices = self._matrices(kind)
        self._slabs: list[Stencil] = []
        self._next_slab = 0
        self._factors: CoarsestFactors | None = None

    def _merge_ranks(self, shape: tuple[int, ...], coarsest: int) -> None:
        if math.prod(shape) <= coarsest:
            return
        place = np.array(np.unravel_index(self.system.comm.rank, shape, order="F"))
        holds_a_point = True
        while math.prod(shape) > coarsest:
            # The first rank of each group keeps the merged point; the others keep nothing.
            shape = tuple((n + 1) // 2 for n in shape)
            parent = np.ravel_multi_index(tuple(place // 2), shape, order="F")
            self.numbers[...] = parent
            parents = np.full(int(holds_a_point), parent)
            holds_a_point = holds_a_point and not (place % 2).any()
            place //= 2
            self.interpolations.append(
                self._interpolation(parents, int(holds_a_point), is_local=False)
            )

    def _interpolation(self, parents: Array, coarse_points: int, *, is_local: bool) -> Any:
        """Copy each coarse point's values to its children, given by its number.

        That is its local number if `is_local`, and otherwise its global one.
        """
        dof = math.prod(self.system.shape[:2])
        index = PETSc.IntType
        comm = self.system.comm
        parents = parents.ravel(order="F").astype(index)
        columns = (parents[parents >= 0, None] * dof + np.arange(dof, dtype=index)).ravel()
        starts = np.zeros(parents.size * dof + 1, index)
        np.cumsum(np.repeat(parents >= 0, dof), out=starts[1:])
        sizes = [(parents.size * dof, None), (coarse_points * dof, None)]
        csr = (starts, columns, np.ones(columns.size))
        if is_local:
            # PETSc takes the arrays as they are, with an empty part for other ranks' columns.
            elsewhere = (np.zeros_like(starts), columns[:0], np.ones(0))
            parts = csr if comm.size == 1 else (csr, elsewhere)
            return PETSc.Mat().createAIJWithArrays(sizes, parts, comm=comm)
        return PETSc.Mat().createAIJ(sizes, bsize=self.system.shape[0], csr=csr, comm=comm)

    def _matrices(self, kind: str) -> list[Any]:
        # The last is factorised, or merged further by PETSc, and so must be AIJ.
        return [self._matrix(g, "aij" if g is self.grids[-1] else kind) for g in self.grids]

    def _matrix(self, grid: Grid, kind: str) -> StencilMatrix:
        fields, nodes = self.system.shape[:2]
        offsets = space_time(star(self.system.mesh.dim))
        return StencilMatrix(grid.layout, range(fields), nodes, offsets, kind)

    def attach(self, pc: Any) -> None:
        self.pc = pc
        pc.setType("mg")
        pc.setMGLevels(len(self.interpolations) + 1)
        for level, interpolation in enumerate(reversed(self.interpolations), start=1):
            pc.setMGInterpolation(level, interpolation)

    def _smoother(self, depth: int) -> Any:
        """The KSP that is `depth` levels below the finest."""
        return self.pc.getMGSmoother(len(self.interpolations) - depth)

    def add(self, stencil: Stencil) -> None:
        if not self.grids:
            return
        # A slab's thickness shows only in the shapes of its arrays.
        shape = np.broadcast_shapes((*self.system.shape[1:-1], 1), *map(np.shape, stencil.values()))
        full = {entry: np.broadcast_to(values, shape) for entry, values in stencil.items()}
        start = self._next_slab
        self._next_slab = self._next_slab + shape[-1]
        rates = self.system.free[..., start : self._next_slab] * self.system.mesh.inverse_dt
        fields, nodes = self.system.shape[:2]
        if nodes > 1:
            for entry in time_entries(self.system.mesh.dim, fields // 2):
                full.setdefault(entry, np.broadcast_to(-rates, shape))
        self._slabs.append(coarsened(full, self.grids[0].axes))

    def _coarsen(self) -> None:
        stencil = joined(self._slabs)
        self._slabs = []
        self._next_slab = 0
        for depth, (grid, matrix) in enumerate(zip(self.grids, self.matrices, strict=True)):
            stencil = coarsened(stencil, grid.axes) if depth else stencil
            matrix.fill(stencil, grid.unknowns > 0)

    def update(self) -> None:
        self._forget_factors()
        self._coarsen()
        operators = [matrix.mat for matrix in self.matrices]
        for i, interpolation in enumerate(self.interpolations[len(self.grids) :]):
            self.across_ranks[i] = operators[-1].ptap(interpolation, self.across_ranks[i])
            operators.append(self.across_ranks[i])
        for depth, operator in enumerate(operators, start=1):
            self._smoother(depth).setOperators(operator, operator)

    def keep_smoothers(self, keep: bool) -> None:
        self.pc.setReusePreconditioner(keep)
        self._smoother(0).getPC().setReusePreconditioner(keep)

    def coarsest_numbers(self) -> Array:
        return on_finest(self.grids, self.numbers, self.system.free)

    def coarsest_factors(self) -> CoarsestFactors:
        if self._factors is None:
            coarse = [*(matrix.mat for matrix in self.matrices), *self.across_ranks]
            mat = coarse[-1] if coarse else self.pc.getOperators()[1]
            self._factors = CoarsestFactors(gathered(mat, self.system.comm))
        return self._factors

    def _forget_factors(self) -> None:
        if self._factors:
            self._factors.destroy()
        self._factors = None

    def destroy(self) -> None:
        self._forget_factors()
        for item in (*self.interpolations, *self.across_ranks, *self.matrices):
            if item is not None:
                item.destroy()


class CompiledLevels(PetscLevels):
    """On the compiled kernels' matrices, smoothed along time lines."""

    def __init__(self, system: System, fine: CompiledMatrix, coarsest: int) -> None:
        self.fine = fine
        self.mergings: list[Merging] = []
        super().__init__(system, "stencil", coarsest)

    def _matrices(self, kind: str) -> list[Any]:
        for grid in self.grids:
            fine = self.mergings[-1].coarse if self.mergings else self.fine
            self.mergings.append(Merging(fine, grid, self.system.mesh.inverse_dt))
        compiled = [merging.coarse for merging in self.mergings[:-1]]
        return [*compiled, self._matrix(self.grids[-1], "aij")]

    def attach(self, pc: Any) -> None:
        super().attach(pc)
        for depth, merging in enumerate(self.mergings):
            smoother = self._smoother(depth).getPC()
            smoother.setType("python")
            smoother.setPythonContext(TimeLineSmoother(merging.fine.level))
        for depth in range(len(self.grids), len(self.interpolations)):
            self._smoother(depth).getPC().setType("bjacobi")

    def add(self, stencil: Stencil) -> None:
        """The kernels coarsen the fine matrix itself."""

    def _coarsen(self) -> None:
        for merging in self.mergings:
            merging.fine.factor()
            merging.coarsen()
        last = self.mergings[-1].coarse.level
        self.matrices[-1].fill(last.stencil(), self.grids[-1].unknowns > 0)
