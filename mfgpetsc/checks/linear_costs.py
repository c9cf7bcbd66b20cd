"""The smoothing εv²/2 of a running cost that is linear in the velocity over some range.

It costs an agent about εv/2 for each unit of the way. So ε is set by what crossing the box at top
speed may gain in the running cost or, if that is flat, in the terminal one.

A cost that is only nearly linear between its bounds is eased in the same way, but only on the way
to the solution.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.tuning import TUNING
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


@dataclass(frozen=True)
class Easing:
    """`curvatures` has that of each axis whose cost is nearly linear, or 0.

    first_smoothing_factor: the multiple of them that costs the whole of what crossing may gain.
    """

    curvatures: tuple[float, ...]
    first_smoothing_factor: float


def bounded_axes(agents: Agents) -> list[int]:
    return [k for k, choice in enumerate(agents.choices) if choice and choice.is_bounded]


def linear_axes(agents: Agents, variables: Mapping[str, Any]) -> list[int]:
    return [k for k, c in enumerate(agents.choices) if c and _is_linear(c, variables)]


def smoothing_of(
    problem: Problem, agents: Agents, axes: list[int], variables: Mapping[str, Any]
) -> Smoothing:
    widths = agents.scales.lengths
    speeds = {k: _top_speed(c, variables) for k, c in enumerate(agents.choices) if c and k in axes}
    running, terminal = _gains(problem, agents, speeds, variables)
    # The terminal cost counts only by itself, so that ε is that of the stationary game.
    measure = running or terminal or agents.scales.value
    weights = [0.0] * len(widths)
    for axis, speed in speeds.items():
        weights[axis] = SMOOTHING * measure / (widths[axis] * speed)
    gain = max(running + terminal, measure)
    return Smoothing(tuple(weights), gain, gain / (SMOOTHING * measure))


def easing_of(
    problem: Problem, agents: Agents, axes: list[int], variables: Mapping[str, Any]
) -> Easing:
    curvatures = [0.0] * problem.mesh.dim
    factors = [1.0]
    for axis in axes:
        choice = agents.choices[axis]
        assert choice
        if not (curvature := _least_curvature(choice, variables)) > 0:
            continue
        speed = _top_speed(choice, variables)
        gain = sum(_gains(problem, agents, {axis: speed}, variables))
        factor = gain / (agents.scales.lengths[axis] * speed * curvature)
        if factor > TUNING.nearly_linear:
            curvatures[axis] = curvature
            factors.append(factor)
    return Easing(tuple(curvatures), max(factors))


def _gains(
    problem: Problem, agents: Agents, speeds: Mapping[int, float], variables: Mapping[str, Any]
) -> tuple[float, float]:
    """What crossing the box at these speeds may gain in the running and in the terminal cost."""
    crossing = max(agents.scales.lengths[axis] / speed for axis, speed in speeds.items())
    running = _range_of_running_costs(agents, variables) / max(1 / crossing, agents.discount)
    terminal = 0.0 if problem.mesh.stationary else _range(agents.terminal.value(variables))
    return running, terminal


def _curvatures(choice: Choice, variables: Mapping[str, Any]) -> Array:
    """For each range between two trial velocities, the larger curvature at its ends.

    It is no number where the bounds leave no choice.
    """
    lower = filled(choice.lower.value(variables), variables["m"].shape)
    upper = filled(choice.upper.value(variables), variables["m"].shape)
    sizes = []
    for share in SHARES:
        v = velocities_between(lower, upper, share, choice.typical_speed)
        found = choice.cost.derivatives({**variables, "v": v}, [("v", "v")])
        sizes.append(np.where(upper > lower, np.abs(found.get(("v", "v"), 0.0)), np.nan))
    return np.maximum(sizes[:-1], sizes[1:])


def _least_curvature(choice: Choice, variables: Mapping[str, Any]) -> float:
    """That over the flattest range of velocities, at a typical point."""
    least = np.fmin.reduce(_curvatures(choice, variables))
    known = least[np.isfinite(least)]
    return float(np.median(known)) if known.size else 0.0


def _is_linear(choice: Choice, variables: Mapping[str, Any]) -> bool:
    """Whether the running cost has no curvature over some range of the velocities allowed."""
    return bool((_curvatures(choice, variables) == 0).any())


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
