"""Space-time multigrid for PCMG.

Each level merges neighbouring points in pairs along the axes. The Galerkin operator is then again
a star stencil, found by summing arrays. A rank merges only its own points, so any n will do and
no messages are needed. Once each rank is down to one point, the ranks' points merge in turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..grid.layout import Layout
from ..grid.matrix import StencilMatrix
from ..grid.partition import Partition
from ..grid.system import System
from ..petsc import PETSc
from ..scheme.stencil import M, Stencil, U, joined, merged_points, merged_sum

# However many the time steps, so few points in space are a narrow band for a direct solver.
FEWEST_POINTS = 16


@dataclass
class Level:
    """`axes` are the array axes (time is 0) along which the finer level's points merged."""

    axes: list[int]
    free: Array
    matrix: StencilMatrix


class Multigrid:
    def __init__(self, system: System, fine: StencilMatrix, kind: str, coarse_size: int) -> None:
        self.system, self.fine, self.coarse_size = system, fine, coarse_size
        self.levels: list[Level] = []
        self.interpolations: list[Any] = []
        self.across_ranks: list[Any] = []
        self._slabs: list[Stencil] = []
        self._merge_points(kind)
        self._merge_ranks()

    def _small(self, shape: Sequence[int]) -> bool:
        points = math.prod(shape)
        return points <= FEWEST_POINTS or 2 * points * self.fine.steps <= self.coarse_size

    def _merge_points(self, kind: str) -> None:
        layout, free, steps = self.fine.layout, self.system.free, self.fine.steps
        spacings = [axis.spacing for axis in self.system.mesh.axes]
        while not self._small(layout.partition.shape):
            open_axes = [a for a, counts in enumerate(layout.partition.counts) if max(counts) > 1]
            if not open_axes:
                return
            # Only the finest axes merge: the smoother does not smooth along much coarser ones.
            finest = min(spacings[axis] for axis in open_axes)
            axes = [axis for axis in open_axes if spacings[axis] < 2 * finest]
            spacings = [h * (2 if axis in axes else 1) for axis, h in enumerate(spacings)]
            coarse = layout.merged(axes)
            self.interpolations.append(self._spread(layout, coarse, axes, free))
            layout, free = coarse, merged_sum(free, axes)
            last = (
                self._small(layout.partition.shape)
                or layout.partition.shape == layout.partition.ranks
            )
            matrix = StencilMatrix(
                layout, (U, M), steps, self.fine.offsets, "aij" if last else kind
            )
            self.levels.append(Level([axis + 1 for axis in axes], free, matrix))

    def _spread(self, fine: Layout, coarse: Layout, axes: Sequence[int], free: Array) -> Any:
        parents = coarse.numbers([0] * len(fine.shape))
        lines = [np.arange(n) // (2 if axis in axes else 1) for axis, n in enumerate(fine.shape)]
        return self._interpolation(parents[np.ix_(*lines)], free, coarse.size)

    def _merge_ranks(self) -> None:
        comm = self.system.comm
        partition = (self.levels[-1].matrix if self.levels else self.fine).layout.partition
        holds_a_point = True
        place = np.array(np.unravel_index(comm.rank, partition.ranks, order="F"))
        while not self._small(partition.shape):
            # The first rank of each group keeps the merged point; the others keep nothing.
            partition = Partition(tuple(((1,) * ((n + 1) // 2)) for n in partition.shape))
            parent = np.ravel_multi_index(tuple(place // 2), partition.shape, order="F")
            parents = np.full(int(holds_a_point), parent)
            holds_a_point = holds_a_point and not (place % 2).any()
            place //= 2
            interpolation = self._interpolation(parents, parents >= 0, int(holds_a_point))
            self.interpolations.append(interpolation)
            self.across_ranks.append(None)

    def _interpolation(self, parents: Array, free: Array, coarse_points: int) -> Any:
        """Copy each coarse point's values to those of its fine points that are unknowns."""
        dof, index = 2 * self.fine.steps, PETSc.IntType
        parents, free = parents.ravel(order="F"), free.ravel(order="F")
        columns = (parents[free, None].astype(index) * dof + np.arange(dof, dtype=index)).ravel()
        starts = np.zeros(parents.size * dof + 1, index)
        np.cumsum(np.repeat(free, dof), out=starts[1:])
        sizes = [(parents.size * dof, None), (coarse_points * dof, None)]
        csr = (starts, columns, np.ones(columns.size))
        return PETSc.Mat().createAIJ(sizes, bsize=2, csr=csr, comm=self.system.comm)

    def attach(self, pc: Any) -> None:
        count = len(self.interpolations)
        pc.setType("mg")
        pc.setMGLevels(count + 1)
        for depth, interpolation in enumerate(self.interpolations):
            pc.setMGInterpolation(count - depth, interpolation)
        self.pc = pc

    def add(self, stencil: Stencil) -> None:
        """Take the fine operator's rows on the next slab."""
        if self.levels:
            self._slabs.append(merged_points(stencil, self.levels[0].axes))

    def update(self) -> None:
        """Rebuild the coarse operators from the slabs that were added."""
        slabs, self._slabs = self._slabs, []
        stencil = joined(slabs)
        operators = []
        for level in self.levels:
            if operators:
                stencil = merged_points(stencil, level.axes)
            level.matrix.fill(stencil, level.free)
            operators.append(level.matrix.mat)
        for i, interpolation in enumerate(self.interpolations[len(self.levels) :]):
            self.across_ranks[i] = operators[-1].PtAP(interpolation, self.across_ranks[i])
            operators.append(self.across_ranks[i])
        for number, operator in enumerate(reversed(operators)):
            self.pc.getMGSmoother(number).setOperators(operator, operator)

    def keep_smoothers(self, keep: bool) -> None:
        """Whether the fine level goes on with its factorisation when its matrix changes."""
        self.pc.setReusePreconditioner(keep)
        self.pc.getMGSmoother(len(self.interpolations)).getPC().setReusePreconditioner(keep)

    def destroy(self) -> None:
        for item in [*self.interpolations, *self.across_ranks, *(x.matrix for x in self.levels)]:
            if item is not None:
                item.destroy()
