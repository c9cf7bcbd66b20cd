"""Laws that compare a planner's cost with that of the equilibrium."""

from __future__ import annotations

from dataclasses import replace

from .answers import TOLERANCE, Answer, answer_to
from .recipe import BIRTHS, Recipe
from .refining import require_vanishing
from .solving import Solver
from .verdicts import NotApplicable, require_below


def _require_plannable(recipe: Recipe) -> None:
    """The manual rules these games out for a planner."""
    if recipe.price or recipe.source in BIRTHS:
        raise NotApplicable
    if recipe.moment == "velocity" and not recipe.by_controls:
        raise NotApplicable


def _planners_excess(equilibrium: Answer, solver: Solver) -> float:
    planned = answer_to(replace(equilibrium.recipe, planner=True), solver)
    equilibrium.require_no_disclaimer()
    planned.require_no_disclaimer()
    return (planned.social_cost - equilibrium.social_cost) / equilibrium.cost_scale


def planner_pays_less(answer: Answer, solver: Solver) -> None:
    recipe = answer.recipe
    _require_plannable(recipe)
    # With a discount, two stationary costs start from two different crowds. With Dirichlet
    # sides and none, the mass is held by λ, which is then not the cost.
    if recipe.is_stationary and (recipe.discount or recipe.has_side("dirichlet")):
        raise NotApplicable
    what = "the planner pays more"
    if recipe.order == 1 and not recipe.discount and not recipe.has_side("dirichlet"):
        require_below(_planners_excess(answer, solver), TOLERANCE, what)
        return

    # In the other games, the planner's scheme is optimal only to within the grid error.
    def gap_at(factor: int) -> float:
        finer = answer if factor == 1 else answer_to(recipe.refined(factor), solver)
        return _planners_excess(finer, solver) - TOLERANCE

    require_vanishing(recipe, gap_at, what)


def _without_steering(recipe: Recipe) -> Recipe:
    """The game in which all follow the drift, less what they could only meet by steering."""
    recipe = replace(recipe, motion="unsteered", by_controls=False, price="")
    if recipe.moment == "velocity":
        recipe = replace(recipe, moment="")
    if recipe.has_side("constraint"):
        recipe = replace(recipe, drift="")
    if recipe.crowding == "jam":
        recipe = replace(recipe, crowding="square")
    if recipe.terminal == "target":
        recipe = replace(recipe, terminal="crowded")
    return recipe


def planner_cannot_steer(answer: Answer, solver: Solver) -> None:
    """If no one can be steered, a planner changes nothing."""
    recipe = _without_steering(answer.recipe)
    _require_plannable(recipe)
    is_undiscounted = recipe.is_stationary and not recipe.discount
    # Without steering, λ cannot hold the mass against Dirichlet sides.
    if is_undiscounted and recipe.has_side("dirichlet"):
        raise NotApplicable

    def gap_at(factor: int) -> float:
        return abs(_planners_excess(answer_to(recipe.refined(factor), solver), solver))

    what = "a planner who cannot steer changes the cost"
    if is_undiscounted and recipe.order == 2:
        require_vanishing(recipe, lambda factor: gap_at(factor) - TOLERANCE, what)
    else:
        require_below(gap_at(1), TOLERANCE, what)
