"""Pseudo-transient continuation, which damps Newton's method.

Where crowding hardly restrains the density, as with a smooth kernel at low viscosity, the Jacobian
is nearly singular and full updates overshoot for ever. Adding to the Jacobian alone a cost for
changing M turns Newton into a stable drift towards an equilibrium. A stationary game also gets a
step in a fictitious time. Both fade as the updates shrink, which restores fast convergence and
leaves the solution as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.tuning import TUNING
from ..grid.system import State
from .stopping import spreads


@dataclass(frozen=True)
class PseudoTransient:
    """`level` scales the first values of the two dampings; see `Damping`."""

    crowding: float
    relaxation: float
    level: float = 1.0

    @classmethod
    def at(cls, guess: State) -> PseudoTransient:
        system = guess.system
        spread = spreads(guess)
        rate = float(guess.rates.max())
        if system.mesh.stationary:
            usual = system.problem.scales.value
            return (
                cls(0.0, TUNING.damping_rate * rate)
                if spread.any()
                else cls(
                    TUNING.damping_cost * usual * rate / system.problem.scales.density,
                    TUNING.damping_rate * rate,
                )
            )
        value, density = (system.integral(np.abs(field)).sum() for field in (guess.u, guess.m))
        # A small share of the cost per unit of time and of density that U implies.
        return cls(TUNING.damping_cost * rate * value / (density or 1.0), 0.0)

    @property
    def has_faded(self) -> bool:
        return self.level < TUNING.damping_levels[0]

    def after(self, size: float) -> PseudoTransient:
        """The damping after an update that would change M by this share."""
        factor = float(np.clip(size / TUNING.damped_update, *TUNING.damping_factors))
        return replace(self, level=min(self.level * factor, TUNING.damping_levels[1]))

    @staticmethod
    def step_length(size: float) -> float:
        return min(1.0, 2 * TUNING.damped_update / size) if size else 1.0
