"""The unknown numbers of a game, one for each time node, and the equations that close them.

Each closing equation reads  local(t, scalars) − ∫ (something at each point) = 0.

| Scalar | Where it enters | Its equation |
|---|---|---|
| a moment z | the user's functions | z = ∫ weight·M |
| a price | the user's functions | the user's excess is zero |
| the ergodic constant λ | H̃ + λ | ∫ U = 0; with Dirichlet data, the mass |
| the balance μ | Fokker-Planck + μM | the mass |
| a planner's multiplier ξ of z | H̃ + ξ·weight | ξ = ∫ M ∂H̃/∂z |

On a closed domain the stationary Fokker-Planck rows sum to zero, so one is redundant. Adding μM to
each keeps the system square and regular, and μ comes out as zero. Each group of populations between
which agents switch has a λ and a μ of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..problem.box import Dirichlet, has_side
from ..problem.expressions import Expression
from ..problem.problem import Problem
from .patch import Patch
from .stencil import M, U, field_of
from .variables import Role, Variable


@dataclass(frozen=True)
class Scalar:
    """`weights` gives, on a patch's ring, the part of the integrand that is linear in the fields.

    Any other part is the row of that name in `Equations`.
    size: what the equation's terms may amount to, by the game's own scales.
    """

    key: Hashable
    local: Expression
    size: float
    weights: Callable[[Patch], Mapping[int, Any]] = field(default=lambda _: {})


def stationary_keys(problem: Problem, population: int) -> tuple[Variable | None, Variable | None]:
    """λ and μ of a population's group, or None for one that it does not have."""
    if not problem.mesh.stationary:
        return None, None
    number, group = next(pair for pair in enumerate(problem.groups) if population in pair[1])
    is_closed = all(problem.populations[k].is_closed for k in group)
    has_dirichlet_side = has_side(problem.game.box.sides, Dirichlet)
    is_ergodic = not problem.populations[population].discount and (is_closed or has_dirichlet_side)
    return (
        Variable(Role.ERGODIC, number) if is_ergodic else None,
        Variable(Role.BALANCE, number) if is_closed else None,
    )


def multiplier_of(moment: str) -> Variable:
    return Variable(Role.MULTIPLIER, moment)


def scalars_of(problem: Problem, masses: Sequence[float]) -> list[Scalar]:
    sizes = problem.probe.sizes
    scales = problem.scales

    def itself(key: Hashable) -> Expression:
        return Expression(lambda variables: variables[key], frozenset([key]))

    def moment(name: str) -> Scalar:
        fields = [field_of(k, M) for k in problem.members(problem.moments[name].of)]
        if name in problem.varying_weights:
            return Scalar(name, itself(name), sizes[name])
        return Scalar(
            name, itself(name), sizes[name], lambda p: dict.fromkeys(fields, p.moment_weights[name])
        )

    def total(key: Hashable, group: list[int], which: int) -> Scalar:
        value = sum(masses[k] for k in group) if which == M else 0.0
        weights = {field_of(k, which): 1.0 for k in group}
        size = value if which == M else scales.value * math.prod(scales.lengths)
        return Scalar(key, Expression(lambda _: value), size, lambda _: weights)

    scalars = [moment(name) for name in problem.moments]
    scalars += [Scalar(name, excess, sizes[name]) for name, excess in problem.excess.items()]
    for name in problem.charged_moments:
        key = multiplier_of(name)
        total_cost = scales.running_cost * scales.density * math.prod(scales.lengths)
        scalars.append(Scalar(key, itself(key), total_cost / (sizes[name] or 1.0)))
    for group in problem.groups:
        ergodic, balance = stationary_keys(problem, group[0])
        if ergodic:
            scalars.append(total(ergodic, group, U if balance else M))
        if balance:
            scalars.append(total(balance, group, M))
    return scalars
