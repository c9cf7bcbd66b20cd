"""The limiter of the second-order slopes and fluxes.

A quantity is `base` at first order, and r·base at second. The scheme takes φ(r)·base, where
φ(r) = r between `low` and HIGH. Beyond them φ levels off smoothly, towards low/2 and 2·HIGH. So a
slope keeps its sign, and a flux is never negative and vanishes with the density that it leaves,
while a resolved solution keeps the plain second-order formulas.

    below low:  φ = (1 + s)·low/2,  s = low/(3·low − 2r)        above HIGH:  φ = HIGH·(2 − HIGH/r)
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

# Lower values of `low` are more accurate at a front, and harder for Newton's method.
LOW_IN_SPACE, LOW_IN_TIME, HIGH = 0.5, 0.2, 3.0
TINY = 1e-100


def ratio(estimate: Array, base: Array) -> Array:
    """estimate/base, and 1 where both vanish."""
    return (estimate + TINY) / (base + TINY)


def limited(r: Array, low: float) -> Array:
    """φ(r)."""
    inside = np.clip(r, low, HIGH)
    excess = r - inside
    # Both tails are e/(1 + |e|/width) in the excess e.
    excess /= 1 + np.maximum(excess * (-2 / low), excess * (1 / HIGH))
    excess += inside
    return excess


def limiter_weights(r: Array, low: float) -> tuple[Array, Array]:
    """φ′ and φ − rφ′: the derivatives of φ(r)·base in the estimate and in the base."""
    inside = np.clip(r, low, HIGH)
    excess = r - inside
    damping = 1 / (1 + np.maximum(excess * (-2 / low), excess * (1 / HIGH)))
    excess *= damping
    slope = damping * damping
    return slope, inside * (1 - slope) + excess * (1 - damping)
