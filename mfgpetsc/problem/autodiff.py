"""Exact derivatives of pointwise NumPy functions, by autograd."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp, primitive
from autograd.tracer import getval
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..base.arrays import Array

Pointwise = Callable[[Mapping[str, Any]], Any]


class NotDifferentiable(TypeError):
    """The function does something that autograd cannot follow."""


class Traced(NDArrayOperatorsMixin):
    """Sends plain NumPy calls to autograd, so that users need not import its copy of NumPy."""

    def __init__(self, box: Any) -> None:
        self.box = box

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(getval(self.box))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        if method != "__call__":
            raise NotDifferentiable(f"{ufunc.__name__}.{method} is not pointwise")
        if any(not isinstance(target, Traced) for target in kwargs.pop("out", ())):
            raise NotDifferentiable("it updates an array in place; write a = a + b for a += b")
        return _call(ufunc.__name__, args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return _call(function.__name__, args, kwargs)

    def __getitem__(self, index: Any) -> Any:
        raise NotDifferentiable("it indexes m or p, which are one number a point (p is |∇u|)")

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise NotDifferentiable("it converts its argument to a plain array")


def _unwrap(value: Any) -> Any:
    return value.box if isinstance(value, Traced) else value


def _call(name: str, args: Any, kwargs: Mapping[str, Any]) -> Any:
    function = _REWRITES.get(name) or getattr(anp, name, None)
    function = function or getattr(importlib.import_module("autograd.scipy.special"), name, None)
    if function is None:
        raise NotDifferentiable(f"autograd has no rule for {name}")
    result = function(*map(_unwrap, args), **{key: _unwrap(v) for key, v in kwargs.items()})
    return result if getval(result) is result else Traced(result)


@primitive
def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


def _power_slope(_: Any, base: Any, exponent: Any) -> Callable[[Any], Any]:
    return lambda seed: seed * exponent * (base if exponent == 2 else _power(base, exponent - 1))


defvjp(_power, _power_slope)


def _raise(base: Any, exponent: Any) -> Any:
    # autograd's own rule turns a square into a general power, which is ten times slower.
    if isinstance(exponent, int | float) and exponent != 0:
        return _power(base, exponent)
    return anp.power(base, exponent)


def _where(condition: Any, *branches: Any) -> Any:
    # autograd's rule needs operands of one shape.
    zero = np.zeros(np.broadcast_shapes(*(np.shape(getval(a)) for a in (condition, *branches))))
    return anp.where(condition + zero, *(branch + zero for branch in branches))


def _clip(values: Any, low: Any, high: Any) -> Any:
    values = values if low is None else anp.maximum(values, low)
    return values if high is None else anp.minimum(values, high)


_REWRITES: dict[str, Callable[..., Any]] = {
    "power": _raise,
    "where": _where,
    "clip": _clip,
    "hypot": lambda a, b: anp.sqrt(a * a + b * b),
    "positive": lambda a: a,
}


def traced(function: Pointwise) -> Pointwise:
    """`function`, made to accept autograd's boxes."""

    def on_boxes(variables: Mapping[str, Any]) -> Any:
        wrapped = {key: v if getval(v) is v else Traced(v) for key, v in variables.items()}
        return _unwrap(function(wrapped))

    return on_boxes


def partial(function: Pointwise, name: str) -> Pointwise:
    """The derivative of a traced pointwise function with respect to one variable.

    It is the gradient of the sum, so the variable must have a value at every point.
    """

    def derivative(variables: Mapping[str, Any]) -> Any:
        point = variables[name]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Output seems independent of input")
            back, result = make_vjp(lambda v: 1.0 * function({**variables, name: v}))(point)
            return back(np.ones_like(getval(result)))

    return derivative
