"""What the numerical Hamiltonian depends on at a point, and how its derivatives are kept.

A variable is the name of something that agents see, such as "m" or a price, or a `Variable`.
An *expansion* is a dict with a function's value under (), its derivative in a variable a under
(a,), and its second derivatives under both (a, b) and (b, a). What is missing is zero.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

from .stencil import accumulate

Expansion: TypeAlias = dict[tuple, Any]


class Role(IntEnum):
    # Differences of U. The derivative of H̃ in one is the speed of a jump, which carries mass.
    UPWIND = auto()  # towards a neighbour, at the order of the scheme
    COMPACT = auto()  # towards a neighbour, from two points, for diffusion
    SWITCH = auto()  # to the same point of another population
    LEAVE = auto()  # out of the game
    # U itself, for the discount, and M itself, for integrals.
    VALUE = auto()
    MASS = auto()
    # A density at the neighbour to which an agent jumps.
    AHEAD = auto()
    # Scalars that the scheme adds to the user's: see scalars.py.
    ERGODIC = auto()
    BALANCE = auto()
    MULTIPLIER = auto()


JUMPS = (Role.UPWIND, Role.COMPACT, Role.SWITCH, Role.LEAVE)


class Variable(NamedTuple):
    role: Role
    which: Any = 0


VALUE = Variable(Role.VALUE)
MASS = Variable(Role.MASS)
LEAVE = Variable(Role.LEAVE)


def is_jump(variable: Hashable) -> bool:
    return isinstance(variable, Variable) and variable.role in JUMPS


def is_removal(variable: Hashable) -> bool:
    """Whether it is the slope of a jump out of the game. Each term that has one removes agents."""
    return isinstance(variable, Variable) and variable.role == Role.LEAVE


@dataclass(frozen=True)
class Regime:
    """Where continuation stands.

    nu: the largest viscosity. Its excess over the game's is added on every axis.
    strength: agents see this share of the true density, and a uniform one for the rest.
    correction: the share of the second-order corrections, on a mesh that has any.
    penalty_divisor: divides a stiff terminal cost, or the penalty that enforces a target.
    smoothing_factor: multiplies the smoothing of a running cost that is linear in v.
    limits_fluxes: the fluxes of order 2 pass through the limiter. The error estimate does without.
    """

    nu: float
    strength: float = 1.0
    correction: float = 1.0
    penalty_divisor: float = 1.0
    smoothing_factor: float = 1.0
    limits_fluxes: bool = True


@dataclass(frozen=True)
class Need:
    """Which derivatives a term must give, besides the speeds of its jumps.

    responses: the first derivatives in these variables, which belong to the mean field.
    curvature: the derivatives of the speeds, in the slopes and in the `responses`.
    hessian: also the second derivatives in two of the `responses`, as a planner needs.
    secant: where H bends less than a parabola, as p**1.5 does, tangents overshoot at slopes below
        this, and secants take their place.
    tangents: where terms may keep what one update of Newton's method has to tell the next.
    """

    responses: tuple[Hashable, ...] = ()
    curvature: bool = False
    hessian: bool = False
    secant: float = 0.0
    tangents: dict[Hashable, Any] | None = None

    def derivatives(self, own: Sequence[Hashable] = ()) -> list[Any]:
        """The keys to ask of a function of the `responses` and of its `own`."""
        wanted: list[Any] = [(), *((name,) for name in (*own, *self.responses))]
        if self.curvature:
            wanted += combinations_with_replacement(own, 2)
            wanted += [(a, b) for a in own for b in self.responses]
        return wanted + list(
            combinations_with_replacement(self.responses, 2) if self.hessian else ()
        )


def symmetric(derivatives: Mapping[tuple, Any]) -> Expansion:
    return {**derivatives, **{key[::-1]: values for key, values in derivatives.items()}}


def summed(expansions: Iterable[Mapping[tuple, Any]]) -> Expansion:
    total: Expansion = {}
    for expansion in expansions:
        for key, values in expansion.items():
            accumulate(total, key, values)
    return total
