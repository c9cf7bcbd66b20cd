"""What the words of a recipe mean, on the unit box and in the recipe's own units.

Every formula is periodic along a periodic axis. The edges of obstacles, doors and zones are at odd
numbers, so that no grid point lies on one and rounding never decides its side.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from .recipe import CROWD_DRIFTS, Recipe

# The arguments of a function: t, x, p or v, the couplings, the prices and the fields, with m as
# the density of all agents together and `own` as that of the agent's population.
Arguments: TypeAlias = SimpleNamespace

JAM_DENSITY = 1.6
CRITICAL_DENSITY = 0.8
PARTITION = 0.4713
PARTITION_HALF_WIDTH = 0.0719

CROWDING: dict[str, Callable[[Any], Any]] = {
    "linear": lambda m: m,
    "square": lambda m: m**2,
    "log": np.log,
    "jam": lambda m: m / (JAM_DENSITY - m),
}
SPEED_IN_CROWD: dict[str, Callable[[Any], Any]] = {
    "falling": lambda m: 0.4 / (1 + m),
    "rising": lambda m: 0.4 * m / (1 + m),
    "humped": lambda m: 0.15 * (1 + 2 * m) / (1 + m**2),
}
HAMILTONIANS: dict[str, Callable[[Any, Any], Any]] = {
    "quadratic": lambda m, p: p**2 / 2,
    "congested": lambda m, p: p**2 / (2 * (1 + m) ** 0.5),
    "jamming": lambda m, p: p**2 / (2 * (1 + (m / CRITICAL_DENSITY) ** 2) ** 2),
    "cubic": lambda m, p: p**3 / 3 + p**2 / 4,
    "relativistic": lambda m, p: np.sqrt(1 + p**2) - 1,
    "unsteered": lambda m, p: 0 * p,
}
LAGRANGIANS: dict[str, Callable[[Any, Any], Any]] = {
    "quadratic": lambda m, v: v**2 / 2,
    "congested": lambda m, v: v**2 / 2 * (1 + m) ** 0.5,
    "jamming": lambda m, v: v**2 / 2 * (1 + (m / CRITICAL_DENSITY) ** 2) ** 2,
    "bounded": lambda m, v: v**2 / 2,
    "linear": lambda m, v: 0.05 * v,
    "absolute": lambda m, v: 0.1 * np.abs(v),
}
SPEED_LIMITS = {"bounded": (-0.25, 0.4), "linear": (-0.5, 0.6), "absolute": (-0.6, 0.5)}


def squared_distance(recipe: Recipe, x: Sequence[Any], centre: Sequence[float]) -> Any:
    total = 0.0
    for axis in range(recipe.dim):
        offset = x[axis] - centre[axis]
        if recipe.is_periodic(axis):
            offset = np.sin(np.pi * offset) / 2
        total = total + offset**2
    return total


def position(recipe: Recipe, x: Sequence[Any]) -> Any:
    """The first coordinate, or a periodic stand-in for it."""
    if recipe.is_periodic(0):
        return (1 + np.sin(2 * np.pi * x[0])) / 2
    return x[0]


def goal(recipe: Recipe, population: int) -> Sequence[float]:
    """The second population wants to be where the crowd starts."""
    return (recipe.goal, recipe.start)[population]


def obstacle(recipe: Recipe, x: Sequence[Any]) -> Any:
    if recipe.obstacle == "partition":
        return np.abs(x[0] - PARTITION) < PARTITION_HALF_WIDTH
    return sum((x[axis] - 0.5137) ** 2 for axis in range(recipe.dim)) < 0.1713**2


def door(recipe: Recipe, x: Sequence[Any], axis: int) -> Any:
    return np.abs(x[(axis + 1) % recipe.dim] - 0.4871) < 0.2313


def exit_cost(recipe: Recipe, at: Arguments) -> Any:
    return 0.1 + 0.2 * position(recipe, at.x) + 0.1 * _time(recipe, at)


def _time(recipe: Recipe, at: Arguments) -> Any:
    """A bounded function of t. It is zero in a game with no trend, whose horizon may be changed."""
    if recipe.field == "trend":
        return np.sin(2 * at.t)
    return 0.0


def _heap(recipe: Recipe, x: Sequence[Any], centre: Sequence[float]) -> Any:
    heap = 0.2 + np.exp(-squared_distance(recipe, x, centre) / 0.05)
    if recipe.obstacle:
        return heap * ~obstacle(recipe, x)
    return heap


def initial(recipe: Recipe, at: Arguments) -> Any:
    return _heap(recipe, at.x, recipe.start)


def target(recipe: Recipe, at: Arguments, population: int) -> Any:
    return _heap(recipe, at.x, goal(recipe, population))


def terminal(recipe: Recipe, at: Arguments, population: int) -> Any:
    cost = recipe.terminal_weight * squared_distance(recipe, at.x, goal(recipe, population))
    if recipe.terminal == "fine":
        return cost + 0.15 * _is_in_zone(at.x[0])
    if recipe.terminal == "crowded":
        return cost + 0.2 * at.m
    return cost


def viscosity(recipe: Recipe, at: Arguments, axis: int) -> Any:
    return recipe.nu[axis] * (1 + 0.4 * np.cos(2 * np.pi * at.x[0] + 1))


def _is_in_zone(coordinate: Any) -> Any:
    return np.abs(coordinate - 0.4139) < 0.2467


def field(recipe: Recipe, at: Arguments) -> Any:
    if recipe.field == "zone":
        return 0.4 * _is_in_zone(at.x[recipe.dim - 1])
    if recipe.field == "curfew":
        return 0.4 * (at.t > 0.3371) * (1 + position(recipe, at.x))
    return 0.2 * (1 + np.cos(2 * np.pi * at.x[recipe.dim - 1] + 2 + _time(recipe, at)))


def kernel(recipe: Recipe, at: Arguments) -> Any:
    z = at.x
    bell = np.exp(-sum(z[axis] ** 2 for axis in range(recipe.dim)) / 0.05)
    if recipe.kernel == "odd":
        return -z[0]
    if recipe.kernel == "lopsided":
        return bell * (1 + 0.5 * np.tanh(5 * z[0])) + 0.1 * z[0]
    return bell


def running_cost(recipe: Recipe, at: Arguments, population: int) -> Any:
    """The part that does not depend on the velocity."""
    cost = 0.3 + recipe.attraction * squared_distance(recipe, at.x, goal(recipe, population))
    if recipe.crowding:
        cost = cost + recipe.crowding_weight * CROWDING[recipe.crowding](at.m)
    if recipe.populations > 1:
        cost = cost + 0.1 * at.own
    if recipe.kernel:
        cost = cost + 0.4 * at.near
    if recipe.moment == "position":
        cost = cost + 0.5 * at.centre * position(recipe, at.x)
    if recipe.price == "rent":
        cost = cost + at.rent * position(recipe, at.x)
    if recipe.field:
        cost = cost + at.terrain
    return cost


def drift(recipe: Recipe, at: Arguments, axis: int) -> Any:
    """The velocity at which moving costs least."""
    if recipe.is_type(axis):
        return 0.0
    velocity: Any = 0.0
    if recipe.drift == "wind":
        velocity = (0.25, -0.15, 0.1)[axis] * (1 + _time(recipe, at))
    if recipe.drift == "reverting":
        velocity = 0.15 * np.sin(2 * np.pi * at.x[axis] + 0.3)
    if axis > 0:
        return velocity
    if recipe.drift in CROWD_DRIFTS:
        velocity = SPEED_IN_CROWD[recipe.drift](at.m)
    if recipe.drift == "pulled":
        velocity = 0.3 * at.near
    if recipe.moment == "velocity":
        velocity = velocity - 0.3 * at.flow
    if recipe.price == "toll":
        velocity = velocity - at.toll
    return velocity


def has_drift(recipe: Recipe) -> bool:
    return bool(recipe.drift) or recipe.moment == "velocity" or recipe.price == "toll"


def drifts_along(recipe: Recipe, axis: int) -> bool:
    if axis == 0:
        return has_drift(recipe)
    return recipe.drift in ("wind", "reverting") and not recipe.is_type(axis)


def hamiltonian(recipe: Recipe, at: Arguments, population: int) -> Any:
    return HAMILTONIANS[recipe.motion](at.m, at.p) - running_cost(recipe, at, population)


def control_cost(recipe: Recipe, at: Arguments, population: int, axis: int) -> Any:
    cost = LAGRANGIANS[recipe.motion](at.m, at.v - drift(recipe, at, axis))
    if axis == 0:
        return cost + running_cost(recipe, at, population)
    return cost


def excess(recipe: Recipe, at: Arguments) -> Any:
    """Demand less supply. Both prices rise with what they charge for, so the game is monotone."""
    if recipe.price == "rent":
        return at.centre - 0.1 - 2 * at.rent
    return at.flow - 0.05 - 2 * at.toll


def source(recipe: Recipe, at: Arguments) -> Any:
    # This has the mean 1 on every grid of whole cells, so that newborns replace the dead exactly.
    cradle = 1 + 0.5 * np.cos(2 * np.pi * at.x[0] + 1)
    if recipe.source == "heirs":
        return recipe.death * at.m
    if recipe.source == "newborns":
        return recipe.death * at.everyone * cradle
    if recipe.source == "upper room":
        cradle = cradle * (at.x[0] > PARTITION)
    if recipe.obstacle:
        cradle = cradle * ~obstacle(recipe, at.x)
    return 0.25 * cradle
