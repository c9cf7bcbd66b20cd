"""The smallest residual that floating point allows."""

from __future__ import annotations

import sys

import numpy as np

from ..base.arrays import largest
from ..grid.system import Slab, State
from ..runtime.parallel import global_largest
from ..scheme.equations import Equations
from ..scheme.stencil import M, U

# Above this, an iterate is wrong however large its values are.
HIGHEST_FLOOR = 1e-2


def is_at_rounding_floor(state: State) -> bool:
    """Whether the residual is no more than rounding the unknowns would cause."""
    system = state.system
    sensitivity = [0.0, 0.0]

    def measure(slab: Slab, equations: Equations) -> None:
        star = equations.linearise(exact=False, local_shares={}).star
        sizes = np.abs(state.values[slab.owned])
        for row in (U, M):
            terms = (np.abs(v) * sizes[e.column] for e, v in star.items() if e.row == row)
            sensitivity[row] = max(sensitivity[row], largest(np.asarray(sum(terms))))

    system.each_slab(state, measure)
    residual = system.residual(state)
    floors = [4 * sys.float_info.epsilon * global_largest(system.comm, s) for s in sensitivity]
    sizes = [global_largest(system.comm, residual[row]) for row in (U, M)]
    return max(sizes) <= min(max(floors), HIGHEST_FLOOR)
