"""Let data with leaps count by their share of a cell, as second order needs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array, filled, index_of

# Samples along each axis of a cell that a leap cuts, by the number of axes.
SAMPLES = {1: 256, 2: 24, 3: 6}
BATCH = 200_000
# A second difference of those samples beyond this share of their range is a leap.
SHARP = 0.1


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


def _over_cells(
    reduced: Callable[[Array], Array],
    function: Callable[[Array], Array],
    x: Array,
    widths: Sequence[float],
) -> Array:
    """What `reduced` makes of the samples in each cell, which lie along the last axis."""
    count = SAMPLES[int(np.count_nonzero(widths))]
    lines = [((np.arange(count) + 0.5) / count - 0.5) * w if w else [0.0] for w in widths]
    shifts = np.array(list(itertools.product(*lines))).T[:, None, :]
    batches = np.array_split(x, 1 + x.shape[1] * shifts.shape[-1] // BATCH, axis=1)
    return np.concatenate([reduced(function(b[..., None] + shifts)) for b in batches], axis=-1)


def means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The mean over the cell around each of a list of points, of shape (dim, points)."""
    return _over_cells(lambda samples: samples.mean(axis=-1), function, x, widths)


def hold_leaps(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """Whether each of these cells holds a leap. Beside a side, a steep slope may look like one."""
    dim = int(np.count_nonzero(widths))

    def has_leap(samples: Array) -> Array:
        cube = samples.reshape(*samples.shape[:-1], *[SAMPLES[dim]] * dim)
        bends = (
            np.abs(np.diff(cube, 2, axis)).reshape(*samples.shape[:-1], -1)
            for axis in range(-dim, 0)
        )
        sharpest = np.max([own.max(axis=-1) for own in bends], axis=0)
        return sharpest > SHARP * np.ptp(samples, axis=-1)

    found = _over_cells(has_leap, function, x, widths)
    return found.reshape(-1, x.shape[1]).any(axis=0)


def cell_means(function: Callable[[Array], Array], x: Array, widths: Sequence[float]) -> Array:
    """The function two layers inside a block of points; a cell with a leap gets its mean."""
    values = function(x)
    inside = index_of(..., *[slice(2, -2)] * len(x))
    result = filled(values[inside], values[inside].shape)
    if (is_cut := cut_cells(values, len(x))).any():
        result[..., is_cut] = means(function, x[inside][:, is_cut], widths)
    return result
