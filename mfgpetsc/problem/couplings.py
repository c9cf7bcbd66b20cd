"""The nonlocal quantities on which an agent's costs may depend, and the prices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Convolution:
    """The field ∫ kernel(x − y) m(y) dy.

    The kernel takes a displacement z, shaped like x: the nearest image along a periodic axis.
    With `normalize`, it is scaled to unit discrete mass. `of` names the population whose density
    m is; without it, m is that of all together.
    """

    kernel: Callable[..., Any]
    normalize: bool = False
    of: str | None = None


@dataclass(frozen=True)
class Moment:
    """The number ∫ weight(x) m(x) dx at each time, such as the mean for weight(x) = x[0].

    A weight(x, v) also sees the agents' velocity, with the components v[0], v[1] and v[2]. It
    may also name prices as further arguments.
    `of` names a population, as in `Convolution`.
    """

    weight: Callable[..., Any]
    of: str | None = None


@dataclass(frozen=True)
class Price:
    """A number that the solver finds: one for each time step, or one in a stationary game.

    excess: what the price must drive to zero, such as demand less supply. Its arguments are taken
        by name from t, the moments and the prices.
    guess: where to start, as a number or a function of t.
    """

    excess: Callable[..., Any]
    guess: Callable[..., Any] | float


Coupling: TypeAlias = Convolution | Moment
