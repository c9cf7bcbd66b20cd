"""How the agents of one population move during one step, and what they pay, on the grid.

Only the velocity comes from the solver. The costs and rates are the game's own functions, so that
sampled paths are a check of the scheme, with which they share no code.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..problem.functions import Differentiable
from ..problem.problem import Agents
from .terrain import Terrain

# The cost is stationary in the slope, so its error is the square of this search's.
BISECTIONS, MOST_DOUBLINGS = 16, 60


class Conditions:
    """`table` stacks the fields, so that one interpolation finds them all; `split` parts them."""

    def __init__(
        self, agents: Agents, terrain: Terrain, variables: Mapping[str, Any], drift: Array, u: Array
    ) -> None:
        self.dim = len(drift)
        chosen = drift.copy()
        carried = np.zeros_like(drift)
        # Costs such as log m need not be finite at the points that no agent reads.
        with np.errstate(all="ignore"):
            for k, b in enumerate(agents.drift):
                carried[k] = b(variables)
                # The saved velocity leaves out a drift that only pushes against a wall.
                back, ahead = (terrain.can_pass(agents.sides, 2 * k + end) for end in (0, 1))
                chosen[k] -= carried[k] * np.where(carried[k] > 0, ahead, back)
            if agents.hamiltonian:
                speed = np.linalg.norm(chosen, axis=0)
                cost = _legendre(agents.hamiltonian, variables, speed, _steepness(u, terrain))
            else:
                cost = _stated_cost(agents, variables, chosen)
            given = [nu(variables) for nu in agents.viscosities]
            given += [transition.rate(variables) for transition in agents.transitions]
            given += [transition.cost(variables) for transition in agents.transitions]
        rows = [cost, *(chosen + carried), *given]
        self.table = np.array([np.broadcast_to(row, u.shape) for row in rows])

    def split(self, values: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The running cost, the velocity, the viscosities, and each transition's rate and cost."""
        cost, velocity, nu, rest = np.split(values, np.cumsum([1, self.dim, self.dim]))
        rates, costs = np.split(rest, 2)
        return cost[0], velocity, nu, rates, costs


def _stated_cost(agents: Agents, variables: Mapping[str, Any], velocity: Array) -> Any:
    total = 0.0
    for choice, v in zip(agents.choices, velocity, strict=True):
        if choice:
            # A step's mean velocity may pass a bound that moves within the step.
            v = np.clip(v, choice.lower.value(variables), choice.upper.value(variables))
            total += choice.cost.value({**variables, "v": v})
    return total


def _steepness(u: Array, terrain: Terrain) -> Array:
    """Roughly |∇u|, and never zero: where the search for a slope starts."""
    parts = [np.gradient(u, axis.spacing, axis=k) for k, axis in enumerate(terrain.axes)]
    slope = np.linalg.norm(parts, axis=0)
    return slope + 1e-6 * (slope.mean() or 1.0)


def _legendre(
    hamiltonian: Differentiable, variables: Mapping[str, Any], speed: Array, start: Array
) -> Array:
    """p·H_p − H at the slope p for which H_p is this speed."""

    def speed_at(p: Array) -> Any:
        return hamiltonian.derivatives({**variables, "p": p}, [("p",)]).get(("p",), 0.0)

    low = np.zeros_like(start)
    high = start
    reached = speed_at(start)
    for _ in range(MOST_DOUBLINGS):
        further = speed_at(2 * high)
        # Where H is linear there is a top speed, and no steeper slope comes nearer.
        grows = (reached < speed * (1 - 1e-9)) & ((further > reached) | (reached == 0))
        if not grows.any():
            break
        high = np.where(grows, 2 * high, high)
        reached = np.where(grows, further, reached)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_slow = speed_at(middle) < speed
        low = np.where(is_slow, middle, low)
        high = np.where(is_slow, high, middle)
    return low * speed - hamiltonian.value({**variables, "p": low})
