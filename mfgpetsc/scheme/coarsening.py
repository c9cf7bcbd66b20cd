"""A star stencil on the grid whose points have merged in pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from .stencil import Entry, M, Stencil, U, accumulate, centre

# Summing rows keeps transport right, but doubles diffusion along each merged axis.
DIFFUSION_REDUCTION = 0.5


def coarsened(stencil: Stencil, axes: Sequence[int]) -> Stencil:
    """The coarse operator when points merge along these axes. All arrays have the full shape."""
    stencil = _galerkin(stencil, [axis + 1 for axis in axes])
    dim = len(next(iter(stencil)).offset) - 1
    for entry, diffusive in _diffusion(stencil, axes).items():
        accumulate(stencil, entry, -DIFFUSION_REDUCTION * diffusive)
        accumulate(stencil, entry._replace(offset=centre(dim)), DIFFUSION_REDUCTION * diffusive)
    return stencil


def _diffusion(stencil: Stencil, axes: Sequence[int]) -> Stencil:
    """What flows across a link in both directions, and all of Fokker–Planck's response to U."""
    parts = {}
    for entry, values in stencil.items():
        if not any(entry.offset[axis + 1] for axis in axes):
            continue
        first = entry.row - entry.row % 2
        pair = [Entry(first + f, first + f, entry.offset) for f in (U, M)]
        if entry == Entry(first + M, first + U, entry.offset):
            parts[entry] = values
        elif entry in pair and all(link in stencil for link in pair):
            parts[entry] = np.maximum(stencil[pair[U]], stencil[pair[M]]).clip(max=0)
    return parts


def _galerkin(stencil: Stencil, axes: Sequence[int]) -> Stencil:
    for axis in axes:
        coarse: Stencil = {}
        for entry, values in stencil.items():
            first, second = _pairs(values, axis)
            direction = entry.offset[axis]
            if direction == 0:
                accumulate(coarse, entry, _sum(first, second, axis))
                continue
            # One link of each pair leaves it; the other now joins the pair to itself.
            alone = (*[slice(None)] * axis, slice(second.shape[axis], None))
            paired = (*[slice(None)] * axis, slice(second.shape[axis]))
            if direction < 0:
                outward = first
                inward = _sum(np.zeros_like(first), second, axis)
            else:
                outward = first.copy(order="F")
                inward = first.copy(order="F")
                outward[paired] = second
                inward[alone] = 0.0
            coarse[entry] = outward
            accumulate(coarse, entry._replace(offset=centre(len(entry.offset) - 1)), inward)
        stencil = coarse
    return stencil


def merged_sum(values: Array, axes: Sequence[int]) -> Array:
    for axis in axes:
        values = _sum(*_pairs(values, axis), axis)
    return values


def _pairs(values: Array, axis: int) -> tuple[Array, Array]:
    before = [slice(None)] * axis
    return values[(*before, slice(0, None, 2))], values[(*before, slice(1, None, 2))]


def _sum(first: Array, second: Array, axis: int) -> Array:
    if first.shape == second.shape:
        return first + second
    total = first.copy(order="F")
    total[(*[slice(None)] * axis, slice(second.shape[axis]))] += second
    return total
