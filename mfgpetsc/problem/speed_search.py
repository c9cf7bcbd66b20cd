"""The search for the speed w at which σL_v = d, or for the nearer limit, at every point at once.

It is Newton's method. A step that would pass a speed already known to be wrong is replaced by
bisection.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Array, filled, zeros

# In units of a speed that is typical of the game. Costs are read this far off zero, on the right
# side of a kink such as that of |v|.
SLOWEST = 1e-14
TOLERANCE, MAX_ITERATIONS = 1e-12, 100
# A step below this share of the speed, and far below the step before, shows quadratic convergence.
# What it leaves is rounding, both in the speed and in h, which is stationary there.
LAST_STEP, LAST_SHRINKAGE = 1e-8, 1e-3
# Steps that shrink less than this suggest a cost that flattens out.
SLOW_SHRINKAGE = 0.25

Cost: TypeAlias = Mapping[tuple, Any]


class Progress(NamedTuple):
    """Whether any point is still searching, and whether one creeps towards the upper limit."""

    searches: bool
    creeps: bool


class SpeedSearch:
    """The answer is `speed + step`, and the cost has been evaluated at `speed`.

    With `extrapolates`, the last step may be as large as `LAST_STEP`, which saves an evaluation.
    The cost's derivatives are then of that accuracy only.
    """

    def __init__(
        self, sign: int, slope: Array, limits: tuple, typical_speed: float, *, extrapolates: bool
    ) -> None:
        self.sign = sign
        self.slope = slope
        self.first, self.last = limits
        self.typical_speed = typical_speed
        self.slowest = SLOWEST * typical_speed
        self.last_step = LAST_STEP if extrapolates else 0.0

    def run(self, cost_at: Callable[[Array], Cost], start: Array | None) -> Cost:
        """Search from these speeds, or else from the lower limit. Returns L at `speed`."""
        self._begin(start)
        has_tried_limit = False
        for iteration in range(MAX_ITERATIONS):
            cost = cost_at(self.speed)
            progress = self._advance(cost)
            if not progress.searches:
                break
            if progress.creeps and iteration >= 2 and not has_tried_limit:
                self._leap_to_limit(cost_at(filled(self.last, self.slope.shape)))
                has_tried_limit = True
        return cost

    def _begin(self, start: Array | None) -> None:
        shape = self.slope.shape
        if start is None:
            self.speed = filled(self.first, shape)
        else:
            self.speed = np.minimum(np.fmax(start, self.first), self.last, order="F")
        # The nearest speeds that have proved wrong, or NaN; and each point's latest move.
        self.too_slow = filled(np.nan, shape)
        self.too_fast = filled(np.nan, shape)
        self.move = zeros(shape)

    def _advance(self, cost: Cost) -> Progress:
        """Find Newton's step. If any point still searches, move `speed`."""
        speed = self.speed
        surplus = self.sign * cost.get(("v",), 0.0) - self.slope
        # The cost may be infinite at a bound, or undefined beyond some speed.
        beyond = np.where(speed > self.first, np.inf, -np.inf)
        surplus = np.where(np.isfinite(surplus + cost[()]), surplus, beyond)
        trial = speed - np.where(surplus == 0, 0.0, surplus / cost.get(("v", "v"), 0.0))

        low, high = self._bracket()
        step = np.clip(trial, low, high) - speed
        size = np.abs(step)
        is_exact = size <= TOLERANCE * speed + self.slowest
        is_last = (size <= self.last_step * speed) & (size <= LAST_SHRINKAGE * np.abs(self.move))
        self.step = np.where(is_exact | is_last, step, 0.0)
        moves = ~is_exact & (high > low) & np.isfinite(self.slope)

        self.too_slow = np.where(surplus > 0, self.too_slow, speed)
        self.too_fast = np.where(surplus > 0, speed, self.too_fast)
        low, high = self._bracket()
        moves &= high - low > 1e-15 * high
        if not (moves & ~is_last).any():
            return Progress(searches=False, creeps=False)

        middle = low + np.minimum((high - low) / 2, np.maximum(low, self.typical_speed))
        is_lost = np.isnan(trial) | (trial >= self.too_fast) | (trial <= self.too_slow)
        trial = np.where(is_lost, middle, np.clip(trial, low, high))
        # Points that have finished take their last step too, which is free while others search.
        self.speed = np.where(moves, trial, speed + self.step)
        move = np.where(moves, trial - speed, 0.0)
        creeps = np.isnan(self.too_fast) & (move > SLOW_SHRINKAGE * np.abs(self.move))
        self.move = move
        return Progress(searches=True, creeps=bool(creeps.any()))

    def _bracket(self) -> tuple[Array, Array]:
        low = np.where(self.too_slow > self.first, self.too_slow, self.first)
        high = np.where(self.too_fast < self.last, self.too_fast, self.last)
        return low, high

    def _leap_to_limit(self, cost: Cost) -> None:
        """Newton would take long to get to a limit that holds, if the cost flattens out."""
        surplus = self.sign * cost.get(("v",), 0.0) - self.slope
        holds = (self.move > 0) & np.isnan(self.too_fast) & (surplus <= 0) & np.isfinite(surplus)
        np.copyto(self.speed, self.last, where=holds)
