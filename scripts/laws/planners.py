"""Laws that compare a planner's cost with that of the equilibrium."""

from __future__ import annotations

from dataclasses import replace

from .answers import TOLERANCE, Answer, answer_to
from .formulas import has_drift
from .recipe import BIRTHS, Recipe
from .refining import require_vanishing
from .restatements import has_same_steps
from .solving import Solver
from .verdicts import NotApplicable, require_below


def _require_plannable(recipe: Recipe) -> None:
    """The manual rules these games out for a planner."""
    if recipe.price or recipe.source in BIRTHS:
        raise NotApplicable
    if recipe.moment == "velocity" and not recipe.by_controls:
        raise NotApplicable


def _planned(equilibrium: Answer, solver: Solver) -> Answer:
    planned = answer_to(replace(equilibrium.recipe, planner=True), solver)
    equilibrium.require_no_disclaimer()
    planned.require_no_disclaimer()
    return planned


def _excess(planned: Answer, equilibrium: Answer) -> float:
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
        require_below(_excess(_planned(answer, solver), answer), TOLERANCE, what)
        return

    # In the other games, the planner's scheme is optimal only to within the grid error.
    def gap_at(factor: int) -> float:
        finer = answer if factor == 1 else answer_to(recipe.refined(factor), solver)
        gap = _excess(_planned(finer, solver), finer) - TOLERANCE
        if recipe.has_side("dirichlet"):
            # Until the layer at such a side is resolved, the gap need not shrink, but it must stay
            # below what refining has changed.
            gap -= abs(_excess(answer, finer)) / 2
        return gap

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

    equilibrium = answer_to(recipe, solver)
    planned = _planned(equilibrium, solver)
    gap = abs(_excess(planned, equilibrium))

    def gap_at(factor: int) -> float:
        if factor == 1:
            return gap - TOLERANCE
        finer = answer_to(recipe.refined(factor), solver)
        return abs(_excess(_planned(finer, solver), finer)) - TOLERANCE

    what = "a planner who cannot steer changes the cost"
    # At order 2 the steps and the limiter follow u, which differs. λ is exact only in the limit.
    is_same_scheme = has_same_steps(equilibrium, planned) and not has_drift(recipe)
    if recipe.order == 2 and (is_undiscounted or not is_same_scheme):
        require_vanishing(recipe, gap_at, what)
    else:
        require_below(gap, TOLERANCE, what)
