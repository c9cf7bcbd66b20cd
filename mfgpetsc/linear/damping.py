"""Changes to the Jacobian alone, which steer Newton's updates and leave the solution as it is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid.system import Slab
from ..scheme.stencil import Entry, M, Stencil, U, accumulate


@dataclass(frozen=True)
class Damping:
    """Departures from the exact Jacobian that keep Newton's updates in bounds.

    crowding: pseudo-transient continuation: agents expect this much cost for added density.
    relaxation: the same for a stationary game: one over a step in a fictitious time.
    is_monotone: attraction is left out; see attraction.py.
    secant, tangents: see `Need`.
    shift: as `relaxation`, but in the preconditioner alone, which it keeps regular.
    """

    crowding: float = 0.0
    relaxation: float = 0.0
    is_monotone: bool = False
    secant: float = 0.0
    shift: float = 0.0
    tangents: dict[Any, Any] | None = None


UNDAMPED = Damping()


def damped(stencil: Stencil, slab: Slab, damping: Damping) -> Stencil:
    here = slab.patch.centre
    free = slab.patch.free
    for index in range(2 * len(slab.patch.edges)):
        if damping.relaxation:
            accumulate(stencil, Entry(index, index, here), damping.relaxation * free)
        if damping.crowding and index % 2 == U:
            shares = slab.patch.mesh.time.shares
            cost = np.full_like(stencil[Entry(index, index, here)], -damping.crowding) * free
            if shares is not None:
                cost *= shares.reshape(-1, *[1] * free.ndim)
            accumulate(stencil, Entry(index, index + M, here), cost)
    return stencil
