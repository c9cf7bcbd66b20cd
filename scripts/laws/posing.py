"""Which recipes have one equilibrium, so that any difference between two answers is a fault."""

from __future__ import annotations

from collections.abc import Iterator

from .formulas import drifts_along, has_drift
from .recipe import (
    BIRTHS,
    CROWD_DRIFTS,
    CROWDED_MOTIONS,
    LINEAR_MOTIONS,
    SPEED_LIMITED_MOTIONS,
    TIMED_FIELDS,
    Recipe,
)


def is_well_posed(recipe: Recipe) -> bool:
    if not all(_conditions(recipe)):
        return False
    return not recipe.is_stationary or all(_stationary_conditions(recipe))


def has_noise(recipe: Recipe) -> bool:
    """Whether there is noise along every axis on which agents can move."""
    return all(nu > 0 or recipe.is_type(axis) for axis, nu in enumerate(recipe.nu))


def _conditions(recipe: Recipe) -> Iterator[bool]:
    is_free_to_move = recipe.motion not in SPEED_LIMITED_MOTIONS
    is_free_to_move &= recipe.last_axis == "controlled"
    if recipe.crowding == "log":
        # The density must stay positive.
        yield has_noise(recipe)
        yield recipe.edge_density > 0 or not recipe.has_side("dirichlet")
    if recipe.crowding == "jam":
        # Agents must be able to step out of a jam, and there must be room for them all.
        yield is_free_to_move
        yield recipe.terminal != "target"
    if recipe.motion in LINEAR_MOTIONS:
        # Only a strictly increasing cost of crowding fixes the density.
        yield bool(recipe.crowding)
        yield recipe.populations == 1
        yield not has_drift(recipe)
    is_pushed = recipe.drift in (*CROWD_DRIFTS, "pulled") or recipe.kernel in ("odd", "lopsided")
    if is_pushed or recipe.motion == "jamming":
        # These are not monotone by themselves.
        yield bool(recipe.crowding)
        yield has_noise(recipe) or recipe.crowding_weight >= 0.5
    is_slowed = recipe.motion in CROWDED_MOTIONS or recipe.drift in CROWD_DRIFTS
    if recipe.populations > 1 and is_slowed:
        # Two crowds that slow each other can pass in several ways, unless noise mixes them.
        yield has_noise(recipe)
    for axis, sides in enumerate(recipe.sides):
        if "constraint" in sides and drifts_along(recipe, axis):
            # Only a control can hold an agent against a drift across a constraint.
            yield recipe.by_controls and recipe.is_controlled(axis)
    if recipe.drift == "pulled":
        yield bool(recipe.kernel)
    if recipe.terminal == "target":
        # The target must have the crowd's mass, and be within its reach.
        yield is_free_to_move
        yield not (recipe.is_open or recipe.source or recipe.death or recipe.switching)
        yield recipe.obstacle != "partition"
    if recipe.source in BIRTHS:
        yield recipe.death > 0
    if recipe.source == "upper room":
        yield recipe.obstacle == "partition"


def _stationary_conditions(recipe: Recipe) -> Iterator[bool]:
    has_classes = recipe.obstacle == "partition" or recipe.last_axis == "type"
    has_exit = recipe.has_side("exit", "door")
    has_dirichlet = recipe.has_side("dirichlet")
    yield has_noise(recipe)
    yield recipe.field not in TIMED_FIELDS
    # Each population must be refilled by the other.
    yield all(recipe.switching)
    if has_classes:
        # Without a discount, each class would have an ergodic constant of its own.
        yield recipe.discount > 0
        # No class may die out or grow for ever.
        yield recipe.death > 0 or not recipe.is_open or _has_one_open_room(recipe)
    if recipe.source in BIRTHS:
        yield recipe.discount > 0 and not recipe.is_open
    if recipe.source == "newborns":
        # Otherwise the births on the grid are not exactly the deaths.
        yield not recipe.obstacle and not recipe.has_side("constraint")
    if recipe.source == "upper room":
        yield _has_one_open_room(recipe) and not recipe.death
    if recipe.source == "fixed":
        yield recipe.death > 0 or (recipe.is_open and not has_classes)
    if not recipe.source:
        yield not recipe.death and not has_exit
        yield recipe.edge_density > 0 or not has_dirichlet
    if recipe.is_open and not recipe.death:
        # A well can trap a vast mass, unless crowding drives agents out and they can leave.
        yield recipe.crowding in ("linear", "square", "jam")
        yield recipe.motion not in SPEED_LIMITED_MOTIONS
    if has_dirichlet and not recipe.discount:
        # Only the plain ergodic game is known to have a solution with the mass of m₀.
        yield not recipe.source and recipe.populations == 1


def _has_one_open_room(recipe: Recipe) -> bool:
    """Whether the only opening is the upper side of the first axis, behind a partition."""
    sides = [side for pair in recipe.sides for side in pair]
    del sides[1]
    is_closed_elsewhere = set(sides) <= {"wall", "constraint", "periodic"}
    is_partitioned = recipe.obstacle == "partition" and recipe.last_axis != "type"
    return recipe.is_open and is_closed_elsewhere and is_partitioned
