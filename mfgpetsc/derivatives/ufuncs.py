"""Apply a ufunc to Taylor expansions."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from . import taylor
from .derivative_rules import PARTIALS, STEPS, UNARY
from .differences import slope_and_curvature
from .taylor import Algebra, Terms


def power(algebra: Algebra, a: Terms, b: Terms) -> Terms:
    exponent = b[()]
    if len(b) == 1 and (type(exponent) is float or (exponent.ndim == 0 and np.isreal(exponent))):
        return algebra.power(a, float(exponent.real))
    return _by_partials(algebra, np.power, "power", (a, b), np.power(a[()], exponent))


def _extreme(ufunc: np.ufunc) -> Callable[[Algebra, Terms, Terms], Terms]:
    def rule(algebra: Algebra, a: Terms, b: Terms) -> Terms:
        value = ufunc(a[()], b[()])
        # A constant wins a tie, which keeps maximum(p - 1, 0)**1.5 finite at its kink.
        if len(b) == 1:
            a, b = b, a
        first = value == a[()]
        terms = {k: np.where(first, a.get(k, 0.0), b.get(k, 0.0)) for k in a | b if k}
        return {(): value} | terms

    return rule


def _linear(function: Callable[[Any], Any]) -> Callable[[Algebra, Terms], Terms]:
    return lambda algebra, a: {key: function(term) for key, term in a.items()}


ARITHMETIC: dict[np.ufunc, Callable[..., Terms]] = {
    np.add: lambda algebra, a, b: taylor.add(a, b),
    np.subtract: lambda algebra, a, b: taylor.subtract(a, b),
    np.multiply: lambda algebra, a, b: algebra.multiply(a, b),
    np.divide: lambda algebra, a, b: algebra.divide(a, b),
    np.power: power,
    np.float_power: power,
    np.square: lambda algebra, a: algebra.power(a, 2.0),
    np.sqrt: lambda algebra, a: algebra.power(a, 0.5),
    np.reciprocal: lambda algebra, a: algebra.power(a, -1.0),
    np.positive: lambda algebra, a: a,
    np.negative: _linear(lambda term: -term),
    np.conjugate: _linear(np.conjugate),
    **{ufunc: _extreme(ufunc) for ufunc in (np.maximum, np.minimum, np.fmax, np.fmin)},
}


@cache
def _name(ufunc: np.ufunc) -> str:
    """Its name in the tables, which a namesake from another library does not have."""
    name = ufunc.__name__
    homes = (np, sys.modules.get("scipy.special"), sys.modules.get("scipy.special._ufuncs"))
    return name if any(getattr(home, name, None) is ufunc for home in homes) else ""


def apply(algebra: Algebra, ufunc: np.ufunc, arguments: Sequence[Terms], raw: Sequence[Any]) -> Any:
    """The expansion of each output. `raw` holds the values as given, since some must be whole."""
    name = _name(ufunc)
    value = ufunc(*raw)
    if ufunc.nout > 1:
        return [
            _by_partials(algebra, lambda *x, n=n: ufunc(*x)[n], "", arguments, output, raw)
            for n, output in enumerate(value)
        ]
    if name in UNARY:
        (a,) = arguments
        (first, second) = UNARY[name]
        if name == "absolute" and np.iscomplexobj(a[()]):
            parts = [_linear(part)(algebra, a) for part in (np.real, np.imag)]
            return [_by_partials(algebra, np.hypot, "hypot", parts, value)]
        algebra.note(name, a, value)
        slope = first(a[()], value)
        curvature = second(a[()], value, slope) if second and algebra.is_curved(a) else None
        return [algebra.chain(a, value, slope, curvature)]
    if name in STEPS and not np.iscomplexobj(value):
        return [{(): value}]
    return [_by_partials(algebra, ufunc, name, arguments, value, raw)]


def _by_partials(
    algebra: Algebra,
    function: Callable[..., Any],
    name: str,
    arguments: Sequence[Terms],
    value: Any,
    raw: Sequence[Any] = (),
) -> Terms:
    kind = np.asarray(value).dtype.kind
    if kind in "biu":
        return {(): value}
    if kind == "O":
        raise TypeError("it calls a ufunc that gives Python objects")
    rule = PARTIALS.get(name, {})
    values = [np.asarray(a[()]) for a in arguments]
    differences: dict[int, Any] = {}

    def partial(index: tuple[int, ...]) -> Any:
        if index in rule:
            formula = rule[index]
            return formula and formula(*values, value)
        if any(np.iscomplexobj(values[k]) for k in index):
            raise TypeError("it calls a special function with a complex argument")
        k = index[0]
        n = index[-1]
        if k != n:
            return slope_and_curvature(lambda *x: slope_and_curvature(function, x, k)[0], raw, n)[0]
        if k not in differences:
            differences[k] = slope_and_curvature(function, raw, k)
        return differences[k][len(index) - 1]

    return algebra.compose(arguments, value, partial)
