"""The record that every solver returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from ..grid.system import State


class Iterate(NamedTuple):
    """The residual after one iteration. Picard adds its relative changes and HJB solves."""

    residual: float
    change_u: float = np.nan
    change_m: float = np.nan
    inner_iterations: int = 0


class Rule(StrEnum):
    """The test by which an attempt succeeded. Files hold these words."""

    NONE = ""
    RESIDUAL = "residual"
    ROUNDING = "rounding"
    UPDATE = "update"
    RESTART = "restart"
    CHANGE = "change"
    SCALED_RESIDUAL = "scaled_residual"


INTERRUPTED = "interrupted"


@dataclass
class Outcome:
    """`rule` names the test that was met; if none was, `failure` says why in words.

    cause: a sentence on a fault of the game itself that the failure has shown.
    has_unfinished_solves: it failed after several linear solves had run out of iterations.
    """

    state: State
    rule: Rule = Rule.NONE
    failure: str = ""
    cause: str = ""
    linear_failure: bool = False
    has_unfinished_solves: bool = False
    linear_iterations: int = 0
    iterates: list[Iterate] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return bool(self.rule)

    @property
    def iterations(self) -> int:
        return max(len(self.iterates) - 1, 0)

    @property
    def residual(self) -> float:
        return self.iterates[-1].residual if self.iterates else np.inf


def since_best(residuals: Sequence[float]) -> int:
    """How many iterations have passed without a new lowest residual."""
    return len(residuals) - 1 - int(np.argmin(residuals)) if residuals else 0


# Asked on all ranks after each iteration; true stops the solver with the current iterate.
Interrupt: TypeAlias = Callable[[], bool]
