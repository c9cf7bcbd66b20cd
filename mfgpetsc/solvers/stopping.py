"""When Newton's method has converged, and when it should give up."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.arrays import Array
from ..grid.system import State
from .outcome import Outcome, since_best
from .rounding import is_at_rounding_floor
from .scale import is_small_for_its_scale

# A residual often rises on the way to a solution, but not by this much.
HOPELESS_GROWTH = 1e8
# An update of this relative size changes nothing but the last digits.
NEGLIGIBLE_UPDATE = 1e-9


@dataclass(frozen=True)
class Goal:
    """Stop below this residual, or, on the way to another solve, after so small an update.

    Give up after `patience` updates with no new best residual; 0 never does.
    """

    residual: float
    update: float = 0.0
    max_iterations: int = 20
    patience: int = 0

    def rule_met(self, outcome: Outcome, state: State, rows: Array, update: float) -> str:
        """The rule that a state with these rows meets after an update of this relative size."""
        if outcome.residual < self.residual and is_small_for_its_scale(state, rows, self.residual):
            return "residual"
        is_stuck = (
            update < NEGLIGIBLE_UPDATE and outcome.residual > outcome.iterates[-2].residual / 2
        )
        if is_stuck and is_at_rounding_floor(state):
            return "rounding"
        return "update" if update < self.update else ""

    def reason_to_give_up(self, outcome: Outcome) -> str:
        first, *later = (iterate.residual for iterate in outcome.iterates)
        if outcome.residual > HOPELESS_GROWTH * max(first, 1.0):
            return "the residual blew up"
        return "stalled" if 0 < self.patience <= since_best(later) else ""
