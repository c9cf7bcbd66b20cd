"""Laws that tie a stationary game to the same game in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import mfgpetsc as mfg

from .answers import SMALLEST_COST, TOLERANCE, Answer, answer_to, relative_gap
from .building import build
from .recipe import LINEAR_MOTIONS, Recipe
from .solving import Solver
from .verdicts import NotApplicable, require_below

LONG_HORIZON = 200.0
LONG_STEPS = 16
# Over this many times 1/ρ, the scheme's discount factor falls far below the tolerance.
DISCOUNTED_AWAY = 60.0
# Where agents mix, the crowding cost alone fixes m, so a weak one magnifies a change of the costs.
SMOOTHED_TOLERANCE = 3e-3


def _require_steady_game(answer: Answer) -> None:
    recipe = answer.recipe
    # An ergodic u grows by λ in a unit of time, and given values on a side do not.
    if not recipe.is_stationary or (recipe.has_side("dirichlet") and not recipe.discount):
        raise NotApplicable
    answer.require_no_disclaimer()


def _allowance(recipe: Recipe) -> float:
    """A cost that is linear in v is smoothed by 1e-4 of the costs' range, of which g is a part."""
    if recipe.motion in LINEAR_MOTIONS:
        return SMOOTHED_TOLERANCE
    return TOLERANCE


def _starting_from(solution: mfg.Solution, recipe: Recipe) -> mfg.Game:
    game = build(recipe)
    if not game.populations:
        return replace(game, initial=solution.m, terminal=solution.u)
    populations = {
        name: replace(game.populations[name], initial=own.m, terminal=own.u)
        for name, own in solution.populations.items()
    }
    return replace(game, populations=populations)


def _continued(answer: Answer, solver: Solver, horizon: float, steps: int) -> Answer:
    recipe = replace(answer.recipe, horizon=horizon, steps=steps)
    with solver.watching():
        game = _starting_from(answer.solution, recipe)
    return answer_to(recipe, solver, game)


def stands_still(answer: Answer, solver: Solver) -> None:
    """A game in time that starts from its stationary solution stays there."""
    _require_steady_game(answer)
    in_time = _continued(answer, solver, horizon=1.0, steps=4)
    allowance = _allowance(answer.recipe)
    require_below(relative_gap(answer.m, in_time.m), allowance, "m moves")
    is_free = np.ones(answer.m.shape[2:], bool)
    if answer.solution.obstacle is not None:
        is_free = ~answer.solution.obstacle
    owns = list(answer.solution.populations.values()) or [answer.solution]
    for own, stationary, u in zip(owns, answer.u, in_time.u, strict=True):
        expected = stationary[0] + (own.ergodic_constant or 0.0) * is_free
        require_below(relative_gap(expected, u[0], SMALLEST_COST), allowance, "u moves")
    for name, values in answer.series.items():
        gap = relative_gap(values, in_time.series[name], SMALLEST_COST)
        require_below(gap, allowance, f"the {name} moves")


def stationary_cost(answer: Answer, solver: Solver) -> None:
    """A discounted stationary game costs what the endless game that starts from it does."""
    _require_steady_game(answer)
    if not answer.recipe.discount:
        raise NotApplicable
    in_time = _continued(answer, solver, DISCOUNTED_AWAY / answer.recipe.discount, steps=12)
    gap = abs(in_time.social_cost - answer.social_cost) / answer.cost_scale
    require_below(gap, _allowance(answer.recipe), "the social cost differs from that in time")


def long_horizon(answer: Answer, solver: Solver) -> None:
    """The middle of a long horizon is the stationary state, with the same conserved masses."""
    _require_steady_game(answer)
    in_time = answer_to(replace(answer.recipe, horizon=LONG_HORIZON, steps=LONG_STEPS), solver)
    middle = int(np.abs(in_time.t - LONG_HORIZON / 2).argmin())
    m = in_time.m[:, middle]
    # What is left of the start and of the end at least halves in a step this long, so it is no
    # more than the change to the levels beside the middle.
    unsettled = sum(relative_gap(m, in_time.m[:, level]) for level in _beside(middle))
    gap = relative_gap(answer.m[:, 0], m)
    require_below(
        gap, _allowance(answer.recipe) + unsettled, "the middle differs from the stationary m"
    )


def _beside(level: int) -> tuple[int, int]:
    return max(level - 1, 0), min(level + 1, LONG_STEPS)
