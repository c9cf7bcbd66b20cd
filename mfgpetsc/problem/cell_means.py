"""Let data with jumps count by their share of a cell, as second order needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array, filled

# Samples along each axis of a cell that a jump cuts, by the number of axes.
SAMPLES = {1: 256, 2: 24, 3: 8}
BATCH = 200_000


def cut_cells(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """Which of the cells around x hold a jump. The function's values may have leading axes.

    Where it is smooth, the corners' mean strays from the centre four times as far as it does
    halfway to them.
    """
    centre = 1.0 * function(x)
    halves = [(-w / 2, w / 2) if w else (0.0,) for w in widths]
    corners = np.reshape(list(itertools.product(*halves)), (-1, len(x), *[1] * (x.ndim - 1)))
    outer, inner = (
        [function(x + share * corner) - centre for corner in corners] for share in (0.998, 0.499)
    )
    variation = sum(map(np.abs, outer)) + sum(map(np.abs, inner)) + 1e-9 * np.abs(centre)
    is_cut = np.abs(sum(outer) - 4 * sum(inner)) > 0.1 * variation
    return is_cut.reshape(-1, *x.shape[1:]).any(axis=0)


def means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The mean over the cell around each of a list of points, of shape (dim, points)."""
    count = SAMPLES[np.count_nonzero(widths)]
    lines = [((np.arange(count) + 0.5) / count - 0.5) * w if w else [0.0] for w in widths]
    shifts = np.array(list(itertools.product(*lines))).T[:, None, :]
    batches = np.array_split(x, 1 + x.shape[1] * shifts.shape[-1] // BATCH, axis=1)
    return np.concatenate([function(b[..., None] + shifts).mean(axis=-1) for b in batches], axis=-1)


def cell_means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The function at x, except that a cell with a jump gets its mean."""
    values = function(x)
    values = filled(values, values.shape)
    if np.any(widths) and (is_cut := cut_cells(function, x, widths)).any():
        values[..., is_cut] = means(function, x[:, is_cut], widths)
    return values
