"""What the first-order scheme charges too much, or too little, for the jump through a door.

That jump is one cell long, but the door is half a cell away. The difference is of first order like
all other errors, with one exception. A cost that is linear in the velocity may be the mere change
of a potential that the terminal cost pays back, as when a firm sells its stock. Leaving then earns
half a cell more than staying, and with the square-root speeds at a door that empties far too many.
So the slope is shifted by that potential's: by L′(0)/2, or by the slope of g if that is less.
That slope is taken on both sides of the last point, since a leap at the door pays nothing back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...problem.box import Exit
from ...problem.legendre import Choice
from ...problem.sampling import Table
from ..stencil import inner
from .term import TermContext


def slope_shift(context: TermContext, choice: Choice, j: int) -> Any:
    """The constant that is added to the slope in direction j, towards an exit, on the ring.

    The costs are evaluated at m = 0, so it has no entry in the Jacobian.
    """
    patch = context.patch
    agents = context.agents
    problem = context.patch.problem
    axis, end = divmod(j, 2)
    if not isinstance(agents.sides[axis][end], Exit) or patch.mesh.order == 2:
        return 0.0
    # An array may be a stationary solution's u, which belongs to the scheme without the shift.
    is_array = isinstance(agents.terminal.value.function, Table)
    if patch.mesh.stationary or agents.target or is_array:
        return 0.0
    beyond = np.full(patch.present.shape, np.nan)
    for where, cost in patch.edges[context.population].exits:
        beyond[where] = cost[-1]
    horizon = np.array([patch.mesh.horizon])
    names = (*problem.densities, *problem.game.couplings, *problem.excess, "v")
    at: dict[Any, Any] = {name: np.zeros(patch.x.shape[1:]) for name in names}
    at |= {name: data(patch.x, horizon) + at["v"] for name, data in problem.fields.items()}
    at |= {"t": horizon, "x": patch.x}
    with np.errstate(all="ignore"):
        linear = (end - 0.5) * choice.cost.derivatives(at, [("v",)]).get(("v",), 0.0)
        gap = agents.terminal.value(at) - inner(beyond, patch.directions[j], patch.ring)
        spacing = patch.mesh.axes[axis].spacing
        behind = patch.x.copy()
        behind[axis] -= (2 * end - 1) * spacing
        behind = patch.in_box(behind)
        fields = {name: data(behind, horizon) + at["v"] for name, data in problem.fields.items()}
        fall = agents.terminal.value({**at, **fields, "x": behind}) - agents.terminal.value(at)
        slopes = np.array(np.broadcast_arrays(linear, 2 * gap / spacing, fall / spacing))
        # The least in size, or zero if they differ in sign.
        shift = np.clip(0.0, slopes.min(axis=0), slopes.max(axis=0))
        shift = np.nan_to_num(shift, posinf=0, neginf=0)
    return np.asfortranarray(shift.reshape(patch.x.shape[1:])) if shift.any() else 0.0
