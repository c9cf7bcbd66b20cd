"""Laws that an answer must obey as it is."""

from __future__ import annotations

import numpy as np

from . import formulas
from .answers import TOLERANCE, Answer, answer_to
from .coordinates import Coordinates
from .recipe import BIRTHS, Recipe
from .refining import SHRINKAGE, require_vanishing
from .solving import Solver
from .verdicts import NotApplicable, Wrong, require_below

# The solver's tolerance, which is all that a density may be negative by.
NEGATIVE_DENSITY = 1e-6
# The share of the flow that the limiter may hold back at order 2.
LIMITER_SHARE = 5e-3
PATHS = 2000
STANDARD_ERRORS = 4
STATIONARY_DURATION = 1.0


def not_negative(answer: Answer, solver: Solver) -> None:
    require_below(-answer.m.min(), NEGATIVE_DENSITY * max(answer.m.max(), 1), "m is negative")


def below_pole(answer: Answer, solver: Solver) -> None:
    if answer.recipe.crowding != "jam":
        raise NotApplicable
    peak = answer.m.sum(axis=0).max()
    if not peak < formulas.JAM_DENSITY:
        raise Wrong(f"m reaches {peak:.4g}, beyond the pole at {formulas.JAM_DENSITY}")


def mass_balance(answer: Answer, solver: Solver) -> None:
    """Those who are inside, have left or have died are those who started or entered."""
    recipe = answer.recipe
    allowance = TOLERANCE * answer.mass.max()
    lost = answer.outflow
    if recipe.source or recipe.death:
        died = _turnover(answer, "died")
        lost = lost + died - _turnover(answer, "entered")
        _require_deaths_at_their_rate(answer, died)
    if not recipe.is_stationary:
        inside = answer.mass - _mass_on_dirichlet_sides(answer)
        lost = lost + inside - inside[0]
    require_below(np.abs(lost).max(), allowance, "the mass is out of balance")
    # A point on a Dirichlet side has a share of a cell that depends on the order.
    if not recipe.has_side("dirichlet"):
        counted = _level_sums(answer, 1.0)
        require_below(np.abs(counted - answer.mass).max(), allowance, "∫m differs from `mass`")


def _mass_on_dirichlet_sides(answer: Answer) -> np.ndarray:
    """Their points hold data, and `outflow` is counted where agents reach them."""
    shares = np.ones(answer.m.shape[2:])
    is_on_side = np.zeros(shares.shape, bool)
    for axis, pair in enumerate(answer.recipe.sides):
        for end, side in zip((0, -1), pair, strict=True):
            if side == "dirichlet":
                np.moveaxis(is_on_side, axis, 0)[end] = True
                np.moveaxis(shares, axis, 0)[end] /= answer.recipe.order
    return _level_sums(answer, shares * is_on_side)


def _turnover(answer: Answer, name: str) -> np.ndarray:
    """The mass of all populations that has "entered" or "died" by each level."""
    series = np.asarray(answer.solution.to_xarray().get(name, 0 * answer.mass))
    return series.reshape(-1, len(answer.mass)).sum(axis=0)


def _require_deaths_at_their_rate(answer: Answer, died: np.ndarray) -> None:
    recipe = answer.recipe
    # No one dies on a Dirichlet side, and at order 2 the deaths are between the time levels.
    if recipe.has_side("dirichlet") or (recipe.order == 2 and not recipe.is_stationary):
        return
    exposure = answer.mass[0] if recipe.is_stationary else np.diff(answer.t) @ answer.mass[1:]
    gap = abs(died[-1] - recipe.death * exposure)
    require_below(gap, TOLERANCE * answer.mass.max(), "the deaths miss their rate")


def _level_sums(answer: Answer, weight: np.ndarray | float) -> np.ndarray:
    """∫ weight m at each level."""
    weighted = answer.m.sum(axis=0) * weight
    return weighted.reshape(len(weighted), -1).sum(axis=1) * answer.solution.cell_volume


def _closed_classes(recipe: Recipe, x: np.ndarray) -> list[np.ndarray]:
    """Sets of points whose mass cannot change."""
    everywhere = np.ones(x[0].shape, bool)
    if recipe.source == "newborns" and recipe.is_stationary:
        return [everywhere]
    if recipe.source in ("fixed", "newborns") or (recipe.death and recipe.source != "heirs"):
        return []
    rooms = [everywhere]
    if recipe.obstacle == "partition" and not recipe.is_periodic(0):
        rooms = [x[0] < formulas.PARTITION, x[0] > formulas.PARTITION]
    has_open_upper_room = recipe.is_open or recipe.source == "upper room"
    lower_sides = [recipe.sides[0][0], *(side for pair in recipe.sides[1:] for side in pair)]
    if not set(lower_sides) <= {"wall", "constraint", "periodic"}:
        return []
    if has_open_upper_room:
        rooms = rooms[:-1]
    if recipe.last_axis == "type":
        return [room & (x[-1] == each) for room in rooms for each in np.unique(x[-1])]
    return rooms


def kept_masses(answer: Answer, solver: Solver) -> None:
    """Each sealed room and each permanent type keeps the mass of m₀."""
    recipe = answer.recipe
    x = Coordinates(recipe).grid()
    classes = _closed_classes(recipe, x)
    # At order 2 the solver takes means of m₀ over cells. The long horizon checks those games.
    if not classes or (recipe.is_stationary and recipe.order == 2):
        raise NotApplicable
    initial = answer.m[:, 0].sum(axis=0)
    if recipe.order == 1 and recipe.terminal != "target":
        initial = formulas.initial(recipe, formulas.Arguments(x=x))
    for points in classes:
        given = initial[points].sum() * answer.solution.cell_volume
        gap = np.abs(_level_sums(answer, points) - given).max()
        require_below(gap, TOLERANCE * answer.mass.max(), "a closed class misses its mass")


def stock_balance(answer: Answer, solver: Solver, coarse_gap: float = 0.0) -> None:
    """∫ x m changes by ∫ v m, and by the push of the sides that reflect the noise."""
    recipe = answer.recipe
    has_turnover = recipe.is_open or (recipe.source != "heirs" and (recipe.source or recipe.death))
    if has_turnover or recipe.is_periodic(0):
        raise NotApplicable
    nu = recipe.nu[0]
    if nu and (recipe.order == 2 or recipe.noise_varies or recipe.obstacle):
        raise NotApplicable
    if "flow" not in answer.series:
        answer = answer_to(recipe.framed(gauge=True), solver)
    x = Coordinates(recipe).grid()[0]
    ends = (x == x.min()) * 1.0 - (x == x.max())
    push = nu * _level_sums(answer, ends) / np.diff(answer.solution.x[0]).mean()
    flow = answer.series["flow"]
    allowance = TOLERANCE * answer.mass.max()
    if recipe.is_stationary:
        require_below(abs(flow[0] + push[0]), allowance, "the stock does not stand still")
        return
    lengths = np.diff(answer.t)
    if recipe.order == 2:
        allowance += LIMITER_SHARE * (lengths @ np.abs(flow))
    stock = _level_sums(answer, x)
    gap = np.abs(stock[1:] - stock[0] - np.cumsum(lengths * (flow + push[1:]))).max()
    if not any(recipe.nu) and not recipe.has_side("constraint"):
        # Without noise a place may empty, and at that front the limiter's share is of first order.
        allowance = max(allowance, SHRINKAGE * coarse_gap)
    if gap > allowance and recipe.order == 2 and not coarse_gap:
        # Otherwise it is of second order, and a wrong flux's would be of first at best.
        finer = answer_to(recipe.refined(2).framed(gauge=True), solver)
        stock_balance(finer, solver, gap)
    else:
        require_below(gap, allowance, "the change of the stock misses the flow")


def _cost_of_those_present(answer: Answer) -> float:
    """What the agents of t = 0 pay: until the horizon, or for `STATIONARY_DURATION`."""
    recipe = answer.recipe
    if recipe.is_stationary and recipe.discount:
        return answer.social_cost * -np.expm1(-recipe.discount * STATIONARY_DURATION)
    if recipe.is_stationary:
        return answer.social_cost * STATIONARY_DURATION
    if recipe.source or recipe.has_side("dirichlet"):
        return answer.solution.cost[0]
    return answer.social_cost


def paths_pay(answer: Answer, solver: Solver) -> None:
    """Sample paths pay the social cost, up to their statistical error and the grid's."""
    recipe = answer.recipe
    has_entrants = recipe.is_open or recipe.source in ("fixed", *BIRTHS)
    if recipe.dim == 3 or (recipe.is_stationary and has_entrants):
        raise NotApplicable

    def gap_at(factor: int) -> float:
        finer = answer
        if factor > 1:
            finer = answer_to(recipe.refined(factor), solver)
        with solver.watching():
            if recipe.is_stationary:
                paths = finer.solution.paths(PATHS, substeps=factor, duration=STATIONARY_DURATION)
            else:
                paths = finer.solution.paths(PATHS, substeps=6)
        costs = paths.cost * finer.mass[0]
        gap = abs(costs.mean() - _cost_of_those_present(finer))
        statistical_error = STANDARD_ERRORS * costs.std() / np.sqrt(PATHS)
        return (gap - statistical_error) / finer.cost_scale - TOLERANCE

    require_vanishing(recipe, gap_at, "the paths miss the cost")
