"""The agents' own problem, as the user states it: their controls and their populations."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..base.errors import InputError
from .box import Side, SpatialData

Given: TypeAlias = Callable[..., Any] | float
Viscosity: TypeAlias = Given | Sequence[Given]


@dataclass(frozen=True)
class Control:
    """What it costs to move along one axis, and how fast an agent may move.

    cost: the running cost L(t, x, m, v) of the velocity v along this axis, convex in v. The costs
        of all axes add up, so a cost that does not depend on v belongs in just one of them.
    lower, upper: the bounds on v, each a number or a function of (t, x).

    All three may also name m, couplings, prices, fields and populations as further arguments.
    """

    cost: Callable[..., Any]
    lower: Given = -math.inf
    upper: Given = math.inf

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise InputError(f"The cost of a Control must be a function, not {self.cost!r}.")
        if self.lower is None or self.upper is None:
            raise InputError("A Control's bound cannot be None. Leave it out, or give ±np.inf.")


Controls: TypeAlias = Control | Sequence[Control | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """One of several kinds of agent. What it leaves unset is taken from the Game.

    In its functions m is its own density, and an argument with a population's name is that one's.

    mass: scale its initial density, and its target, to this mass.
    boundary: the sides that differ from the box's, as in `Box`. A wall may become an `Exit`, an
        `Exit` a wall, and a `Dirichlet` side may have other data.

    The other arguments are those of `Game`.
    """

    hamiltonian: Callable[..., Any] | None = None
    controls: Controls | None = None
    drift: Callable[..., Any] | None = None
    nu: Viscosity | None = None
    discount: float | None = None
    initial: SpatialData | None = None
    mass: float | None = None
    terminal: SpatialData | None = None
    target: SpatialData | None = None
    source: Given | None = None
    death: Given | None = None
    death_cost: Given | None = None
    boundary: Mapping[str, Side] | None = None
