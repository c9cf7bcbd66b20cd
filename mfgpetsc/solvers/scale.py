"""Keep an absolute tolerance honest when a game's own numbers are tiny.

In metres and seconds every term of both equations can lie below 1e-6, and then any guess has a
small residual. Such an equation is held to a tolerance that shrinks with its terms.
"""

from __future__ import annotations

from ..base.arrays import Array
from ..grid.system import State
from ..runtime.parallel import global_largest
from ..scheme.stencil import M, U

# Terms of this size, or larger, are held to the tolerance as given.
ORDINARY = 0.01
# A U that should vanish is rounding noise, with no size of its own.
SMALLEST_HJB_BOUND = 1e-14


def bounds(state: State, tolerance: float) -> list[float]:
    """What the residuals of the HJB and the Fokker-Planck equation may be."""
    system, game = state.system, state.system.problem.game
    if system.mesh.horizon is None:
        width = min(upper - lower for lower, upper in game.box.intervals)
        rate = game.discount + 40 * state.regime.nu / width**2 or 1.0
    else:
        rate = 1 / system.mesh.horizon
    sizes = (rate * global_largest(system.comm, state.values[k]) for k in (U, M))
    hjb, fokker_planck = (tolerance * min(size / ORDINARY, 1.0) for size in sizes)
    return [max(hjb, SMALLEST_HJB_BOUND), fokker_planck]


def is_small_for_its_scale(state: State, rows: Array, tolerance: float) -> bool:
    limits = bounds(state, tolerance)
    return all(global_largest(state.system.comm, rows[k]) <= limits[k] for k in (U, M))
