"""The mobility μ of agents whose Hamiltonian is μ p²/2 + H(0), or whose cost is v²/2μ + L(0)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..derivatives.jet import value_of, varies
from .functions import Differentiable


@dataclass(frozen=True)
class Mobility:
    """function, variable: H and "p", or one axis's running cost and "v".

    usual: the value of that variable at which the function is read.
    axes: those along which agents have this mobility.
    jamming_crowds: each local density at which the flow can fall, by all its names.
    """

    function: Differentiable
    variable: str
    usual: float
    axes: tuple[int, ...]
    jamming_crowds: tuple[tuple[str, ...], ...] = ()

    def __call__(
        self, at: Mapping[Any, Any], names: Sequence[Hashable] = (), *, hessian: bool = False
    ) -> Any:
        """μ. The variables `names` may be jets, whose derivatives it then carries on.

        That is done by a Taylor polynomial, so it works with derivatives that a user gives too.
        """
        own = self.variable
        values = {name: value_of(item) for name, item in at.items()}
        changes = {name: at[name] - values[name] for name in names if varies(at[name])}
        pairs = list(product(changes, repeat=2)) if hessian else []
        zero = np.zeros_like(values["m"])
        wanted = [(own,), *((own, name) for name in changes), *pairs]
        moving = self.function.derivatives({**values, own: zero + self.usual}, wanted)
        curvature = zero + moving.get((own,), 0.0) / self.usual
        for name, change in changes.items():
            if (own, name) in moving:
                curvature = curvature + change * (moving[own, name] / self.usual)
        if pairs:
            resting = self.function.derivatives({**values, own: zero}, pairs)
            for (a, b), at_rest in resting.items():
                half_bend = (moving[a, b] - at_rest) / self.usual**2
                curvature = curvature + changes[a] * changes[b] * half_bend
        return curvature if own == "p" else 1 / curvature

    def elasticity(self, at: Mapping[Any, Any], crowd: Sequence[str]) -> Any:
        """−m μ′/μ, for the density with these names. It is not a number unless μ is positive."""
        own = self.variable
        zero = np.zeros_like(at["m"])
        mixed = [(own, name) for name in crowd]
        found = self.function.derivatives({**at, own: zero + self.usual}, [(own,), *mixed])
        slope = zero + found.get((own,), 0.0)
        change = at[crowd[0]] * sum(found.get(key, 0.0) for key in mixed)
        return np.where(slope > 0, change / slope, np.nan) * (-1 if own == "p" else 1)
