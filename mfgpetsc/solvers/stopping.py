"""When Newton's method has converged, and when it should give up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .outcome import Outcome, since_best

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

    def rule_met(self, outcome: Outcome, update: float, is_at_floor: Callable[[], bool]) -> str:
        """The rule that the last iterate meets after an update of this relative size, or ""."""
        if outcome.residual < self.residual:
            return "residual"
        is_stuck = (
            update < NEGLIGIBLE_UPDATE and outcome.residual > outcome.iterates[-2].residual / 2
        )
        if is_stuck and is_at_floor():
            return "rounding"
        return "update" if update < self.update else ""

    def reason_to_give_up(self, outcome: Outcome) -> str:
        first, *later = (iterate.residual for iterate in outcome.iterates)
        if outcome.residual > HOPELESS_GROWTH * max(first, 1.0):
            return "the residual blew up"
        return "stalled" if 0 < self.patience <= since_best(later) else ""
