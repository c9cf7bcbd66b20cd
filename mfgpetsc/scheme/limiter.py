"""Keep the second-order fluxes in space and time from making the density negative.

A flux is `base` at first order and `estimate` at second. With r = estimate / base, the scheme takes
base·φ(r), where φ(r) = r between `low` and HIGH. Beyond them φ levels off smoothly, towards low/2
and 2·HIGH. So a flux is never negative and vanishes with the density that it leaves, while a
resolved density keeps the plain second-order flux.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

# Lower values of `low` are more accurate at a front, and harder for Newton's method.
LOW_IN_SPACE, LOW_IN_TIME, HIGH = 0.5, 0.2, 3.0


def limited(estimate: Array, base: Array, low: float) -> tuple[Array, Array]:
    """The weights of `estimate` and of `base` in the limited flux.

    The flux is homogeneous in the two, so the weights are also its derivatives.
    """
    ratio = (estimate + 1e-100) / (np.maximum(base, 0.0) + 1e-100)
    # Below, φ = (1 + s)·low/2 with s = low/(3·low − 2r). Above, φ = HIGH·(2 − s) with s = HIGH/r.
    below = low / (3 * low - 2 * np.minimum(ratio, low))
    above = HIGH / np.maximum(ratio, HIGH)
    of_base = low / 2 * (1 - below) * (1 + 3 * below) + 2 * HIGH * (1 - above)
    below *= above
    return below * below, of_base
