"""The grids of multigrid, and the interpolation between them.

Each level merges neighbouring points in pairs along the axes, and keeps all time steps. A rank
merges only its own points, so any n will do and no messages are needed. Once each rank is down to
one point, the points of neighbouring ranks merge in turn.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..grid.layout import Layout
from ..grid.system import System
from ..runtime.petsc import PETSc
from ..scheme.coarsening import merged_sum


@dataclass
class Grid:
    """A coarse grid on which every rank has points.

    axes: those along which the finer grid's points merged.
    parents: for each point of the finer grid, its local number here; −1 if it holds data.
    unknowns: how many free points of the finest grid each point stands for.
    """

    layout: Layout
    axes: list[int]
    parents: Array
    unknowns: Array


class Hierarchy:
    """`interpolations` runs from fine to coarse; those beyond `grids` merge across ranks."""

    def __init__(self, system: System, coarsest: int) -> None:
        self.system, self.coarsest = system, coarsest
        self.grids: list[Grid] = []
        self.interpolations: list[Any] = []
        self.rank_parent: int | None = None
        self._merge_points()
        if self.grids:
            self._merge_ranks(self.grids[-1].layout.partition.shape)

    def coarsest_numbers(self) -> Array:
        """Each local point's global number on the coarsest level; −1 if it holds data."""
        layout = self.grids[-1].layout if self.grids else self.system.layout
        numbers = layout.numbers([0] * len(layout.shape))
        if self.rank_parent is not None:
            numbers = np.full_like(numbers, self.rank_parent)
        for grid in reversed(self.grids):
            numbers = numbers.ravel(order="F")[grid.parents]
        return np.where(self.system.free, numbers, -1)

    def _is_coarsest(self, shape: Sequence[int]) -> bool:
        return math.prod(shape) <= self.coarsest

    def _merge_points(self) -> None:
        layout, unknowns = self.system.layout, self.system.free.astype(float)
        spacings = [axis.spacing for axis in self.system.mesh.axes]
        while not self._is_coarsest(layout.partition.shape):
            open_axes = [a for a, counts in enumerate(layout.partition.counts) if max(counts) > 1]
            if not open_axes:
                return
            # Only the finest axes merge: the smoother does not smooth along much coarser ones.
            finest = min(spacings[axis] for axis in open_axes)
            axes = [axis for axis in open_axes if spacings[axis] < 2 * finest]
            spacings = [h * (2 if axis in axes else 1) for axis, h in enumerate(spacings)]
            lines = [np.arange(n) // (2 if a in axes else 1) for a, n in enumerate(layout.shape)]
            layout = layout.merged(axes)
            numbers = np.arange(layout.size).reshape(layout.shape, order="F")
            parents = np.asfortranarray(
                np.where(unknowns > 0, numbers[np.ix_(*lines)], -1), np.int32
            )
            self.interpolations.append(self._interpolation(parents, layout.size, is_local=True))
            unknowns = merged_sum(unknowns, axes)
            self.grids.append(Grid(layout, axes, parents, unknowns))

    def _merge_ranks(self, shape: Sequence[int]) -> None:
        if self._is_coarsest(shape):
            return
        place = np.array(np.unravel_index(self.system.comm.rank, shape, order="F"))
        holds_a_point = True
        while not self._is_coarsest(shape):
            # The first rank of each group keeps the merged point; the others keep nothing.
            shape = [(n + 1) // 2 for n in shape]
            parent = np.ravel_multi_index(tuple(place // 2), shape, order="F")
            self.rank_parent = int(parent)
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
        dof, index = math.prod(self.system.shape[:2]), PETSc.IntType
        parents = parents.ravel(order="F").astype(index)
        columns = (parents[parents >= 0, None] * dof + np.arange(dof, dtype=index)).ravel()
        starts = np.zeros(parents.size * dof + 1, index)
        np.cumsum(np.repeat(parents >= 0, dof), out=starts[1:])
        sizes = [(parents.size * dof, None), (coarse_points * dof, None)]
        csr = (starts, columns, np.ones(columns.size))
        if is_local:
            # PETSc takes the arrays as they are, with an empty part for other ranks' columns.
            elsewhere = (np.zeros_like(starts), columns[:0], np.ones(0))
            parts = csr if self.system.comm.size == 1 else (csr, elsewhere)
            return PETSc.Mat().createAIJWithArrays(sizes, parts, comm=self.system.comm)
        return PETSc.Mat().createAIJ(
            sizes, bsize=self.system.shape[0], csr=csr, comm=self.system.comm
        )

    def destroy(self) -> None:
        for interpolation in self.interpolations:
            interpolation.destroy()
