"""Laws that state the same game in another way, and ask for the same answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from random import Random

import numpy as np

from .answers import SMALLEST_COST, TOLERANCE, Answer, answer_to, relative_gap
from .coordinates import Coordinates
from .formulas import has_drift
from .parts import parts_of
from .posing import has_noise
from .recipe import DUAL_MOTIONS, LINEAR_MOTIONS, Recipe
from .refining import require_vanishing
from .solving import Solver
from .verdicts import NotApplicable, require_below

# Four times the steps divide an error of second order by 16, and one at a shock by 2. The limiter
# in time may hold an error up for longer, so it has a second chance.
MORE_STEPS = (4, 16)


def _choices(recipe: Recipe) -> Random:
    """The details of a restatement follow from the recipe, so that a script repeats them."""
    return Random(repr(recipe))


def in_unit(quantity: str) -> Callable[[Recipe], Recipe]:
    def restate(recipe: Recipe) -> Recipe:
        unit = _choices(recipe).choice([1e-6, 3e-4, 0.02, 7.0, 60.0, 3600.0, 1e5, 1e7])
        return recipe.framed(**{quantity: unit})

    return restate


def moved(recipe: Recipe) -> Recipe:
    return recipe.framed(shift=_choices(recipe).choice([-0.5, -3.7, 0.3, 100.0]))


def mirrored(recipe: Recipe) -> Recipe:
    random = _choices(recipe)
    axes = random.sample(range(recipe.dim), random.randint(1, recipe.dim))
    return recipe.framed(mirrored=tuple(sorted(axes)))


def swapped(recipe: Recipe) -> Recipe:
    if recipe.dim == 1:
        raise NotApplicable
    return recipe.framed(rotation=_choices(recipe).randrange(1, recipe.dim))


def split(recipe: Recipe) -> Recipe:
    # With a cost that is linear in v, only the sum of the two parts is unique.
    if recipe.motion in LINEAR_MOTIONS:
        raise NotApplicable
    # With Dirichlet sides, each part would find an ergodic constant of its own for its mass.
    if recipe.is_stationary and recipe.has_side("dirichlet") and not recipe.discount:
        raise NotApplicable
    return recipe.framed(split=True)


def with_idle_axis(recipe: Recipe) -> Recipe:
    if recipe.dim == 3:
        raise NotApplicable
    # Order 2 takes the mean of data over a cell that a jump cuts, from fewer samples an axis the
    # more axes there are. In 3D, or at an obstacle's edge, that error exceeds the tolerance.
    if recipe.order == 2 and (recipe.dim == 2 or recipe.obstacle):
        raise NotApplicable
    random = _choices(recipe)
    sides = random.choice(["wall", "periodic"])
    return recipe.framed(idle_axis=sides, rotation=random.randrange(recipe.dim + 1))


def with_zeros(recipe: Recipe) -> Recipe:
    is_absent = {
        "source": not recipe.source,
        "death": not recipe.death,
        "drift": not has_drift(recipe),
    }
    absent = [name for name in is_absent if is_absent[name]]
    if not absent:
        raise NotApplicable
    random = _choices(recipe)
    zeros = sorted(random.sample(absent, random.randint(1, len(absent))))
    return recipe.framed(zeros=tuple(zeros), zero_functions=random.random() < 0.5)


def with_zero_switching(recipe: Recipe) -> Recipe:
    as_functions = _choices(recipe).random() < 0.5
    if recipe.populations == 1 or recipe.switching:
        recipe = split(recipe)
    return recipe.framed(zeros=("switching",), zero_functions=as_functions)


def with_defaults(recipe: Recipe) -> Recipe:
    return recipe.framed(defaults=True)


def gaps(first: Answer, second: Answer) -> dict[str, float]:
    """How far a restated answer is from the first. If their steps differ, only the ends count."""
    recipe = first.recipe
    m = first.m
    u = first.u[[part.population for part in parts_of(second.recipe)]]
    if second.recipe.frame.idle_axis:
        m = m[..., None]
        u = u[..., None]
    levels = np.arange(len(first.t)) if has_same_steps(first, second) else np.array([0, -1])
    found = {
        "m": relative_gap(m[:, levels], second.m[:, levels]),
        "the social cost": abs(first.social_cost - second.social_cost) / first.cost_scale,
        "the mass": relative_gap(first.mass[levels], second.mass[levels]),
        "the outflow": relative_gap(first.outflow[levels], second.outflow[levels], first.mass[0]),
    }
    # A target's u is a multiplier, which magnifies the miss that is left.
    if recipe.terminal != "target":
        found["u"] = relative_gap(u[:, levels], second.u[:, levels], SMALLEST_COST)
    if has_same_steps(first, second):
        for name, values in first.series.items():
            found[f"the {name}"] = relative_gap(values, second.series[name], SMALLEST_COST)
    return found


def has_same_steps(first: Answer, second: Answer) -> bool:
    if len(first.t) != len(second.t):
        return False
    return bool(np.abs(first.t - second.t).max() <= 0.01 * TOLERANCE)


def require_same(first: Answer, second: Answer, solver: Solver) -> None:
    first.require_no_disclaimer()
    second.require_no_disclaimer()
    found = gaps(first, second)
    worst = max(found, key=lambda name: np.nan_to_num(found[name], nan=np.inf))
    gap = found[worst]
    what = f"in {second.recipe.frame!r}, {worst} differs"
    if gap <= TOLERANCE or has_same_steps(first, second):
        require_below(gap, TOLERANCE, what)
        return
    # At order 2 the solver places the steps, so the two differ by an error in time.
    allowance = max(TOLERANCE, gap / 2)
    for factor in MORE_STEPS:
        steps = factor * first.recipe.steps
        finer = [answer_to(replace(each.recipe, steps=steps), solver) for each in (first, second)]
        # The first gap may be small by luck, so the error in time itself is a measure too.
        allowance = max(allowance, gaps(first, finer[0])[worst] / 2)
        if (gap := gaps(*finer)[worst]) <= allowance:
            return
    require_below(gap, allowance, f"with {steps} steps {what}")


def same_answer(restate: Callable[[Recipe], Recipe]) -> Callable[[Answer, Solver], None]:
    def law(answer: Answer, solver: Solver) -> None:
        require_same(answer, answer_to(restate(answer.recipe), solver), solver)

    return law


def _observables(answer: Answer) -> np.ndarray:
    """Numbers that do not belong to a grid: the cost, and the final crowd's longest waves."""
    final = answer.m[:, -1].sum(axis=0) * answer.solution.cell_volume / answer.mass.max()
    values = [answer.social_cost / answer.mass.max(), final.sum()]
    for x in Coordinates(answer.recipe).grid():
        values += [(wave(2 * np.pi * x) * final).sum() for wave in (np.sin, np.cos)]
    return np.array(values)


def hamiltonian_or_controls(answer: Answer, solver: Solver) -> None:
    """The two are upwinded differently, so they have only the same limit."""
    recipe = answer.recipe
    if recipe.motion not in DUAL_MOTIONS or recipe.last_axis != "controlled" or recipe.dim == 3:
        raise NotApplicable
    # A side stops a drift for free, whereas stopping a control against its drift has a cost.
    if has_drift(recipe) and (recipe.has_side("constraint") or not has_noise(recipe)):
        raise NotApplicable

    def gap_at(factor: int) -> float:
        finer = recipe.refined(factor)
        first = answer if factor == 1 else answer_to(finer, solver)
        second = answer_to(replace(finer, by_controls=not recipe.by_controls), solver)
        first.require_no_disclaimer()
        gap = relative_gap(_observables(first), _observables(second)) - TOLERANCE
        if recipe.has_side("dirichlet"):
            # Until the layer at such a side is resolved, the gap need not shrink, but it must stay
            # far below what refining has changed.
            gap -= relative_gap(_observables(first), _observables(answer)) / 10
        return gap

    require_vanishing(recipe, gap_at, "H and controls differ")
