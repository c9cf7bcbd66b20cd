"""An array that carries its derivatives through NumPy code."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..base.arrays import in_fortran_order, is_in_c_order
from . import taylor, ufuncs
from .taylor import Algebra, Terms

# The rules for NumPy's functions that are not ufuncs, which array_functions fills in.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}


class NotDifferentiable(TypeError):
    """The function does something that pointwise derivatives cannot follow."""


class _NoSuchAttribute(NotDifferentiable, AttributeError):
    """Lets hasattr work."""


def not_pointwise(deed: str, kind: type[NotDifferentiable] = NotDifferentiable) -> Exception:
    return kind(
        f"it {deed}, but it must act point by point, and m and p are one number a point (p is |∇u|)"
    )


def value_of(item: Any) -> Any:
    return item.terms[()] if type(item) is Jet else item


def varies(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(varies, item))
    return type(item) is Jet and len(item.terms) > 1


def terms_of(item: Any) -> Terms:
    kind = type(item)
    if kind is Jet:
        return item.terms
    if kind is float or kind is int:
        return {(): float(item)}
    array = np.asarray(item)
    if array.dtype.kind == "O":
        raise not_pointwise("computes with an array of Python objects")
    return {(): array if array.dtype.kind == "c" else array.astype(float, copy=False)}


def _in_one_order(operands: Sequence[Any]) -> list[Terms]:
    """Their terms. One in C order that meets one in Fortran order takes that order."""
    expansions = [terms_of(operand) for operand in operands]
    for k, terms in enumerate(expansions):
        if is_in_c_order(terms[()]) and any(np.isfortran(np.asarray(e[()])) for e in expansions):
            expansions[k] = {key: in_fortran_order(term) for key, term in terms.items()}
    return expansions


def _plain(item: Any) -> Any:
    return type(item)(map(_plain, item)) if type(item) in (list, tuple) else value_of(item)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Any:
    """Skips NumPy's dispatch, which costs more than the arithmetic on a small array."""
    rule = ufuncs.ARITHMETIC[ufunc]

    def method(self: Jet, other: Any) -> Any:
        if len(self.terms) == 1:
            return ufunc(other, self) if reflected else ufunc(self, other)
        operands = (other, self) if reflected else (self, other)
        return Jet(rule(self.algebra, *_in_one_order(operands)), self.algebra)

    return method


class Jet(NDArrayOperatorsMixin):
    """A value with its derivatives. Writing to a jet replaces its terms and changes no array.

    One without derivatives, such as zeros_like(p), acts as a plain array until it is given some.
    """

    __slots__ = ("algebra", "terms")

    def __init__(self, terms: Terms, algebra: Algebra) -> None:
        self.terms = terms
        self.algebra = algebra

    __add__ = _operator(np.add)
    __radd__ = _operator(np.add, True)
    __sub__ = _operator(np.subtract)
    __rsub__ = _operator(np.subtract, True)
    __mul__ = _operator(np.multiply)
    __rmul__ = _operator(np.multiply, True)
    __truediv__ = _operator(np.divide)
    __rtruediv__ = _operator(np.divide, True)
    __pow__ = _operator(np.power)
    __rpow__ = _operator(np.power, True)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        if method != "__call__" or ufunc.signature:
            name = ufunc.__name__ + ("" if ufunc.signature else f".{method}")
            deed = "uses @" if ufunc is np.matmul else f"calls {name}"
            return self._unless_varying(deed, getattr(ufunc, method), args, kwargs)
        outputs: list[Terms]
        if not any(map(varies, args)):
            values = ufunc(*map(value_of, args))
            outputs = [{(): value} for value in (values if ufunc.nout > 1 else [values])]
        elif ufunc in ufuncs.ARITHMETIC:
            outputs = [ufuncs.ARITHMETIC[ufunc](self.algebra, *_in_one_order(args))]
        elif ufunc is np.divmod and not kwargs:
            return np.floor_divide(*args), np.remainder(*args)
        else:
            arguments = [terms_of(a) for a in args]
            raw = [value_of(a) for a in args]
            outputs = ufuncs.apply(self.algebra, ufunc, arguments, raw)
        results = [self.holding(terms) for terms in outputs]
        if kwargs:
            if (dtype := kwargs.get("dtype")) is not None:
                results = [result.astype(dtype) for result in results]
            targets = kwargs.get("out", [None] * ufunc.nout)
            where = kwargs.get("where", True)
            results = [self.store(r, t, where) for r, t in zip(results, targets, strict=True)]
        return results[0] if ufunc.nout == 1 else tuple(results)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in FUNCTIONS:
            return FUNCTIONS[function](self, *args, **kwargs)
        name = f"{function.__module__}.{function.__name__}".replace("numpy", "np")
        return self._unless_varying(f"calls {name}", function, args, kwargs)

    def _unless_varying(self, deed: str, function: Any, args: Any, kwargs: Any) -> Any:
        if varies([args, *kwargs.values()]):
            raise not_pointwise(deed)
        return function(*_plain(args), **{key: _plain(item) for key, item in kwargs.items()})

    def holding(self, terms: Terms) -> Any:
        """A jet, or else a plain array if it is a mask or an index."""
        if len(terms) == 1 and np.asarray(terms[()]).dtype.kind != "f":
            return terms[()]
        return Jet(terms, self.algebra)

    def store(self, result: Any, target: Any, where: Any = True) -> Any:
        """What NumPy does with `out` and `where`."""
        if target is None and where is True:
            return result
        if not varies([result, target]) and target is not None:
            np.copyto(value_of(target), value_of(result), where=value_of(where))
            return target
        terms = terms_of(result)
        old = terms_of(0.0 if target is None else target)
        if where is not True:
            terms = taylor.select(value_of(where), terms, old)
        elif len(terms) == 1 or np.shape(terms[()]) != np.shape(old[()]):
            terms = terms | {(): terms[()] + np.zeros_like(old[()])}
        if type(target) is Jet:
            target.terms = terms
            return target
        if target is not None:
            self.algebra.overwrite(target)
        return Jet(terms, self.algebra)

    def _constant(self, deed: str, kind: type[NotDifferentiable] = NotDifferentiable) -> Any:
        if varies(self):
            raise not_pointwise(deed, kind)
        return self.terms[()]

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self.terms[()], name)
        if name in ("real", "imag"):
            return getattr(np, name)(self)
        if name in ("copy", "round", "conj", "conjugate"):
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._constant(f"uses .{name}", _NoSuchAttribute), name)

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:
        return FUNCTIONS[np.clip](self, self, min, max, out)

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if np.dtype(dtype).kind in "biu" or not varies(self):
            return self.terms[()].astype(dtype)
        if np.dtype(dtype).kind == "f" and np.iscomplexobj(self.terms[()]):
            return self.real
        return Jet(self.terms | {(): self.terms[()].astype(dtype)}, self.algebra)

    def __getitem__(self, index: Any) -> Any:
        if index is Ellipsis:
            return self
        return self._constant("indexes an argument, as in p[0]")[_plain(index)]

    def __setitem__(self, index: Any, item: Any) -> None:
        is_mask = getattr(index, "dtype", None) == np.dtype(bool) and index.shape == self.shape
        if index is Ellipsis or (isinstance(index, slice) and index == slice(None)):
            self.store(item, self)
        elif is_mask and np.ndim(item) == 0:
            self.store(item, self, index)
        else:
            self._constant("assigns to a part of an array")[index] = item

    def __len__(self) -> int:
        return len(self.terms[()])

    def __bool__(self) -> bool:
        return bool(self.terms[()])

    def __float__(self) -> float:
        return float(self._constant("converts an argument to a single number, as math.exp does"))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        caller = sys._getframe(1)
        if (caller.f_globals.get("__name__"), caller.f_code.co_name) == _POLYNOMIAL_DOMAIN:
            # NumPy 2's Polynomial converts its argument, and then only scales and shifts it.
            box = np.empty((), object)
            box.fill(self)
            return box
        deed = "converts an argument to a plain array, as np.asarray and np.sum of a list do"
        return np.array(self._constant(deed), dtype)


_POLYNOMIAL_DOMAIN = ("numpy.polynomial.polyutils", "mapdomain")
