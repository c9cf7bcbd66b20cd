"""How long the steps along a leg are. A rule is a value, and each outcome gives the next one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ..base.tuning import TUNING


class StepRule(Protocol):
    def propose(self, value: Any, goal: Any) -> Any:
        """The value to try next."""

    def after_success(self, iterations: int) -> StepRule: ...

    def after_failure(self, value: Any, failed: Any) -> StepRule | None:
        """The rule for a shorter step from `value`, or None if none is worth trying."""


@dataclass(frozen=True)
class OneStep:
    """For a coordinate that has no values in between, such as the grid."""

    def propose(self, value: Any, goal: Any) -> Any:
        return goal

    def after_success(self, iterations: int) -> OneStep:
        return self

    def after_failure(self, value: Any, failed: Any) -> None:
        return None


@dataclass(frozen=True)
class ScheduledSteps:
    """The paper's rule: aim for the value that follows on a schedule, and backtrack linearly.

    backtrack: the share of a failed step that is tried next; zero gives up at once.
    """

    following: Callable[[Any], float]
    backtrack: float = 0.0
    share: float = 1.0

    def propose(self, value: float, goal: float) -> float:
        following = self.following(value)
        return following if self.share == 1 else value + self.share * (following - value)

    def after_success(self, iterations: int) -> ScheduledSteps:
        return replace(self, share=1.0)

    def after_failure(self, value: float, failed: float) -> ScheduledSteps | None:
        share = self.share * self.backtrack
        return replace(self, share=share) if share >= TUNING.shortest_step else None


@dataclass(frozen=True)
class AdaptiveSteps:
    """Steps that shrink after a failure, and grow again after a success.

    They are taken in log(value + offset), or in the value itself if the offset is None.
    growths: the factors after an easy step and after a hard one, if they are not the usual ones.
    share: the present length, as a multiple of the `first`.
    """

    first: float
    backtrack: float
    offset: float | None = None
    growths: tuple[float, float] | None = None
    share: float = 1.0
    has_just_failed: bool = False

    def _distance(self, value: float, other: float) -> float:
        if self.offset is None:
            return abs(other - value)
        return abs(math.log((other + self.offset) / (value + self.offset)))

    def propose(self, value: float, goal: float) -> float:
        length = self.share * self.first
        # A step is stretched a little, sooner than leave a very short one to follow it.
        if self._distance(value, goal) <= 1.2 * length and not self.has_just_failed:
            return goal
        step = math.copysign(length, goal - value)
        if self.offset is None:
            return value + step
        # Two digits make a tidy log, where that hardly changes the step.
        digits = 2 if length > 1 else 5
        return float(f"{(value + self.offset) * math.exp(step) - self.offset:.{digits}g}")

    def after_success(self, iterations: int) -> AdaptiveSteps:
        if self.has_just_failed:
            return replace(self, has_just_failed=False)
        usual = (TUNING.growth_after_easy_step, TUNING.growth_after_hard_step)
        after_easy, after_hard = self.growths or usual
        growth = after_easy if iterations <= TUNING.easy_updates else after_hard
        return replace(self, share=self.share * growth)

    def after_failure(self, value: float, failed: float) -> AdaptiveSteps | None:
        share = self.backtrack * self._distance(value, failed) / self.first
        if share < TUNING.shortest_step:
            return None
        return replace(self, share=share, has_just_failed=True)
