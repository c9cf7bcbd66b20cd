"""Follow a solution as one number changes, backtracking when a step fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..grid.system import State
from ..scheme.stencil import ALL_M
from ..solvers.outcome import Outcome

# Backtracking gives up below this share of the first step, and a path after this many attempts.
SMALLEST_SHARE = 1 / 64
MAX_ATTEMPTS = 100
EASY_ITERATIONS = 4


class Steps(Protocol):
    def propose(self, value: float, target: float) -> float: ...

    def retreat(self, value: float, failed: float) -> float | None:
        """A nearer value to try after a failure, or None if the step has become too small."""

    def succeeded(self, iterations: int) -> None: ...


@dataclass
class FixedSteps:
    """The paper's rule: aim for the next value on a schedule, and backtrack linearly."""

    following: Callable[[float], float]
    backtrack: float
    share: float = 1.0

    def propose(self, value: float, target: float) -> float:
        self.share = 1.0
        return max(self.following(value), target)

    def retreat(self, value: float, failed: float) -> float | None:
        self.share *= self.backtrack
        return value + self.backtrack * (failed - value) if self.share >= SMALLEST_SHARE else None

    def succeeded(self, iterations: int) -> None:
        """The schedule does not depend on how a step went."""


class AdaptiveSteps:
    """Steps in log(value + offset), or in the value itself if the offset is None.

    They shrink after a failure and grow again after an easy success.
    """

    def __init__(self, first: float, backtrack: float, offset: float | None) -> None:
        self.length, self.backtrack, self.offset = first, backtrack, offset
        self.shortest, self.has_just_failed = first * SMALLEST_SHARE, False

    def _distance(self, value: float, other: float) -> float:
        if self.offset is None:
            return other - value
        return math.log((other + self.offset) / (value + self.offset))

    def _towards(self, value: float, other: float) -> float:
        step = math.copysign(self.length, other - value)
        if self.offset is None:
            return value + step
        # Two digits make a tidy log, where that hardly changes the step.
        moved = (value + self.offset) * math.exp(step) - self.offset
        return float(f"{moved:.{2 if self.length > 1 else 5}g}")

    def propose(self, value: float, target: float) -> float:
        is_near = abs(self._distance(value, target)) <= 1.2 * self.length
        return target if is_near else self._towards(value, target)

    def retreat(self, value: float, failed: float) -> float | None:
        self.length = self.backtrack * abs(self._distance(value, failed))
        self.has_just_failed = True
        return self._towards(value, failed) if self.length >= self.shortest else None

    def succeeded(self, iterations: int) -> None:
        if not self.has_just_failed:
            self.length *= 2.0 if iterations <= EASY_ITERATIONS else 1.2
        self.has_just_failed = False


@dataclass(frozen=True)
class Point:
    value: float
    state: State


def follow(
    start: Point,
    target: float,
    steps: Steps,
    attempt: Callable[[State, float], Outcome],
    *,
    predict: bool,
    reach: float = 1.0,
) -> Point:
    """The last point that could be reached on the way from `start` to `target`.

    A prediction extends the secant by at most `reach` times its length.
    """
    point, before = start, None
    trial: float | None = steps.propose(start.value, target)
    for _ in range(MAX_ATTEMPTS):
        if point.value == target or trial is None:
            break
        guess = _predicted(before, point, trial, reach) if predict and before else point.state
        outcome = attempt(guess, trial)
        if outcome.converged:
            before, point = point, Point(trial, outcome.state)
            steps.succeeded(outcome.iterations)
            trial = steps.propose(trial, target)
        else:
            trial = steps.retreat(point.value, trial)
    return point


def _predicted(before: Point, point: Point, value: float, reach: float) -> State:
    """Extrapolate along the secant."""
    share = min((value - point.value) / (point.value - before.value), reach)
    now = point.state.values
    values = now + share * (now - before.state.values)
    np.maximum(values[ALL_M], now[ALL_M] / 2, out=values[ALL_M])
    scalars = point.state.scalars + share * (point.state.scalars - before.state.scalars)
    return replace(point.state, values=values, scalars=scalars)
