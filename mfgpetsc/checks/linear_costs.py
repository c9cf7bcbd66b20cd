"""The smoothing εv²/2 of a running cost that is linear in the velocity over some range.

It costs an agent about εv/2 for each unit of the way. So ε is set by what crossing the box at top
speed may gain in the running cost or, if that is flat, in the terminal one.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import filled
from ..problem.box import Dirichlet, Exit, has_side
from ..problem.legendre import Choice
from ..problem.problem import Agents, Problem
from .examine import SHARES, velocities_between

# The share of that gain that the smoothing may cost.
SMOOTHING = 5e-5


@dataclass(frozen=True)
class Smoothing:
    """`weights` has each axis's ε, or 0. `gain` is the whole of what crossing may gain.

    first_smoothing_factor: the multiple of the weights that costs that whole gain.
    """

    weights: tuple[float, ...]
    gain: float
    first_smoothing_factor: float


def linear_axes(agents: Agents, variables: Mapping[str, Any]) -> list[int]:
    return [k for k, c in enumerate(agents.choices) if c and _is_linear(c, variables)]


def smoothing_of(
    problem: Problem, agents: Agents, axes: list[int], variables: Mapping[str, Any]
) -> Smoothing:
    widths = agents.scales.lengths
    speeds = {k: _top_speed(c, variables) for k, c in enumerate(agents.choices) if c and k in axes}
    crossing = max(widths[axis] / speed for axis, speed in speeds.items())
    running = _range_of_running_costs(agents, variables) / max(1 / crossing, agents.discount)
    terminal = 0.0 if problem.mesh.stationary else _range(agents.terminal.value(variables))
    # The terminal cost counts only by itself, so that ε is that of the stationary game.
    measure = running or terminal or agents.scales.value
    weights = [0.0] * len(widths)
    for axis, speed in speeds.items():
        weights[axis] = SMOOTHING * measure / (widths[axis] * speed)
    gain = max(running + terminal, measure)
    return Smoothing(tuple(weights), gain, gain / (SMOOTHING * measure))


def _is_linear(choice: Choice, variables: Mapping[str, Any]) -> bool:
    """Whether the running cost has no curvature over some range of the velocities allowed."""
    lower = filled(choice.lower.value(variables), variables["m"].shape)
    upper = filled(choice.upper.value(variables), variables["m"].shape)
    is_flat = []
    for share in SHARES:
        v = velocities_between(lower, upper, share, choice.typical_speed)
        found = choice.cost.derivatives({**variables, "v": v}, [("v", "v")])
        is_flat.append((found.get(("v", "v"), 0.0) == 0) & (upper > lower))
    return any(np.any(here & there) for here, there in itertools.pairwise(is_flat))


def is_linear_when_slow(choice: Choice | None, variables: Mapping[str, Any]) -> bool:
    """Whether the running cost has no curvature at the slowest velocities allowed."""
    assert choice
    slow = SHARES[1] * _top_speed(choice, variables)
    for v in (-slow, slow):
        at = {**variables, "v": filled(choice.allowed(v, variables), variables["m"].shape)}
        if np.any(choice.cost.derivatives(at, [("v", "v")]).get(("v", "v"), 0.0) == 0):
            return True
    return False


def _top_speed(choice: Choice, variables: Mapping[str, Any]) -> float:
    """That of the bounds; without any, the speed that crosses the box in good time."""
    limit = max(np.max(np.abs(bound.value(variables))) for bound in (choice.lower, choice.upper))
    return float(limit) if np.isfinite(limit) else choice.typical_speed


def _range_of_running_costs(agents: Agents, variables: Mapping[str, Any]) -> float:
    can_leave = has_side(agents.sides, Exit) or has_side(agents.sides, Dirichlet)
    can_leave |= any(np.any(removal.rate(variables)) for removal in agents.removals)
    total = 0.0
    for choice in filter(None, agents.choices):
        top = _top_speed(choice, variables)
        speeds = [choice.allowed(v, variables) for v in (-top, 0.0, top)]
        costs = [choice.cost.value({**variables, "v": v}) + 0 * variables["m"] for v in speeds]
        # Where agents can leave, the time that they stay is a cost too.
        total += _range(np.append(costs, 0.0) if can_leave else costs)
    return total


def _range(values: Any) -> float:
    finite = np.asarray(values, float)[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0
