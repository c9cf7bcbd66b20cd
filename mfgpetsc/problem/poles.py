"""Find where a function of the crowd passes a pole, as a jam barrier m/(cap − m) does at the cap.

Beyond a pole a cost means nothing, though the equations may well have a solution there. A pole lies
where something that the function divides by changes sign, and so does the end of the range of a
logarithm or a root. The function is run on jets that note each such *divisor*.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..derivatives.jet import Jet, NotDifferentiable, value_of
from ..derivatives.taylor import Algebra, Terms

CROWD = ("crowd",)
BISECTIONS = 40
# This near a pole, a function is many times its size at the ends of the way. Else it is no pole.
BLOW_UP = 1e3
# For a function of one argument, what changes sign where the function ends.
DIVISORS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("log", "log2", "log10"), lambda a: a),
    "log1p": lambda a: 1 + a,
    "tan": np.cos,
    "arctanh": lambda a: 1 - a * a,
}
KEEP_ZEROS = ("absolute", "fabs")


class _Watch(Algebra):
    """Notes the divisors. A square never changes sign, so a divisor is taken factor by factor."""

    def __init__(self) -> None:
        super().__init__((), False, lambda _: None)
        self.divisors: list[Array] = []
        # By the identity of a value, which is kept alive beside them: the factors that make it up.
        self._factors: dict[int, tuple[Any, list[Array]]] = {}

    def factors(self, a: Terms) -> list[Array]:
        if CROWD not in a:
            return []
        if id(a[()]) in self._factors:
            return self._factors[id(a[()])][1]
        return [a[()]]

    def made_of(self, value: Any, factors: list[Array]) -> None:
        self._factors[id(value)] = value, factors

    def multiply(self, a: Terms, b: Terms) -> Terms:
        product = super().multiply(a, b)
        self.made_of(product[()], self.factors(a) + self.factors(b))
        return product

    def divide(self, a: Terms, b: Terms) -> Terms:
        self.divisors += self.factors(b)
        quotient = super().divide(a, b)
        self.made_of(quotient[()], self.factors(a))
        return quotient

    def power(self, a: Terms, e: float) -> Terms:
        if e < 0 or not e.is_integer():
            self.divisors += self.factors(a)
        result = super().power(a, e)
        self.made_of(result[()], self.factors(a) if e > 0 else [])
        return result

    def note(self, name: str, a: Terms, value: Any) -> None:
        if name in KEEP_ZEROS:
            self.made_of(value, self.factors(a))
        elif name in DIVISORS and CROWD in a:
            is_plain = DIVISORS[name] is DIVISORS["log"]
            self.divisors += self.factors(a) if is_plain else [DIVISORS[name](a[()])]


def _watched(
    function: Callable[[Mapping], Any], variables: Mapping[Any, Any], crowd: Collection[str]
) -> tuple[Any, list[Array]]:
    """The function's value, and its divisors that depend on the variables named in `crowd`."""
    watch = _Watch()
    jets = dict(variables)
    for name in crowd:
        jets[name] = Jet({(): np.asarray(variables[name], float), CROWD: 1.0}, watch)
    try:
        return value_of(function(jets)), watch.divisors
    except (NotDifferentiable, TypeError):  # Its derivatives are given, and it takes no jets.
        return function(variables), []


def changes_sign(
    function: Callable[[Mapping], Any],
    start: Mapping[Any, Any],
    end: Mapping[Any, Any],
    crowd: Collection[str],
) -> Any:
    """At each point, whether a divisor has another sign at `end` than at `start`."""
    return _differ(*(_watched(function, at, crowd)[1] for at in (start, end)))


def _differ(first: list[Array], second: list[Array]) -> Any:
    is_across: Any = False
    for before, now in zip(first, second, strict=False):
        is_across = is_across | (np.sign(before) * now < 0)
    return is_across


def share_before_pole(
    function: Callable[[Mapping], Any],
    start: Mapping[Any, Any],
    end: Mapping[Any, Any],
    crowd: Collection[str],
) -> Any:
    """At each point, the share of the straight way from `start` to `end` that has no pole.

    The two differ only in the variables named in `crowd`. It is 1.0 if there is no pole at all.
    """
    first, signs = _watched(function, start, crowd)
    if not signs:
        return 1.0

    def at(share: Any) -> tuple[Any, Any]:
        """The value, and whether a divisor has changed sign."""
        moved = {k: start[k] + share * (end[k] - start[k]) for k in crowd}
        value, divisors = _watched(function, {**start, **moved}, crowd)
        return value, _differ(signs, divisors)

    last, is_across = at(1.0)
    if not np.any(is_across):
        return 1.0
    low = np.zeros(np.broadcast_shapes(np.shape(is_across), np.shape(last)))
    for halving in range(1, BISECTIONS + 1):
        middle = low + 0.5**halving
        low = np.where(at(middle)[1], low, middle)
    # A divisor may vanish harmlessly: in a branch that np.where leaves out, or as in sin(m)/m.
    is_tame = np.abs(at(low)[0]) <= BLOW_UP * (np.abs(first) + np.abs(last))
    return np.where(is_across & (~is_tame | ~np.isfinite(last)), low, 1.0)
