"""The grids of multigrid.

Each level merges neighbouring points in pairs along the axes, and keeps all time nodes. A rank
merges only its own points, so any n will do and no messages are needed. Small grids may instead be
whole on every rank, where the smoother loses nothing at the ranks' edges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..grid.layout import Layout
from ..grid.partition import Partition
from ..grid.system import System
from ..runtime.parallel import MPI, global_sum


@dataclass
class Grid:
    """A coarse grid on which every rank has points.

    axes: those along which the finer grid's points merged.
    parents: for each point of the finer grid, its local number here; −1 if it holds data.
    leaves: by side, whether such a point's neighbour has another parent.
    unknowns: how many free points of the finest grid each point stands for.
    """

    layout: Layout
    axes: list[int]
    parents: Array
    leaves: list[Array]
    unknowns: Array


def coarse_grids(system: System, coarsest: int, whole_up_to: int = 0) -> list[Grid]:
    """From fine to coarse, until there are at most `coarsest` points or one on each rank.

    Grids of at most `whole_up_to` points are whole on every rank.
    """
    layout = system.layout
    unknowns = system.free
    grids = []
    spacings = [axis.spacing for axis in system.mesh.axes]
    while math.prod(layout.partition.shape) > coarsest:
        open_axes = [a for a, counts in enumerate(layout.partition.counts) if max(counts) > 1]
        if not open_axes:
            break
        # Only the finest axes merge: the smoother does not smooth along much coarser ones.
        finest = min(spacings[axis] for axis in open_axes)
        axes = [axis for axis in open_axes if spacings[axis] < 2 * finest]
        spacings = [h * (2 if axis in axes else 1) for axis, h in enumerate(spacings)]
        is_whole = math.prod(layout.partition.merged(axes).shape) <= whole_up_to
        grids.append(merged_grid(layout, unknowns, axes, is_whole=is_whole))
        layout = grids[-1].layout
        unknowns = grids[-1].unknowns
    return grids


def merged_grid(fine: Layout, unknowns: Array, axes: list[int], *, is_whole: bool) -> Grid:
    partition = fine.partition.merged(axes)
    is_gathered = is_whole and fine.comm.size > 1
    if is_gathered:
        whole = Partition(tuple((n,) for n in partition.shape))
        layout = Layout(whole, fine.periodic, MPI.COMM_SELF)
    else:
        layout = fine.merged(axes)
    numbers = np.zeros((1,) * unknowns.ndim, np.int32)
    leaves = []
    for axis, (counts, mine) in enumerate(zip(fine.partition.counts, fine.block, strict=True)):
        along = [-1 if a == axis else 1 for a in range(unknowns.ndim)]
        merged = _merged_indices(counts, 2 if axis in axes else 1)
        local = (merged[mine] - layout.block[axis].start).reshape(along)
        numbers = np.add(numbers, local * math.prod(layout.shape[:axis]), order="F")
        leaves += [(np.roll(merged, k) != merged)[mine].reshape(along) for k in (1, -1)]
    counted = np.bincount(numbers.ravel("F"), unknowns.ravel("F"), layout.size)
    counted = global_sum(fine.comm, counted) if is_gathered else counted
    parents = np.asfortranarray(np.where(unknowns > 0, numbers, -1))
    return Grid(layout, axes, parents, leaves, counted.reshape(layout.shape, order="F"))


def _merged_indices(counts: Sequence[int], group: int) -> Array:
    """The coarse index of each point on an axis, when every rank groups its own."""
    is_first = np.concatenate([np.arange(count) % group == 0 for count in counts])
    return np.cumsum(is_first, dtype=np.int32) - 1


def on_finest(grids: Sequence[Grid], values: Array, free: Array) -> Array:
    """Whole numbers on the last grid, copied to the finest grid's points; −1 on its data."""
    for grid in reversed(grids):
        values = values.ravel(order="F")[grid.parents]
    return np.where(free, values, -1)
