"""The smoothing εv²/2 of a running cost that is linear in the velocity over some range.

It costs an agent about εv/2 for each unit of the way. So ε is set by what crossing the box at top
speed may gain, in the terminal cost or in the running one.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import filled
from ..problem.legendre import Choice
from ..problem.problem import Agents, Problem
from .examine import SHARES, velocities_between

# The share of the smaller of those gains that the smoothing may cost.
SMOOTHING = 1e-4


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
    duration = 1 / max(1 / crossing, 1 / (problem.mesh.horizon or np.inf), agents.discount)
    gains = [duration * _range_of_running_costs(agents, variables)]
    if not problem.mesh.stationary:
        gains.append(_range(agents.terminal.value(variables)))
    gains = [gain for gain in gains if gain > 0] or [agents.scales.value]
    weights = [0.0] * len(widths)
    for axis, speed in speeds.items():
        weights[axis] = SMOOTHING * min(gains) / (widths[axis] * speed)
    return Smoothing(tuple(weights), sum(gains), sum(gains) / (SMOOTHING * min(gains)))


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
    total = 0.0
    for choice in filter(None, agents.choices):
        top = _top_speed(choice, variables)
        speeds = [choice.allowed(v, variables) for v in (-top, 0.0, top)]
        costs = [choice.cost.value({**variables, "v": v}) + 0 * variables["m"] for v in speeds]
        # Where agents can leave, the time that they stay is a cost too.
        total += _range(costs if agents.is_closed else np.append(costs, 0.0))
    return total


def _range(values: Any) -> float:
    finite = np.asarray(values, float)[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0
