"""Costs, drifts, bounds, rates and closing equations, as functions of a mapping of variables."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError


@dataclass(frozen=True)
class Expression:
    """A pointwise function, with the variables that it reads. `constant` is set for a number.

    function, keywords: what the user gave, and the variables that it takes by name.
    """

    evaluate: Callable[[Mapping[Any, Any]], Any]
    arguments: frozenset[Hashable] = frozenset()
    constant: float | None = None
    function: Any = None
    keywords: tuple[str, ...] = ()

    @property
    def is_zero(self) -> bool:
        return self.constant == 0

    def takes(self, name: Hashable) -> bool:
        return name in self.arguments

    def __call__(self, variables: Mapping[Any, Any]) -> Any:
        return self.evaluate(variables)


ZERO = Expression(lambda _: 0.0, constant=0.0)


def component(vector: Expression, axis: int, dim: int, what: str) -> Expression:
    """One component of an expression that gives one for each axis."""

    def evaluate(variables: Mapping[Any, Any]) -> Any:
        parts = vector(variables)
        if dim == 1 and not isinstance(parts, tuple | list):
            return parts
        is_stack = isinstance(parts, np.ndarray) and parts.ndim in (1, variables["x"].ndim)
        if not (isinstance(parts, tuple | list) or is_stack) or len(parts) != dim:
            raise InputError(f"The {what} must return {dim} components, one for each axis.")
        return parts[axis]

    return Expression(evaluate, vector.arguments)
