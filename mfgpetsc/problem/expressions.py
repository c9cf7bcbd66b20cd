"""Drifts, bounds, rates and closing equations, as functions of a mapping of variables."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, suggestion
from .common_mistakes import require_order


@dataclass(frozen=True)
class Expression:
    """A pointwise function, with the variables that it reads. `constant` is set for a number."""

    evaluate: Callable[[Mapping[Any, Any]], Any]
    arguments: frozenset[Hashable] = frozenset()
    constant: float | None = None

    @property
    def is_zero(self) -> bool:
        return self.constant == 0

    def takes(self, name: Hashable) -> bool:
        return name in self.arguments

    def __call__(self, variables: Mapping[Any, Any]) -> Any:
        return self.evaluate(variables)


def expression(source: Any, what: str, leading: str, offered: Collection[str]) -> Expression:
    """From a number, or from a function of the `leading` variables and of any that are offered."""
    if isinstance(source, numbers.Real) and not np.isnan(float(source)):
        return Expression(lambda _: float(source), constant=float(source))
    if not callable(source):
        raise InputError(f"The {what} must be a number or a function, not {source!r}.")
    by_name = _further_arguments(source, what, leading)
    for name in by_name:
        if name not in offered:
            hint = suggestion(name, offered) if offered else ""
            raise InputError(f"The {what} takes {name!r}, which it cannot have. {hint}".strip())

    def evaluate(variables: Mapping[Any, Any]) -> Any:
        keywords = {name: variables[name] for name in by_name}
        return source(*(variables[name] for name in leading), **keywords)

    return Expression(evaluate, frozenset([*leading, *by_name]))


def _further_arguments(function: Callable[..., Any], what: str, leading: str) -> list[str]:
    """Those without a default that follow the leading ones."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # NumPy's own functions have none.
        return []
    require_order(list(signature.parameters), leading, what)
    try:
        bound = signature.bind_partial(*leading).arguments
    except TypeError:
        raise InputError(f"The {what} must take the arguments ({', '.join(leading)}).") from None
    return [
        name
        for name, p in signature.parameters.items()
        if name not in bound
        and p.default is p.empty
        and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def varying_weight(weight: Any, what: str, prices: Collection[str]) -> Expression | None:
    """A moment's weight if it reads the velocity or a price; None if it reads x alone.

    An argument that names a price receives it. Any other second argument is the velocity.
    """
    further = _further_arguments(weight, what, "x") if callable(weight) else []
    named = [name for name in further if name in prices and name != "v"]
    others = [name for name in further if name not in named]
    if len(others) > 1:
        hint = suggestion(others[1], prices) if prices else ""
        raise InputError(
            f"The {what} takes {others[1]!r}, but it can have only x, the velocity v and the "
            f"prices. {hint}".strip()
        )

    def evaluate(variables: Mapping[Any, Any]) -> Any:
        keywords = {name: variables[name] for name in named}
        if others and others[0] == further[0]:
            return weight(variables["x"], variables["v"], **keywords)
        return weight(variables["x"], **keywords, **dict.fromkeys(others, variables["v"]))

    arguments = frozenset(["x", *named, *("v" for _ in others)])
    return Expression(evaluate, arguments) if further else None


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
