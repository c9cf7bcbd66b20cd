"""The time steps, and the nodes and weights within them.

At order 1 a step has one node, which holds U at the step's start and M at its end: implicit Euler.
At order 2 it has the two Radau nodes, at a third of the step and at its end, with the weights ¾Δt
and ¼Δt. A stationary problem has a single node and no horizon.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array

# By order: the nodes' places within a step, and their weights.
PLACES = {1: (1.0,), 2: (1 / 3, 1.0)}
WEIGHTS = {1: (1.0,), 2: (3 / 4, 1 / 4)}
# Data at a step's end are read this share of the step early, on the step's own side of any leap.
INSIDE = 1e-9


@dataclass(frozen=True)
class TimeGrid:
    """`step_ends` runs from 0 to the horizon; None means equal steps.

    With `centred`, each Euler step reads its data at its middle, which the error estimate needs.
    """

    horizon: float | None = None
    steps: int = 1
    order: int = 1
    step_ends: tuple[float, ...] | None = None
    centred: bool = False

    @property
    def nodes(self) -> int:
        return self.steps * self.order

    @cached_property
    def levels(self) -> Array:
        """The times at which steps start and end."""
        if self.step_ends is not None:
            return np.array(self.step_ends)
        return np.arange(self.steps + 1) * (self.horizon or 0.0) / self.steps

    @cached_property
    def weights(self) -> Array:
        return np.outer(np.diff(self.levels), WEIGHTS[self.order]).ravel()

    @cached_property
    def shares(self) -> Array | None:
        """Each node's weight over the mean weight; None if all are equal."""
        is_even = self.step_ends is None and self.order == 1
        return None if is_even else self.weights / self.weights.mean()

    @cached_property
    def density_times(self) -> Array:
        """The time to which M belongs at each node."""
        if self.order == 1 and not self.centred:
            return self.levels[1:]
        places = (0.5,) if self.centred else np.minimum(PLACES[self.order], 1 - INSIDE)
        return (self.levels[:-1, None] + np.outer(np.diff(self.levels), places)).ravel()

    @cached_property
    def value_times(self) -> Array:
        """The time to which U belongs at each node, and at which the costs are read."""
        return self.levels[:-1] if self.order == 1 and not self.centred else self.density_times

    def spread(self, count: int) -> Array:
        """So many of the times at which costs are read, scattered over the horizon."""
        return self.value_times[np.arange(count) * 7919 % self.nodes]

    def last_steps(self, count: int) -> slice:
        """So many steps before the horizon, but never the first."""
        return slice(max(self.steps - count, 1), None)

    def step_discounts(self, rate: float, euler_steps: int = 0) -> Array:
        """By step and node in it, what the scheme makes of exp(−rate·time since the step began)."""
        z = rate * np.diff(self.levels)[:, None]
        if self.order == 1:
            return 1 / (1 + z)
        discounts = np.hstack([1 + z / 3, 1 - z / 3]) / (1 + 2 * z / 3 + z**2 / 6)
        last = self.last_steps(euler_steps)
        discounts[last] = np.cumprod(1 / (1 + z[last] * WEIGHTS[2]), axis=1)
        return discounts

    def discount_factors(self, rate: float, euler_steps: int = 0) -> Array:
        """At each node, what the scheme makes of exp(−rate·t)."""
        if self.centred:
            return np.exp(-rate * self.value_times)
        within = self.step_discounts(rate, euler_steps)
        at_starts = np.cumprod(np.append(1.0, within[:-1, -1]))
        return (at_starts[:, None] * within).ravel()

    def step(self, index: int) -> slice:
        """The nodes of one step."""
        return slice(index * self.order, (index + 1) * self.order)

    def step_means(self, values: Array) -> Array:
        """From values at the nodes, along the first axis, to the mean over each step."""
        if self.order == 1:
            return values
        return sum(w * values[k :: self.order] for k, w in enumerate(WEIGHTS[self.order]))  # type: ignore[return-value]
