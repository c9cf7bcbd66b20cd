"""Keep the second-order fluxes in space and time from making the density negative.

A flux is `base` at first order and `estimate` at second. With r = estimate / base, the scheme takes
base·φ(r), where φ(r) = r between LOW and HIGH, and φ stays between 0 and 2·HIGH beyond them. So a
flux is never negative and vanishes with the density that it leaves, while a resolved density keeps
the plain second-order flux.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

LOW, HIGH = 0.5, 3.0


def limited(estimate: Array, base: Array) -> tuple[Array, Array]:
    """The weights of `estimate` and of `base` in the limited flux.

    The flux is homogeneous in the two, so the weights are also its derivatives.
    """
    ratio = estimate / np.maximum(base, 1e-100)
    ratio[base <= 1e-100] = 1.0
    # φ = LOW²/(2·LOW − r) below LOW, and 2·HIGH − HIGH²/r above HIGH: each joins on smoothly.
    below = LOW / (2 * LOW - np.minimum(ratio, LOW))
    above = HIGH / np.maximum(ratio, HIGH)
    of_base = 2 * LOW * below * (1 - below) + 2 * HIGH * (1 - above)
    below *= above
    return below * below, of_base
