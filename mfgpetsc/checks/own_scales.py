"""Measure a population's scales, by trying its functions over sixty orders of magnitude."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..problem.functions import Differentiable
from ..problem.legendre import Choice
from ..problem.probe import USUAL_CROWDS
from ..problem.problem import Agents, Problem
from ..problem.scales import Scales

Variables: TypeAlias = Mapping[str, Any]
MAGNITUDES = np.logspace(-30, 30, 31)


def scales_of(problem: Problem, agents: Agents, density: float) -> Scales:
    mesh = problem.mesh
    lengths = problem.game.box.widths
    x = mesh.lattice(64)
    times = mesh.time.spread(len(USUAL_CROWDS))
    crowds = problem.probe.at(times, x, USUAL_CROWDS)
    one_crowd = problem.probe.at(times[:1], x, USUAL_CROWDS[1])
    cost_range = _usual_range(_cost_of_waiting(agents, crowds))

    rates = [agents.discount, 1 / (mesh.horizon or math.inf)]
    for axis, length in enumerate(lengths):
        rates.append(_worthwhile_speed(agents, axis, cost_range, one_crowd) / length)
        rates.append(problem.viscosities[axis] / length**2)
    for length, drift in zip(lengths, agents.drift, strict=False):
        rates.append(_largest(drift(crowds)) / length)
    # Jumps may be far quicker than the motion, so they count only if nothing moves.
    jumps = [transition.rate for transition in agents.transitions]
    rate = max(rates) or max((_largest(jump(crowds)) for jump in jumps), default=0.0)
    # In a game in which nothing happens, or nothing costs anything, any unit will do.
    rate = rate or 1.0
    value = _cost_of_crossing(agents, lengths, rate, one_crowd) or cost_range / rate or 1.0
    return Scales(lengths, 1 / rate, value, density)


def least_size(is_enough: Callable[[Array], Any]) -> float:
    """The least positive number that passes a test, to 1%; zero if all do, infinite if none does.

    The test gets a column of numbers. A number passes if it does so at half the points of its row.
    """
    sizes = MAGNITUDES
    for _ in range(3):
        passes = np.mean(is_enough(sizes[:, None]), axis=1) >= 0.5
        if not passes.any():
            return math.inf
        if passes[0]:
            return 0.0
        first = passes.argmax()
        sizes = np.geomspace(sizes[first - 1], sizes[first], len(sizes))
    return float(sizes[-1])


def _cost_of_waiting(agents: Agents, variables: Variables) -> Array:
    """The running cost of those who move as little as they may."""
    total = np.zeros_like(variables["m"])
    if agents.hamiltonian:
        total -= agents.hamiltonian.value({**variables, "p": total + MAGNITUDES[0]})
    for choice in filter(None, agents.choices):
        slowest = choice.allowed(np.zeros_like(total), variables)
        total += choice.cost.value({**variables, "v": slowest})
    return total


def _usual_range(values: Array) -> float:
    """The range without the outer tenths, since a penalty or a pole says little about the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0
    return float(np.ptp(np.quantile(finite, [0.1, 0.9])) or np.ptp(finite))


def _largest(values: Any) -> float:
    return float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values)))


def _derivative(function: Differentiable, key: tuple, at: Array, variables: Variables) -> Array:
    """One in p or in v, at these values of that variable."""
    at = at + np.zeros_like(variables["m"])
    found = function.derivatives({**variables, key[0]: at}, [key])
    return found.get(key, 0.0) + np.zeros_like(at)


def _worthwhile_speed(agents: Agents, axis: int, cost_range: float, variables: Variables) -> float:
    """The speed whose effort matches the range of the costs of waiting."""
    if hamiltonian := agents.hamiltonian:

        def speed(p: Any) -> Array:
            return _derivative(hamiltonian, ("p",), p, variables)

        slope = least_size(lambda p: p * speed(p) >= cost_range)
        return float(np.nan_to_num(np.median(speed(slope)))) if 0 < slope < math.inf else 0.0
    if choice := agents.choices[axis]:
        speeds = [_chosen_speed(choice, sign, cost_range, variables) for sign in (-1, 1)]
        return _largest(speeds)
    return 0.0


def _chosen_speed(choice: Choice, sign: int, cost_range: float, variables: Variables) -> float:
    def is_enough(speed: Array) -> Array:
        wanted = sign * speed + np.zeros_like(variables["m"])
        v = choice.allowed(wanted, variables)
        effort = v * _derivative(choice.cost, ("v",), v, variables)
        is_at_bound = sign * v < speed
        return is_at_bound | (~(effort < cost_range) & (v == wanted))

    return least_size(is_enough)


def _cost_of_crossing(
    agents: Agents, lengths: tuple[float, ...], rate: float, variables: Variables
) -> float:
    """A width of the box, times the slope of u that makes agents cross it at this rate.

    It is zero if no slope does.
    """
    costs = []
    if hamiltonian := agents.hamiltonian:

        def speed(p: Array) -> Array:
            return np.nan_to_num(_derivative(hamiltonian, ("p",), p, variables))

        top_speed = np.median(speed(MAGNITUDES[:, None]), axis=1).max()
        wanted = min(min(lengths) * rate, top_speed / 2)
        costs.append(min(lengths) * least_size(lambda p: speed(p) >= wanted))
    for length, choice in zip(lengths, agents.choices, strict=False):
        if choice is None:
            continue
        for sign in (-1, 1):
            v = choice.allowed(sign * length * rate, variables) / 2
            curvature = np.median(_derivative(choice.cost, ("v", "v"), v, variables))
            costs.append(float(curvature) * length**2 * rate)
    return min((cost for cost in costs if 0 < cost < math.inf), default=0.0)
