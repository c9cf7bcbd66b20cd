"""Bring an array of another size to the grid, by averaging it over each cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from .mesh import Axis, Mesh
from .placement import Stretches

# An overlap below this share of a cell is rounding.
SLIVER = 1e-9
# So many values at a time are held as floats.
BATCH = 2**20


def on_grid(table: Array, given: Sequence[Stretches], mesh: Mesh) -> Array:
    """The mean over each cell of a table whose last axes cover the box.

    For a table of truth values, whether any in the cell is true.
    """
    numbers = range(table.ndim - mesh.dim, table.ndim)
    steps = zip(numbers, given, mesh.axes, strict=True)
    # Shrinking first keeps every intermediate table within the size of the first or the last.
    for k, own, axis in sorted(steps, key=lambda step: step[2].size / len(step[1])):
        if not np.array_equal(own.faces, Stretches.of(axis).faces):
            table = np.moveaxis(_averaged_along(np.moveaxis(table, k, 0), own, axis), 0, k)
    return table


def _averaged_along(table: Array, given: Stretches, axis: Axis) -> Array:
    cells = Stretches.of(axis)
    middles, lengths = _pieces(given, cells, axis)
    order = np.argsort(cells.index_at(middles), kind="stable")
    sources = given.index_at(middles[order])
    starts = np.searchsorted(cells.index_at(middles[order]), np.arange(axis.size))
    lengths = lengths[order].reshape(-1, *[1] * (table.ndim - 1))
    widths = np.add.reduceat(lengths, starts)

    def averaged(part: Array) -> Array:
        if part.dtype == bool:
            return np.logical_or.reduceat(part[sources], starts)
        return np.add.reduceat(part[sources] * lengths, starts) / widths

    if table.ndim == 1:
        return averaged(table)
    parts = np.array_split(table, min(1 + table.size // BATCH, table.shape[1]), axis=1)
    return np.concatenate([averaged(part) for part in parts], axis=1)


def _pieces(given: Stretches, cells: Stretches, axis: Axis) -> tuple[Array, Array]:
    """The middles and the lengths of the pieces that lie in one cell of each grid."""
    lower, upper = axis.interval
    faces = np.concatenate([given.faces, cells.faces])
    if axis.periodic:
        faces = lower + (faces - lower) % (upper - lower)
    cuts = np.unique(np.r_[faces, lower, upper].clip(lower, upper))
    lengths = np.diff(cuts)
    middles = cuts[:-1] + lengths / 2
    widths = [np.diff(each.faces)[each.index_at(middles)] for each in (given, cells)]
    is_real = lengths > SLIVER * np.minimum(*widths)
    return middles[is_real], lengths[is_real]
