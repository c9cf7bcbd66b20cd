"""Pseudo-transient damping of Newton's method.

Where crowding hardly restrains the density, as with a smooth kernel at low viscosity, the Jacobian
is nearly singular and full updates overshoot for ever. Adding to the Jacobian alone a cost for
changing M turns Newton into a stable drift towards an equilibrium. The cost fades as the updates
shrink, which restores fast convergence and leaves the solution as it is.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.system import State
from ..scheme.stencil import M, U

# The relative change of M in one update that the inertia aims for.
AIM = 0.2


class Inertia:
    def __init__(self, guess: State) -> None:
        system = guess.system
        sizes = system.integral(np.abs(guess.values)).sum(axis=1)
        # A small share of the cost per unit of time and of density that U implies.
        self.first = 0.03 * sizes[U] / (sizes[M] * (system.mesh.horizon or 1.0) or 1.0)
        self.value = self.first

    @property
    def has_faded(self) -> bool:
        return self.value < 1e-3 * self.first

    def adapt(self, update: Array, size: float) -> None:
        """React to an update that changes M by this share, and shorten it if it is far too long."""
        self.value = min(self.value * float(np.clip(size / AIM, 1 / 3, 4)), 100 * self.first)
        if size > 2 * AIM:
            update *= 2 * AIM / size
