"""Games of the laws' generator, with the costs and prices of their differential equations.

Those come from three solves of order 2 on grids far finer than the game's own, fitted to its
edges. The scheme's plain values are used, so no part of the estimate enters.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

import numpy as np
from laws.building import build
from laws.drawing import draw
from laws.recipe import Recipe
from laws.solving import Solver
from laws.verdicts import Failed

import mfgpetsc as mfg
from mfgpetsc.checks.preparing import prepared
from mfgpetsc.problem.staircase import fitted_cells

# By dimension, the cells and the steps of the coarsest of those grids.
GRIDS = {1: (320, 32), 2: (36, 12)}
STATIONARY_CELLS = {1: 1000, 2: 80}
SECONDS = 20.0


class Truth(NamedTuple):
    """`doubt` is how far `cost` may be off. `prices` has each one's mean over time."""

    cost: float
    doubt: float
    prices: dict[str, float]


def recipes(seed: int) -> Iterator[Recipe]:
    """Those in one and two dimensions, on their own grids or on finer ones."""
    for number in itertools.count():
        recipe = draw(seed, number)
        random = Random(f"grid {seed} {number}")
        if recipe.field == "array":
            # An array has no values between its points.
            recipe = replace(recipe, field="function")
        if recipe.dim < 3:
            yield recipe.refined(random.randint(1, 4 // recipe.dim))


def solved(game: mfg.Game, seconds: float, **options: Any) -> mfg.Solution | None:
    """None if it takes too long. A run that does not converge gives its last state."""
    try:
        with Solver(seconds).watching():
            return mfg.solve(game, {f"mfg_{name}": value for name, value in options.items()})
    except Failed as failure:
        return getattr(failure.__cause__, "solution", None)


def mean_prices(solution: mfg.Solution) -> dict[str, float]:
    lengths = np.diff(solution.t) if "horizon" in solution.attributes else None
    return {name: float(np.average(p, weights=lengths)) for name, p in solution.prices.items()}


def truth_of(recipe: Recipe) -> Truth | None:
    cells, steps = GRIDS[recipe.dim]
    cells = STATIONARY_CELLS[recipe.dim] if recipe.is_stationary else cells
    costs = []
    for in_space, in_time in [(1, 1), (2, 1)] if recipe.is_stationary else [(1, 1), (1, 2), (2, 2)]:
        finer = replace(recipe, cells=(in_space * cells,) * recipe.dim, steps=in_time * steps)
        problem = prepared(build(finer), 2)
        counts = tuple(fitted_cells(problem, k, count) for k, count in enumerate(finer.cells))
        solution = solved(build(replace(finer, cells=counts)), SECONDS, order=2, estimate=False)
        if not (solution and solution.converged):
            return None
        costs.append(solution.social_cost)
    # The orders lie between 1 and 3, so what is left is up to all of each change.
    changes = np.diff(costs)
    assert solution
    cost = costs[-1] + changes.sum() / 2
    return Truth(float(cost), float(np.abs(changes).sum() / 2), mean_prices(solution))
