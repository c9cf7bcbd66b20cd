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
from ..look_ahead import Measure, densities_ahead
from ..point import Point
from ..stencil import accumulate
from ..variables import LEAVE, Expansion, Need, Role, Variable, symmetric
from .term import Part, Term, TermContext


def terms(context: TermContext) -> Iterator[Term]:
    agents = context.agents
    patch = context.patch
    viscosities = [patch.given(nu, "viscosity", "density") for nu in agents.viscosities]
    yield _to_neighbours(partial(_diffusion, context, viscosities), Part.OTHER)
    for axis, drift in enumerate(agents.drift):
        # Along a controlled axis the drift is zero, since the control is the whole velocity.
        if not (agents.choices and agents.choices[axis]):
            yield from _drift(context, axis, drift)
    for transition in agents.transitions:
        if transition.rate.is_zero:
            continue
        if transition.destination is None:
            yield Term(partial(_at_rate, LEAVE, transition.rate, transition.cost))
        else:
            yield _switch(Variable(Role.SWITCH, transition.destination), transition.rate)


def _to_neighbours(speeds: Callable[[Point], Expansion], part: Part) -> Term:
    return Term(partial(_at_speeds, speeds), part, speeds=speeds)


def _switch(jump: Variable, rate: Expression) -> Term:
    if rate.constant is None:
        return Term(partial(_at_rate, jump, rate, None))
    return Term(partial(_at_speeds, partial(_given, {jump: rate.constant})))


def _given(speeds: Mapping[Variable, Any], at: Point) -> Expansion:
    """The speeds that are not zero, at the nodes in hand."""
    return {(jump,): at.given(speed) for jump, speed in speeds.items() if np.ndim(speed) or speed}


def _at_speeds(speeds: Callable[[Point], Expansion], at: Point, need: Need) -> Expansion:
    """Jumps at speeds that no unknown changes."""
    result = speeds(at)
    if not need.curvature:
        for (jump,), speed in list(result.items()):
            accumulate(result, (), speed * at[jump])
    return result


def _diffusion(context: TermContext, viscosities: list[Any], at: Point) -> Expansion:
    problem = context.patch.problem
    speeds = {}
    added = at.regime.nu - problem.nu
    numerical = (problem.lax_friedrichs_speed or 0.0) / 2
    for j in range(2 * len(viscosities)):
        nu = np.maximum(viscosities[j // 2] + added, 0.0) if added else viscosities[j // 2]
        spacing = context.patch.mesh.axes[j // 2].spacing
        speeds[context.differences.diffusive(j)] = nu / spacing + numerical
    return _given(speeds, at)


def _drift(context: TermContext, axis: int, drift: Expression) -> Iterator[Term]:
    jumps = {sign: Variable(Role.UPWIND, 2 * axis + (sign > 0)) for sign in (-1, 1)}
    if drift.arguments <= {"t", "x"}:
        b = context.patch.given(drift, "drift")
        speeds = {jump: np.maximum(sign * b, 0.0) for sign, jump in jumps.items()}
        speeds = {jump: speed for jump, speed in speeds.items() if speed.any()}
        yield _to_neighbours(partial(_given, speeds), Part.MOTION)
        return
    for sign, jump in jumps.items():
        yield Term(partial(_drift_of_crowd, jump, sign, drift), Part.MOTION)


def _drift_of_crowd(
    jump: Variable, sign: int, drift: Expression, at: Point, need: Need
) -> Expansion:
    """The part of a drift that points one way, if it depends on what agents see."""

    def measures(variables: Mapping[Any, Any]) -> list[Measure]:
        along = sign * drift(variables)
        return [Measure(along, np.abs(along))]

    names = at.agents.traits.densities_in_speed[jump.which // 2]
    ahead = densities_ahead(at, jump.which, names, measures)
    speed = replace(drift, evaluate=lambda variables: np.maximum(sign * drift(variables), 0.0))
    return _at_rate(jump, speed, None, at, need, ahead)


def _at_rate(
    jump: Variable,
    rate: Expression,
    cost: Expression | None,
    at: Point,
    need: Need,
    ahead: Mapping[Hashable, Hashable] | None = None,
) -> Expansion:
    """A jump whose speed, and cost, may depend on what agents see, here or `ahead`."""
    names = ahead or {}

    def term(variables: Mapping[Any, Any]) -> Any:
        return rate(variables) * (variables[jump] - cost(variables) if cost else variables[jump])

    arguments = rate.arguments | {jump} | (cost.arguments if cost else set())
    variables = {**at, jump: at[jump], **{name: at[key] for name, key in names.items()}}
    found = Differentiable(Expression(term, arguments), None).derivatives(
        variables, need.derivatives([jump])
    )
    return symmetric({tuple(names.get(k, k) for k in key): v for key, v in found.items()})
