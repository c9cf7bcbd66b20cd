"""The differences in time, for any run of whole steps.

Each row is multiplied by its node's weight. With Gₙ the density that node n hands to the next,

    Fokker-Planck:  Gₙ − Gₙ₋₁,   G₋₁ = m₀        HJB:  Σₖ (Uₖ − Uₖ₊₁) ∂Gₖ/∂Mₙ,   the transpose.

Implicit Euler has G = M. The discontinuous Galerkin method of degree 1 has G = M at the end of a
step too, and G = −M₀/2 + 9M₁/8 + 3M₂/8 at the inner node 1, between the ends 0 and 2. That G passes
through the limiter.

That method overshoots at a leap of U, and cannot empty a place in one step. So if a target has
zeros, the nodes of the last two steps are Euler steps, as in Rannacher's smoothing. A fixed number
of those leaves the whole of second order.

A *band* is the derivative of the rows with respect to the node at some distance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from .limiter import LOW_IN_TIME, limited, limiter_weights, ratio

INNER_WEIGHTS = (-1 / 2, 9 / 8, 3 / 8)
INNER = slice(0, None, 2)
LAST = slice(1, None, 2)


def by_step(problem: Problem, mesh: Mesh, correction: float, nodes: slice = slice(None)) -> Any:
    """The share of the correction in the steps of these nodes: one number, or one for each."""
    if mesh.time.order == 1:
        return 0.0
    if not (correction and problem.euler_steps):
        return correction
    corrections = np.full(mesh.steps, correction)
    corrections[mesh.time.last_steps(problem.euler_steps)] = 0.0
    return np.repeat(corrections, 2)[nodes][INNER].reshape(-1, *[1] * mesh.dim)


def _corrected_weights(correction: Any) -> tuple[Any, Any, Any]:
    before, own, after = (correction * weight for weight in INNER_WEIGHTS)
    return before, own + 1 - correction, after


def at_step_starts(u: Array, order: int, correction: Any) -> Array:
    return u if order == 1 else u[INNER] + correction / 2 * (u[INNER] - u[LAST])


def backward(u: Array, after: Any, correction: Any) -> Array:
    """The HJB rows. `after` is U at the start of the next step."""
    rows = np.empty_like(u, order="F")
    np.subtract(u[:-1], u[1:], out=rows[:-1])
    rows[-1] = u[-1] - after
    if np.any(correction):
        (before, own, following) = _corrected_weights(correction)
        change = rows[INNER].copy("F")
        rows[INNER] *= own
        rows[LAST] += following * change
        rows[LAST][:-1] += (before * change)[1:]
    return rows


def _unlimited(m: Array, before: Any) -> Array:
    """G at the inner nodes, before the limiter."""
    start = np.empty_like(m[LAST], order="F")
    start[0] = before
    start[1:] = m[LAST][:-1]
    first, own, last = INNER_WEIGHTS
    return first * start + own * m[INNER] + last * m[LAST]


def _ratio(m: Array, before: Any) -> Array:
    return ratio(_unlimited(m, before), m[INNER])


def forward(m: Array, before: Any, correction: Any, is_limited: bool = True) -> Array:
    """The Fokker-Planck rows. `before` is M at the end of the step before."""
    handed = m
    if np.any(correction):
        handed = m.copy("F")
        if is_limited:
            handed[INNER] *= 1 + correction * (limited(_ratio(m, before), LOW_IN_TIME) - 1)
        else:
            handed[INNER] += correction * (_unlimited(m, before) - m[INNER])
    rows = np.empty_like(m, order="F")
    np.subtract(handed[1:], handed[:-1], out=rows[1:])
    rows[0] = handed[0] - before
    return rows


def _euler_bands(shape: tuple[int, ...], distance: int) -> dict[int, Any]:
    link = np.full((shape[0], *[1] * (len(shape) - 1)), -1.0)
    link[-1 if distance > 0 else 0] = 0.0
    return {0: 1.0, distance: link} if shape[0] > 1 else {0: 1.0}


def _bands(weights: Any, shape: tuple[int, ...]) -> dict[int, Array]:
    """Those of the Fokker-Planck rows, given the weights in G."""
    before, own, after = weights
    bands = {distance: zeros(shape) for distance in (-2, -1, 0, 1)}
    bands[-1][INNER] = before - 1
    bands[0][INNER] = own
    bands[1][INNER] = after
    bands[-2][LAST] = -before
    bands[-1][LAST] = -own
    bands[0][LAST] = 1 - after
    bands[-1][0] = bands[-2][1] = 0.0
    return bands


def backward_bands(shape: tuple[int, ...], correction: Any) -> dict[int, Any]:
    if not np.any(correction):
        return _euler_bands(shape, 1)
    bands = _bands(_corrected_weights(correction), (shape[0], *[1] * (len(shape) - 1)))
    return {-k: np.roll(band, k, axis=0) for k, band in bands.items() if abs(k) < shape[0]}


def forward_bands(
    m: Array, before: Any, correction: Any, is_limited: bool = True
) -> dict[int, Any]:
    if not np.any(correction):
        return _euler_bands(m.shape, -1)
    of_estimate, of_own = limiter_weights(
        _ratio(m, before) if is_limited else np.ones(()), LOW_IN_TIME
    )
    weights = [correction * weight * of_estimate for weight in INNER_WEIGHTS]
    weights[1] += correction * (of_own - 1) + 1
    bands = _bands(weights, m.shape)
    return {k: band for k, band in bands.items() if abs(k) < len(m)}
