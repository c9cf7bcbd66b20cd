"""Arithmetic on sparse Taylor expansions of second order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# The value under (), then derivatives under one name or a sorted pair. What is missing is zero.
# Expansions share their arrays, so neither the dict nor an array is ever changed.
Terms = dict[tuple[str, ...], Any]


def _times(a: Any, b: Any) -> Any:
    if type(a) is float and a == 1.0:
        return b
    if type(b) is float and b == 1.0:
        return a
    return a * b


def _times_keeping_zero(factor: Any, derivative: Any) -> Any:
    """What does not vary stays so, however steep the function that is applied to it."""
    return np.where(derivative == 0, 0.0, factor * derivative)


def _gather(terms: Terms, key: tuple[str, ...], term: Any) -> None:
    terms[key] = terms[key] + term if key in terms else term


def add(a: Terms, b: Terms) -> Terms:
    terms = a.copy()
    for key, term in b.items():
        terms[key] = terms[key] + term if key in terms else term
    return terms


def subtract(a: Terms, b: Terms) -> Terms:
    terms = a.copy()
    for key, term in b.items():
        terms[key] = terms[key] - term if key in terms else -term
    return terms


def select(condition: Any, a: Terms, b: Terms) -> Terms:
    """Picks and never multiplies, so that a NaN in the unused branch does no harm."""
    return {key: np.where(condition, a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}


class Algebra:
    """The rules of calculus, carried as far as the second derivatives in `pairs`.

    A careful algebra is slower, and finds the zeros that 0 × ∞ would hide.
    """

    def __init__(
        self, pairs: Sequence[tuple[str, ...]], careful: bool, overwrite: Callable[[Any], None]
    ) -> None:
        self.pairs = [(pair, pair[:1], pair[1:]) for pair in pairs]
        self.careful = careful
        self.times = _times_keeping_zero if careful else _times
        # Told of each plain array that the function tries to store derivatives in.
        self.overwrite = overwrite

    def _scaled(self, factor: Any, derivative: Any, own: Any) -> Any:
        """One term of the product rule; `own` is the same derivative of the factor."""
        if not self.careful:
            return _times(factor, derivative)
        # m √m is flat at zero, but √m √m is not.
        vanishes = (factor == 0) & np.isfinite(0.0 if own is None else own)
        return np.where(vanishes, 0.0, self.times(factor, derivative))

    def _both(self, a: Any, b: Any) -> Any:
        return np.where((a == 0) | (b == 0), 0.0, a * b) if self.careful else _times(a, b)

    def _cross(self, a: Terms, b: Terms, i: tuple[str, ...], j: tuple[str, ...]) -> Any:
        """a_i b_j + a_j b_i, or None."""
        one = self._both(a[i], b[j]) if i in a and j in b else None
        if i == j:
            return None if one is None else 2.0 * one
        other = self._both(a[j], b[i]) if j in a and i in b else None
        return other if one is None else one if other is None else one + other

    def multiply(self, a: Terms, b: Terms) -> Terms:
        if len(a) == 1:
            a, b = b, a
        x = a[()]
        y = b[()]
        if len(b) == 1 and not self.careful:
            # Always a new array, because the user may go on to change a constant in place.
            return {key: term * y for key, term in a.items()}
        terms: Terms = {(): x * y}
        for one, other, factor in ((a, b, y), (b, a, x)):
            for key, term in one.items():
                if key:
                    _gather(terms, key, self._scaled(factor, term, other.get(key)))
        for pair, i, j in self.pairs:
            if (cross := self._cross(a, b, i, j)) is not None:
                _gather(terms, pair, cross)
        return terms

    def divide(self, a: Terms, b: Terms) -> Terms:
        """From the product rule for a = q b, which needs no power of b that could overflow."""
        y = b[()]
        if len(b) == 1:
            if type(y) is float and y == 0:
                y = np.float64(y)
            return {key: term / y for key, term in a.items()}
        quotient = a[()] / y
        terms: Terms = {(): quotient}
        opposite = -quotient
        keys: list[Any] = [(key, None, None) for key in a | b if len(key) == 1]
        for key, i, j in keys + self.pairs:
            rest = a.get(key)
            if key in b:
                term = self._scaled(opposite, b[key], rest)
                rest = term if rest is None else rest + term
            if i and (cross := self._cross(terms, b, i, j)) is not None:
                rest = -cross if rest is None else rest - cross
            if rest is not None:
                terms[key] = rest / y
        return terms

    def note(self, name: str, a: Terms, value: Any) -> None:
        """Told of each function of one argument. The rules of calculus have no use for that."""

    def is_curved(self, a: Terms) -> bool:
        """Whether the second derivative of a function of `a` is needed."""
        return any(i in a and j in a for _, i, j in self.pairs)

    def chain(self, a: Terms, value: Any, slope: Any, curvature: Any = None) -> Terms:
        """f(a), from f, f′ and f″ at the value of a. None stands for zero."""
        times = self.times
        terms: Terms = {key: times(slope, term) for key, term in a.items() if key}
        terms[()] = value
        if curvature is not None:
            for pair, i, j in self.pairs:
                if i not in a or j not in a:
                    continue
                if type(a[i]) is float and type(a[j]) is float:
                    _gather(terms, pair, times(curvature, a[i] * a[j]))
                else:
                    _gather(terms, pair, times(times(curvature, a[i]), a[j]))
        return terms

    def compose(
        self, arguments: Sequence[Terms], value: Any, partial: Callable[[tuple[int, ...]], Any]
    ) -> Terms:
        """f(*arguments), where partial((k,)) and partial((k, n)) are derivatives of f, or None."""
        terms: Terms = {(): value}
        for k, a in enumerate(arguments):
            if len(a) > 1 and (slope := partial((k,))) is not None:
                curvature = partial((k, k)) if self.is_curved(a) else None
                terms = add(terms, self.chain(a, 0.0, slope, curvature)) | {(): value}
            for n, b in enumerate(arguments[:k]):
                crosses = {pair: self._cross(a, b, i, j) for pair, i, j in self.pairs}
                crosses = {pair: cross for pair, cross in crosses.items() if cross is not None}
                if crosses and (mixed := partial((n, k))) is not None:
                    for pair, cross in crosses.items():
                        _gather(terms, pair, self.times(mixed, cross))
        return terms

    def power(self, a: Terms, e: float) -> Terms:
        """A fixed power, with at most one call of pow on the whole array."""
        x = a[()]
        if e == 2:
            return self.chain(a, x * x, 2.0 * x, 2.0)
        if e == 1:
            return a
        if e == 0:
            return {(): x**0}
        curved = self.is_curved(a)
        if e in (3, 4):
            square = x * x
            low, high = (x, square) if e == 3 else (square, square * x)
            return self.chain(a, high * x, e * high, e * (e - 1) * low if curved else None)
        if e in (0.5, 1.5, 2.5):
            root = np.sqrt(x)
            if e == 0.5:
                slope = 0.5 / root
                return self.chain(a, root, slope, -0.5 * slope / x if curved else None)
            if e == 1.5:
                return self.chain(a, x * root, 1.5 * root, 0.75 / root if curved else None)
            high = x * root
            return self.chain(a, x * high, 2.5 * high, 3.75 * root if curved else None)
        value = 1 / x if e == -1 else 1 / (x * x) if e == -2 else x**e
        slope = e * value / x
        curvature = (e - 1) * slope / x if curved else None
        # Dividing by the base cannot bring back what is zero or has underflowed.
        lost = abs(value) < 1e-290
        if lost.any():
            slope = np.asarray(slope)
            base = np.asarray(x)[lost]
            slope[lost] = e * base ** (e - 1)
            if curved:
                curvature = np.asarray(curvature)
                curvature[lost] = e * (e - 1) * base ** (e - 2)
        return self.chain(a, value, slope, curvature)
