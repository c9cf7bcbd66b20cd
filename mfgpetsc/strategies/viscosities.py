"""The viscosities through which continuation goes, from one at which the game is nearly linear."""

from __future__ import annotations

import math

from ..base.tuning import TUNING
from ..options.settings import Settings
from ..problem.mesh import Mesh
from ..problem.problem import Problem


def upwind_viscosity(problem: Problem, mesh: Mesh) -> float:
    """Roughly what upwinding adds to the game's own on this mesh."""
    return min(axis.spacing for axis in mesh.axes) * problem.scales.speed


def negligible_viscosity(problem: Problem, mesh: Mesh) -> float:
    return TUNING.negligible_viscosity * upwind_viscosity(problem, mesh)


def first_viscosity(problem: Problem, settings: Settings, goal: float) -> float:
    if settings.nu_schedule:
        return max(settings.nu_schedule[0], goal)
    if not settings.adaptive:
        return max(settings.nu_start or 1.0, goal)
    # A power of ten keeps the log tidy.
    own = 10.0 ** round(math.log10(TUNING.first_viscosity * problem.scales.viscosity))
    start = settings.nu_start or own
    # Less than half a step above the goal, starting higher gains nothing.
    if goal > start * math.sqrt(settings.nu_ratio) or problem.starts_at_own_viscosity:
        return goal
    return start


def next_viscosity(problem: Problem, settings: Settings, goal: float, nu: float) -> float:
    """The one after `nu`, on the schedule or by the ratio."""
    if settings.nu_schedule:
        return max([goal, *(value for value in settings.nu_schedule if value < nu)])
    if goal == 0 and nu < negligible_viscosity(problem, problem.mesh):
        return goal
    return max(float(f"{nu * settings.nu_ratio:.12g}"), goal)
