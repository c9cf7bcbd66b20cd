"""Jumps that agents do not choose. Each adds (its speed)·(its slope) to H̃.

| Jump | Slope | Speed |
|---|---|---|
| diffusion | towards each neighbour | ν(t, x)/h, which gives −νΔu and, in Itô's form, −Δ(νm) |
| drift | towards each neighbour | the part of b that points that way |
| switching | U less that of the other population | the rate |
| death | U less the cost of leaving | the rate |

Lax-Friedrichs adds half its bound on the speed to that of diffusion.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...problem.expressions import Expression
from ...problem.functions import Differentiable
from ..point import Point, looking_ahead
from ..stencil import accumulate
from ..variables import LEAVE, Expansion, Need, Role, Variable, symmetric
from .term import Part, Setting, Term


def terms(setting: Setting) -> Iterator[Term]:
    agents, patch = setting.agents, setting.patch
    viscosities = [patch.given(nu, "viscosity", "density") for nu in agents.viscosities]
    yield Term(partial(_diffusion, setting, viscosities))
    for axis, drift in enumerate(agents.drift):
        yield from _drift(setting, axis, drift)
    for other, rate in agents.switching.items():
        yield Term(partial(_at_rate, Variable(Role.SWITCH, other), rate, None, False))
    if agents.death:
        yield Term(partial(_at_rate, LEAVE, agents.death, agents.death_cost, False))


def _at_speeds(speeds: Mapping[Variable, Any], at: Point, need: Need) -> Expansion:
    result: Expansion = {}
    for jump, speed in speeds.items():
        if np.ndim(speed) or speed:
            result[jump,] = at.given(speed)
            if not need.curvature:
                accumulate(result, (), result[jump,] * at[jump])
    return result


def _diffusion(setting: Setting, viscosities: list[Any], at: Point, need: Need) -> Expansion:
    problem, speeds = setting.patch.problem, {}
    added, numerical = at.regime.nu - problem.nu, (problem.lax_friedrichs_speed or 0.0) / 2
    for j in range(2 * len(viscosities)):
        nu = np.maximum(viscosities[j // 2] + added, 0.0) if added else viscosities[j // 2]
        spacing = setting.patch.mesh.axes[j // 2].spacing
        speeds[setting.differences.diffusive(j)] = nu / spacing + numerical
    return _at_speeds(speeds, at, need)


def _drift(setting: Setting, axis: int, drift: Expression) -> Iterator[Term]:
    jumps = {sign: Variable(Role.UPWIND, 2 * axis + (sign > 0)) for sign in (-1, 1)}
    if drift.arguments <= {"t", "x"}:
        b = setting.patch.given(drift, "drift")
        speeds = {jump: np.maximum(sign * b, 0.0) for sign, jump in jumps.items()}
        yield Term(partial(_at_speeds, {k: v for k, v in speeds.items() if v.any()}), Part.MOTION)
        return
    for sign, jump in jumps.items():
        speed = replace(drift, evaluate=partial(_part_along, sign, drift))
        is_ahead = jump.which in setting.agents.traits.drift_ahead
        yield Term(partial(_at_rate, jump, speed, None, is_ahead), Part.MOTION)


def _part_along(sign: int, drift: Callable[[Any], Any], at: Any) -> Any:
    return np.maximum(sign * drift(at), 0.0)


def _at_rate(
    jump: Variable, rate: Expression, cost: Expression | None, ahead: bool, at: Point, need: Need
) -> Expansion:
    """A jump whose speed, and cost, may depend on what agents see."""
    names: Mapping[Hashable, Hashable] = looking_ahead(at, jump.which) if ahead else {}

    def term(variables: Mapping[Any, Any]) -> Any:
        return rate(variables) * (variables[jump] - cost(variables) if cost else variables[jump])

    arguments = rate.arguments | {jump} | (cost.arguments if cost else set())
    variables = {**at, jump: at[jump], **{name: at[key] for name, key in names.items()}}
    found = Differentiable(Expression(term, arguments), None).derivatives(
        variables, need.derivatives([jump])
    )
    return symmetric({tuple(names.get(k, k) for k in key): v for key, v in found.items()})
