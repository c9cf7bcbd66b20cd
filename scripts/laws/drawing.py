"""Draw a well-posed recipe from a seed and a number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from random import Random
from typing import Any, TypeVar

from .posing import is_well_posed
from .recipe import Recipe

Choice = TypeVar("Choice")

CELLS = {1: (12, 32), 2: (8, 12), 3: (6, 7)}
# Each table gives the weight of each choice.
DIMENSIONS = {1: 60, 2: 36, 3: 4}
REGIMES = {"in time": 60, "discounted": 25, "undiscounted": 15}
CLOSED_SIDES = {
    ("wall", "wall"): 5,
    ("periodic", "periodic"): 5,
    ("constraint", "constraint"): 2,
    ("constraint", "wall"): 1,
}
OPEN_SIDES = {
    ("wall", "exit"): 2,
    ("exit", "exit"): 1,
    ("constraint", "exit"): 1,
    ("dirichlet", "dirichlet"): 1,
    ("wall", "dirichlet"): 1,
    ("dirichlet", "exit"): 1,
}
DOORS = {("wall", "door"): 2}
# The motion, and whether it is stated by controls.
MOTIONS = {
    ("quadratic", False): 5,
    ("congested", False): 2,
    ("jamming", False): 1,
    ("cubic", False): 1,
    ("relativistic", False): 1,
    ("quadratic", True): 3,
    ("congested", True): 2,
    ("jamming", True): 0.5,
    ("bounded", True): 2,
    ("linear", True): 2,
    ("absolute", True): 2,
}
FEATURES: dict[str, Mapping[Any, float]] = {
    "drift": {
        "": 9,
        "wind": 2,
        "reverting": 2,
        "falling": 1,
        "rising": 1,
        "humped": 1,
        "pulled": 2,
    },
    "noise_varies": {False: 5, True: 1},
    "attraction": {0.3: 1, 1.0: 2, 2.0: 1},
    "crowding": {"": 2, "linear": 4, "square": 2, "log": 2, "jam": 3},
    "crowding_weight": {0.05: 1, 0.2: 2, 0.5: 2, 1.0: 1},
    "kernel": {"": 8, "even": 1, "odd": 1, "lopsided": 1},
    "moment": {"": 6, "position": 1, "velocity": 1},
    "price": {"": 10, "rent": 1, "toll": 1},
    "field": {"": 8, "function": 1, "array": 1, "trend": 1, "zone": 1, "curfew": 1},
    "source": {"": 9, "fixed": 4, "upper room": 2, "heirs": 1.5, "newborns": 1.5},
    "death": {0.0: 4, 0.5: 1, 1.0: 1},
    "populations": {1: 4, 2: 1},
}


def draw(seed: int, number: int) -> Recipe:
    """Each game has its own generator, so that it can be drawn alone."""
    random = Random(f"game {seed} {number}")
    # These are drawn once, so that discarding ill-posed games does not change their shares.
    dim = _pick(random, DIMENSIONS)
    regime = _pick(random, REGIMES)
    order = _pick(random, {1: 2, 2: 1})
    while True:
        recipe = replace(_candidate(random, dim, regime), order=order)
        if is_well_posed(recipe):
            return recipe


def _pick(random: Random, weights: Mapping[Choice, float]) -> Choice:
    return random.choices(list(weights), list(weights.values()))[0]


def _point(random: Random, dim: int) -> tuple[float, ...]:
    return tuple(round(random.uniform(0.15, 0.85), 2) for _ in range(dim))


def _candidate(random: Random, dim: int, regime: str) -> Recipe:
    features = {name: _pick(random, weights) for name, weights in FEATURES.items()}
    motion, by_controls = _pick(random, MOTIONS)
    last_axis = "controlled"
    if by_controls and dim > 1:
        last_axis = _pick(random, {"controlled": 2, "uncontrolled": 1, "type": 1})
    recipe = Recipe(
        cells=tuple(random.randint(*CELLS[dim]) for _ in range(dim)),
        sides=_sides(random, dim, last_axis),
        nu=_viscosities(random, dim, last_axis),
        start=_point(random, dim),
        goal=_point(random, dim),
        obstacle=_pick(random, {"": 7, "partition": 1.5, "pillar": 2 * (dim > 1)}),
        motion=motion,
        by_controls=by_controls,
        last_axis=last_axis,
        **features,
        **_timing(random, regime),
    )
    if recipe.has_side("dirichlet"):
        recipe = replace(recipe, edge_density=random.choice([0.0, 0.3, 0.6]))
    if recipe.death:
        recipe = replace(recipe, death_cost=random.choice([0.0, 0.4]))
    if recipe.populations == 2:
        switching = random.choice([(), (0.5, 1.0), (0.8, 0.3), (0.6, 0.0)])
        recipe = replace(recipe, switching=switching)
    return recipe


def _sides(random: Random, dim: int, last_axis: str) -> tuple[tuple[str, str], ...]:
    weights = CLOSED_SIDES | OPEN_SIDES
    if dim > 1:
        weights |= DOORS
    sides = [_pick(random, weights) for _ in range(dim)]
    if last_axis == "type":
        sides[-1] = _pick(random, CLOSED_SIDES)
    return tuple(sides)


def _viscosities(random: Random, dim: int, last_axis: str) -> tuple[float, ...]:
    levels = {0.0: 3, 0.02: 3, 0.05: 4, 0.15: 2}
    nu = [_pick(random, levels)] * dim
    if random.random() < 0.4:
        nu = [_pick(random, levels) for _ in range(dim)]
    if last_axis == "type":
        nu[-1] = 0.0
    return tuple(nu)


def _timing(random: Random, regime: str) -> dict[str, Any]:
    if regime == "undiscounted":
        return {"horizon": None}
    if regime == "discounted":
        return {"horizon": None, "discount": random.choice([0.2, 0.5, 1.0])}
    return {
        "horizon": random.choice([0.5, 1.0, 1.5]),
        "steps": random.randint(4, 10),
        "discount": random.choice([0.0, 0.0, 0.3, 1.0]),
        "terminal": _pick(random, {"": 1, "fixed": 4, "fine": 2, "crowded": 2, "target": 5}),
        "terminal_weight": random.choice([0.5, 1.0, 4.0]),
    }
