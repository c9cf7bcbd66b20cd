"""A solution in the recipe's own axes, units and populations, so that any two can be compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import mfgpetsc as mfg

from .coordinates import Coordinates
from .parts import parts_of
from .recipe import Recipe
from .solving import Solver
from .verdicts import NotApplicable

# The solver stops at the residual 1e-6. The slowest modes of these games decay at a rate of about
# 0.1, and each of two answers has its own error, so they may differ by some tens of times that.
TOLERANCE = 1e-4
# A recipe's costs are of the order of 1. Smaller ones are judged against this, not themselves.
SMALLEST_COST = 0.1
# The solver's warnings that the equations do not fix the answer.
DISCLAIMERS = ("falls into groups",)


@dataclass(frozen=True)
class Answer:
    """m and u have the shape (populations, levels, nx, ...); u has one entry for each part.

    A stationary game has one level. `series` holds the prices and the moments.
    """

    recipe: Recipe
    solution: mfg.Solution
    t: np.ndarray
    m: np.ndarray
    u: np.ndarray
    mass: np.ndarray
    outflow: np.ndarray
    social_cost: float
    series: dict[str, np.ndarray]

    @property
    def cost_scale(self) -> float:
        return max(abs(self.social_cost), SMALLEST_COST * self.mass.max())

    def require_no_disclaimer(self) -> None:
        for warning in self.solution.warnings:
            if any(words in warning for words in DISCLAIMERS):
                raise NotApplicable(warning)


def stated_populations(solution: mfg.Solution) -> list[mfg.Solution]:
    return list(solution.populations.values()) or [solution]


def answer_to(recipe: Recipe, solver: Solver, game: mfg.Game | None = None) -> Answer:
    solution = solver.solve(recipe, game)
    coordinates = Coordinates(recipe)
    unit = coordinates.unit

    def restored(field: np.ndarray) -> np.ndarray:
        if recipe.is_stationary:
            field = field[None]
        return coordinates.restored(field)

    owns = stated_populations(solution)
    densities = np.array([restored(own.m) for own in owns]) / unit("density")
    belongs_to = np.array([part.population for part in parts_of(recipe)])
    outflow = solution.outflow / unit("mass")
    social_cost = solution.social_cost / (unit("cost") * unit("mass"))
    t = np.zeros(1)
    if recipe.is_stationary:
        outflow = outflow / unit("rate")
    else:
        t = solution.t / unit("time")
    if recipe.is_stationary and not recipe.discount:
        social_cost /= unit("rate")
    series = solution.prices | solution.couplings
    quantities = {"centre": "stock", "flow": "flow", "rent": "running cost", "toll": "slope"}
    return Answer(
        recipe,
        solution,
        t,
        m=np.array([densities[belongs_to == k].sum(axis=0) for k in range(recipe.populations)]),
        u=np.array([restored(own.u) for own in owns]) / unit("cost"),
        mass=solution.mass / unit("mass"),
        outflow=outflow,
        social_cost=social_cost,
        series={
            name: series[name] / unit(quantities[name]) for name in series if name in quantities
        },
    )


def relative_gap(first: np.ndarray, second: np.ndarray, least_scale: float = 0.0) -> float:
    """The largest difference, as a share of the largest entry of `first`."""
    return float(np.abs(first - second).max() / max(np.abs(first).max(), least_scale))
