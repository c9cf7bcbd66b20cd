"""The value and derivatives of a pointwise NumPy function, in one forward pass."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .array_functions import RULES
from .jet import FUNCTIONS, Jet, NotDifferentiable, not_pointwise, varies
from .taylor import Algebra, Terms

__all__ = ["NotDifferentiable", "derivatives"]

Pointwise = Callable[[Mapping[str, Any]], Any]
Key = tuple[str, ...]

FUNCTIONS.update(RULES)


def derivatives(
    function: Pointwise, variables: Mapping[str, Any], wanted: Iterable[Key]
) -> dict[Key, Any]:
    """The wanted derivatives at every point, without those that are structurally zero.

    () is the value, ("p",) a first derivative and ("p", "m") a second. A result may be a number,
    have a smaller shape that broadcasts, or be one of the variables, so do not change it in place.
    """
    keys, names, pairs = _plan(tuple(wanted))
    if not names:
        return {(): function(variables)} if keys else {}
    with np.errstate(all="ignore"):
        for careful in (False, True):
            terms = _expand(function, variables, names, pairs, careful)
            found = {asked: terms[key] for asked, key in keys if key in terms}
            # Looking for 0 × ∞ once at the end is cheaper than guarding every product.
            if not any(asked and _has_nan(term) for asked, term in found.items()):
                break
    for key, term in found.items():
        is_array = type(term) is np.ndarray
        if is_array and not term.flags.f_contiguous and _is_fortran(variables[n] for n in names):
            found[key] = np.asfortranarray(term)
    return found


@lru_cache(maxsize=256)
def _plan(wanted: tuple[Key, ...]) -> tuple[list[tuple[Key, Key]], list[str], list[Key]]:
    if any(len(key) > 2 for key in wanted):
        raise ValueError("Only first and second derivatives are available.")
    keys = [(key, tuple(sorted(key, key=repr))) for key in wanted]
    names = sorted({name for key in wanted for name in key}, key=repr)
    return keys, names, sorted({key for _, key in keys if len(key) == 2}, key=repr)


def _has_nan(term: Any) -> bool:
    if type(term) is not np.ndarray:
        return bool(term != term)
    # The largest of some numbers is NaN if any is.
    return bool(term.size and np.isnan(term.max()))


def _is_fortran(arrays: Iterable[Any]) -> bool:
    return any(np.ndim(array) > 1 and array.flags.f_contiguous for array in arrays)


def _expand(
    function: Pointwise,
    variables: Mapping[str, Any],
    names: Sequence[str],
    pairs: Sequence[Key],
    careful: bool,
) -> Terms:
    spoiled = []

    def spoil(target: np.ndarray) -> None:
        """A plain array cannot hold derivatives, so any later use of it has to show."""
        arrays = (item for item in variables.values() if isinstance(item, np.ndarray))
        if target.dtype.kind != "f" or any(np.may_share_memory(target, a) for a in arrays):
            raise NotDifferentiable("it overwrites an argument, or an array of integers")
        target.fill(np.nan)
        spoiled.append(target)

    algebra = Algebra(pairs, careful, spoil)

    def run(others: Mapping[str, Any]) -> Terms:
        jets = dict(others)
        for name in names:
            jets[name] = Jet({(): np.asarray(variables[name], float), (name,): 1.0}, algebra)
        result = function(jets)
        if type(result) is Jet:
            return result.terms
        if varies(result) or np.asarray(result).dtype.kind == "O":
            raise not_pointwise("returns several values, or something that is not a number")
        return {(): result}

    terms = run(variables)
    if not spoiled:
        return terms
    # `a += p` rebinds a and is sound. np.add(a, p, out=a) does not, and needs a to be a jet.
    value = np.array(terms[()])  # It may be a buffer that the next call fills again.
    expected = np.array(function(variables))
    if not _agree(value, expected):
        floats = {n: v for n, v in variables.items() if getattr(v, "dtype", None) == np.float64}
        terms = run(
            {**variables, **{n: Jet({(): v.copy("K")}, algebra) for n, v in floats.items()}}
        )
        if not _agree(terms[()], expected):
            raise NotDifferentiable(
                "it writes into a plain array and reads that array later; use the value that the "
                "operation returns, or make the array with np.zeros_like(p)"
            )
    return terms


def _agree(value: Any, expected: Any) -> bool:
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(value, expected, rtol=1e-9, atol=1e-12 * size, equal_nan=True)
