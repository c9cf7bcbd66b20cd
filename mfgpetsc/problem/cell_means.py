"""Let data with leaps count by their share of a cell, as second order needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array, filled, index_of

# Samples along each axis of a cell that a leap cuts, by the number of axes.
SAMPLES = {1: 256, 2: 24, 3: 6}
BATCH = 200_000


def cut_cells(values: Array, dim: int) -> Array:
    """The cells beside a leap, two layers inside these values, which may have leading axes.

    A difference between neighbours is a leap if it stands out from the two beside it.
    """
    is_cut = np.zeros([n - 4 for n in values.shape[-dim:]], bool)
    inside = [slice(2, -2)] * dim
    for axis in range(dim):
        line = 1.0 * values[index_of(..., *inside[:axis], slice(None), *inside[axis + 1 :])]
        steps = np.moveaxis(np.diff(line, axis=axis - dim), axis - dim, -1)
        before = steps[..., :-2]
        own = steps[..., 1:-1]
        after = steps[..., 2:]
        median = np.clip(own, np.minimum(before, after), np.maximum(before, after))
        size = np.moveaxis(np.abs(line), axis - dim, -1)[..., 2:-1]
        leaps = np.abs(own - median) > 0.25 * np.abs(own) + 1e-9 * size
        beside = np.moveaxis(leaps[..., 1:] | leaps[..., :-1], -1, axis - dim)
        is_cut |= beside.reshape(-1, *is_cut.shape).any(axis=0)
    return is_cut


def means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The mean over the cell around each of a list of points, of shape (dim, points)."""
    count = SAMPLES[int(np.count_nonzero(widths))]
    lines = [((np.arange(count) + 0.5) / count - 0.5) * w if w else [0.0] for w in widths]
    shifts = np.array(list(itertools.product(*lines))).T[:, None, :]
    batches = np.array_split(x, 1 + x.shape[1] * shifts.shape[-1] // BATCH, axis=1)
    return np.concatenate([function(b[..., None] + shifts).mean(axis=-1) for b in batches], axis=-1)


def cell_means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The function two layers inside a block of points; a cell with a leap gets its mean."""
    values = function(x)
    inside = index_of(..., *[slice(2, -2)] * len(x))
    result = filled(values[inside], values[inside].shape)
    if (is_cut := cut_cells(values, len(x))).any():
        result[..., is_cut] = means(function, x[inside][:, is_cut], widths)
    return result
