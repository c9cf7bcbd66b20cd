"""Derivatives by differences, for functions that have no rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

SHRINK = 2.7  # Not a whole number, so that successive steps cannot all fit a period.
LEVELS = 40
DEPTH = 3
NOISE = 2e-14
CONVERGED, USABLE = 1e-9, 1e-4


def slope_and_curvature(function: Callable[..., Any], arguments: Sequence[Any], k: int) -> Any:
    """Two derivatives of an elementwise function in argument k; NaN where they do not settle."""
    arrays = np.broadcast_arrays(*arguments)
    flat = [array.ravel(order="F") for array in arrays]
    centre = function(*flat)
    found = np.full((2, centre.size), np.nan, dtype=np.result_type(centre, float))
    # One-sided differences serve at the edge of the domain, and at a leap.
    for side in (0, 1, -1):
        left = np.flatnonzero(np.isnan(found[0]) & np.isfinite(centre))
        if left.size:
            found[:, left] = _extrapolate(function, [a[left] for a in flat], k, centre[left], side)
    return [row.reshape(arrays[0].shape, order="F") for row in found]


def _extrapolate(
    function: Callable[..., Any], arguments: list[Any], k: int, centre: Any, side: int
) -> Any:
    """Richardson's extrapolation, with each point's step shrinking until its estimates agree."""
    best = np.full((2, centre.size), np.nan, dtype=np.result_type(centre, float))
    least = np.full(centre.size, USABLE)
    active = np.arange(centre.size)
    step = 0.03 * np.maximum(abs(arguments[k]), 1.0)
    previous: list[Any] = []
    for _ in range(LEVELS):
        x = arguments[k]
        near, far = (
            function(*arguments[:k], x + n * step, *arguments[k + 1 :])
            for n in ((side, 2 * side) if side else (1, -1))
        )
        if side:
            row = [np.array([side * (near - centre), (far - 2 * near + centre) / step]) / step]
        else:
            row = [np.array([(near - far) / 2, (near - 2 * centre + far) / step]) / step]
        for order, coarse in enumerate(previous[:DEPTH], 1):
            row.append(row[-1] + (row[-1] - coarse) / (SHRINK ** (order * (2 - abs(side))) - 1))
        going = np.ones(active.size, bool)
        if len(row) > DEPTH:
            error = np.maximum(abs(row[-1] - row[-2]), abs(row[-1] - previous[DEPTH - 1]) / 100)
            noise = NOISE * (abs(near) + abs(centre) + abs(x * row[0][0])) / [step, step * step]
            score = np.where(error <= noise, 0.0, error / abs(row[-1])).max(axis=0)
            # Agreement within the noise of a tiny step must not replace a good earlier estimate.
            doubt = np.where(score == 0, (noise / abs(row[-1])).min(axis=0), score)
            better = (doubt < least[active]) | ((score == 0) & np.isnan(best[0, active]))
            better &= np.isfinite(row[-1]).all(axis=0)
            best[:, active[better]] = row[-1][:, better]
            least[active[better]] = doubt[better]
            going = ~(score < CONVERGED)
        step = step / SHRINK
        # Most domains end at zero, which may be many orders of magnitude closer than the step.
        outside = ~np.isfinite(row[0][0]) & (abs(x) < 1e-3 * step) & (x != 0)
        step = np.where(outside, abs(x) / 8, step)
        going &= step > 1e-13 * abs(x)
        if not going.any():
            break
        active = active[going]
        centre = centre[going]
        step = step[going]
        arguments = [a[going] for a in arguments]
        previous = [r[:, going] for r in row]
    return best


def density_slope(function: Callable[[Any], Any], density: Any) -> Any:
    """A cheap derivative that keeps the density's sign, as log m and √m need."""
    step = 1e-5 * np.abs(density)
    with np.errstate(all="ignore"):
        above = function(density + step)
        change = above - function(density - step)
        slope = change / (2 * step)
        # In a thin crowd so small a step is lost in rounding, unless the function is steep.
        lost = (step < 1e-7) & ~(np.abs(change) > 1e-10 * np.abs(above))
        if np.any(lost):
            wide = np.where(density < 0, -1e-6, 1e-6)
            here, near, far = (function(density + n * wide) for n in range(3))
            slope = np.where(lost, (4 * (near - here) - (far - here)) / (2 * wide), slope)
    return slope
