"""Derivatives through NumPy's pointwise functions that are not ufuncs.

Each rule takes the jet that NumPy dispatched on, and then the arguments of NumPy's function.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import taylor
from .differences import slope_and_curvature
from .jet import Jet, not_pointwise, terms_of, value_of, varies


def _where(jet: Jet, condition: Any, *branches: Any) -> Any:
    if not varies(branches):
        return np.where(*map(value_of, (condition, *branches)))
    return jet.holding(taylor.select(value_of(condition), *map(terms_of, branches)))


def _select(jet: Jet, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(jet, condition, choice, default)
    return default


def _piecewise(jet: Jet, x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    if not isinstance(condlist, list | tuple) and np.ndim(condlist) <= np.ndim(x):
        condlist = [condlist]
    pieces = [f(np.copy(x), *args, **kwargs) if callable(f) else f for f in funclist]
    otherwise = pieces.pop() if len(pieces) == len(condlist) + 1 else 0.0
    # Here, unlike in select, the last condition that holds wins.
    return _select(jet, condlist[::-1], pieces[::-1], otherwise)


def _clip(
    jet: Jet, a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **kw: Any
) -> Any:
    low = kw.get("min", a_min)
    high = kw.get("max", a_max)
    a = np.positive(a) if low is None else np.maximum(a, low)
    return jet.store(a if high is None else np.minimum(a, high), out, kw.get("where", True))


def _interp(
    jet: Jet, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if varies([xp, fp, left, right, period]):
        raise not_pointwise("uses an argument as the table of np.interp")
    at = value_of(x)
    xp = np.asarray(xp, float)
    fp = np.asarray(fp)
    value = np.interp(at, xp, fp, left, right, period)
    if period is not None:
        period = abs(period)
        at = at % period
        order = np.argsort(xp % period)
        xp = xp[order] % period
        fp = fp[order]
        xp = np.r_[xp[-1] - period, xp, xp[0] + period]
        fp = np.r_[fp[-1], fp, fp[0]]
    elif (np.diff(xp) < 0).any():
        raise TypeError("the points that it gives np.interp do not increase")
    slopes = np.r_[0.0, np.diff(1.0 * fp) / np.diff(xp), 0.0]
    slope = slopes[np.searchsorted(xp, at, side="right")]
    return jet.holding(jet.algebra.chain(terms_of(x), value, slope))


def _polyval(jet: Jet, p: Any, x: Any) -> Any:
    total = 0.0 * x
    for coefficient in p:
        total = total * x + coefficient
    return total


def _sinc(jet: Jet, x: Any) -> Any:
    value = np.sinc(value_of(x))
    z = np.pi * value_of(x)
    # The series avoids the cancellation near zero.
    w = z * z
    series = -1 / 3 + w * (1 / 30 - w * (1 / 840 - w * (1 / 45360 - w / 3991680)))
    ratio = np.where(abs(z) < 0.1, series, (np.cos(z) - value) / w)
    curvature = -(np.pi**2) * (value + 2 * ratio)
    return jet.holding(jet.algebra.chain(terms_of(x), value, np.pi * z * ratio, curvature))


def _i0(jet: Jet, x: Any) -> Any:
    at = value_of(x)
    derivatives = slope_and_curvature(np.i0, [at], 0)
    return jet.holding(jet.algebra.chain(terms_of(x), np.i0(at), *derivatives))


def _nan_to_num(jet: Jet, x: Any, copy: bool = True, *args: Any, **kwargs: Any) -> Any:
    cleaned = np.nan_to_num(value_of(x), True, *args, **kwargs)
    return jet.store(_where(jet, np.isfinite(x), x, cleaned), None if copy else x)


def _copy(jet: Jet, a: Any, *args: Any, **kwargs: Any) -> Any:
    return jet.holding(a.terms if varies(a) else {(): np.copy(value_of(a))})


def _copyto(jet: Jet, dst: Any, src: Any, casting: str = "", where: Any = True) -> None:
    jet.store(src, dst, where)


def _real(jet: Jet, val: Any) -> Any:
    if not np.iscomplexobj(val):
        return val
    return jet.holding({key: np.real(term) for key, term in val.terms.items()})


def _imag(jet: Jet, val: Any) -> Any:
    return jet.holding({key: np.imag(term) for key, term in val.terms.items()})


def _angle(jet: Jet, z: Any, deg: bool = False) -> Any:
    return np.arctan2(z.imag, z.real) * (180 / np.pi if deg else 1.0)


def _real_if_close(jet: Jet, a: Any, tol: float = 100) -> Any:
    return a if np.iscomplexobj(np.real_if_close(value_of(a), tol)) else a.real


def _broadcast_to(jet: Jet, array: Any, shape: Any, subok: bool = False) -> Any:
    return jet.holding(array.terms | {(): np.broadcast_to(value_of(array), shape)})


def _broadcast_arrays(jet: Jet, *args: Any, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, args))
    return [np.broadcast_to(item, shape) for item in args]


def _full_like(jet: Jet, a: Any, fill_value: Any, *args: Any, **kwargs: Any) -> Any:
    if varies(fill_value):
        return np.zeros_like(a, *args, **kwargs) + fill_value
    return jet.holding({(): np.full_like(value_of(a), value_of(fill_value), *args, **kwargs)})


def _if_one_is_a_number(product: Callable[..., Any]) -> Callable[..., Any]:
    def rule(jet: Jet, a: Any, b: Any) -> Any:
        if not varies([a, b]):
            return product(value_of(a), value_of(b))
        if np.ndim(a) and np.ndim(b):
            raise not_pointwise(f"calls np.{product.__name__}")
        return a * b

    return rule


def _on_values(function: Callable[..., Any]) -> Callable[..., Any]:
    """For what is constant between its leaps."""

    def rule(jet: Jet, *args: Any, **kwargs: Any) -> Any:
        out = kwargs.pop("out", None)
        found = function(*map(value_of, args), **{k: value_of(v) for k, v in kwargs.items()})
        return jet.store(jet.holding({(): found}) if type(found) is np.ndarray else found, out)

    return rule


def _if_shape_is_kept(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(jet: Jet, a: Any, *args: Any, **kwargs: Any) -> Any:
        if varies(args):
            raise not_pointwise(f"calls np.{function.__name__} on several arrays")
        found = function(value_of(a), *map(value_of, args), **kwargs)
        if not varies(a):
            return found
        if args and function is not np.reshape or found.shape != a.shape:
            raise not_pointwise(f"changes the shape of an argument with np.{function.__name__}")
        return a

    return rule


_STEPWISE = (
    "zeros_like ones_like empty_like shape ndim size result_type iscomplexobj isrealobj isreal "
    "iscomplex round around fix isclose allclose array_equal isneginf isposinf searchsorted "
    "digitize any all"
)

RULES: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.interp: _interp,
    np.polyval: _polyval,
    np.sinc: _sinc,
    np.i0: _i0,
    np.nan_to_num: _nan_to_num,
    np.copy: _copy,
    np.copyto: _copyto,
    np.real: _real,
    np.imag: _imag,
    np.angle: _angle,
    np.real_if_close: _real_if_close,
    np.broadcast_to: _broadcast_to,
    np.broadcast_arrays: _broadcast_arrays,
    np.full_like: _full_like,
}
RULES |= {getattr(np, name): _on_values(getattr(np, name)) for name in _STEPWISE.split()}
RULES |= {f: _if_one_is_a_number(f) for f in (np.dot, np.inner, np.kron)}
RULES |= {f: _if_shape_is_kept(f) for f in (np.atleast_1d, np.atleast_2d, np.reshape, np.squeeze)}
