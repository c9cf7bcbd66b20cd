"""Choose the next grid for -mfg_accuracy, from the errors that the cells and the steps cause."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from ..checks import resolution
from ..checks.preparing import prepared
from ..grid.system import State
from ..options.settings import Settings
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..strategies.continuation import Position, follow
from ..strategies.error_estimate import Estimate, compared, estimated, expected_order, judged
from ..strategies.legs import legs_on, tolerance_leg
from ..strategies.routes import TARGET_GRID
from ..strategies.step_placement import with_steps_like
from ..strategies.workspace import Workspace

# The factors by which one round may refine. Smaller ones give differences too small to trust.
FACTORS = (1.0, 1.4, 1.6, 1.8, 2.0, 2.25, 2.5, 3.0)
# The share of the allowed error that the next grid aims for.
AIM = 0.9
MAX_REFINEMENTS, FEWEST_CELLS = 12, 48


def first_cells(game: Game, settings: Settings, ranks: int) -> tuple[int, ...]:
    """Half the game's cells, if they resolve its data. There order 2 costs what order 1 would."""
    cells = game.box.shape
    halved = tuple(math.ceil(n / 2) for n in game.box.shape)
    if settings.scheme_order == 1 or min(halved) < max(FEWEST_CELLS, 8 * ranks):
        return cells
    problem = prepared(game, 2)
    if expected_order(problem) == 1 or any(data.is_fixed_table for data in problem.samplers):
        return cells
    coarser = prepared(replace(game, box=replace(game.box, cells=halved)), 2)
    return cells if any(check() for check in resolution.checks(coarser)) else halved


def next_grid(
    mesh: Mesh, estimate: Estimate, allowed: float, order: float
) -> tuple[tuple[int, ...], int]:
    """The cheapest cells and steps that should do, or else the most that one round may take."""

    def error(factors: tuple[float, float]) -> float:
        cells, steps = np.divide(estimate.cost, np.power(factors, order))
        return Estimate((cells, steps)).bound

    options = [
        f
        for f in itertools.product(FACTORS, FACTORS[:1] if mesh.stationary else FACTORS)
        if max(f) > 1
    ]
    best = (2.0, 1.0 if mesh.stationary else 2.0)
    if not estimate.doubt:
        # Where no option will do, take one that gains nearly as much as the dearest.
        goal = max(
            AIM * allowed,
            1.6 * min(map(error, options)) if min(map(error, options)) > AIM * allowed else 0,
        )
        best = min((f for f in options if error(f) <= goal), key=lambda f: f[0] ** mesh.dim * f[1])
    return tuple(math.ceil(n * best[0]) for n in mesh.cells), math.ceil(mesh.steps * best[1])


def refined_further(
    run: Workspace, state: State, estimate: Estimate
) -> tuple[State, Estimate] | None:
    """From a solution to that on the run's grid. At order 2 the steps are refined before the cells,
    so that each difference renews its own part of the estimate."""
    old = state.system.mesh
    new = with_steps_like(run.problem.mesh, old, run.discontinuities)
    stages = {1: replace(old, time=new.time)} if new.order == 2 and new.steps != old.steps else {}
    if new.cells != old.cells or new.order == 1:
        stages[0] = new
    costs = list(estimate.cost)
    densities = list(estimate.density)
    for part, mesh in stages.items():
        route = legs_on(run, mesh, run.problem.nu, TARGET_GRID if mesh == new else "Refinement")
        if mesh == new:
            route.append(tolerance_leg(run, TARGET_GRID))
        end = follow(route, Position(state), run.journal)
        if end.is_lost:
            return None
        finer = end.solution
        if new.order == 2:
            costs[part], densities[part] = compared(state, finer)
        state = finer
    if new.order == 1:
        return state, estimated(run, state)
    return state, judged(Estimate((costs[0], costs[1]), (densities[0], densities[1])))
