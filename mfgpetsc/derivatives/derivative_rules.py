"""The derivatives of NumPy's and SciPy's ufuncs, by name."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from math import log, pi, sqrt
from typing import Any

import numpy as np

Formula = Callable[..., Any] | None  # None stands for zero.


def _special() -> Any:
    return importlib.import_module("scipy.special")  # Whoever needs these rules has loaded it.


def _scaled(factor: Any, other: Any) -> Any:
    """A product in which a zero factor wins over an infinite one."""
    return np.where(factor == 0, 0.0, factor * other)


def _over(a: Any, b: Any) -> Any:
    return np.where(a == 0, 0.0, a / b)


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _bell(x: Any) -> Any:
    return _logistic(x) * _logistic(-x)


def _gamma_density(a: Any, x: Any) -> Any:
    return np.exp(_special().xlogy(a - 1, x) - x - _special().gammaln(a))


def _beta_density(a: Any, b: Any, x: Any) -> Any:
    s = _special()
    return np.exp(s.xlogy(a - 1, x) + s.xlog1py(b - 1, -x) - s.betaln(a, b))


def _bessel(name: str, sign: int) -> dict[tuple[int, ...], Formula]:
    """The recurrences, which unlike the differential equation hold at zero."""

    def at(order: Any, x: Any) -> Any:
        return getattr(_special(), name)(order, x)

    return {
        (1,): lambda v, x, y: (at(v - 1, x) + sign * at(v + 1, x)) / 2,
        (1, 1): lambda v, x, y: (at(v - 2, x) + 2 * sign * y + at(v + 2, x)) / 4,
    }


def _of_order(order: int, rule: dict[tuple[int, ...], Any]) -> tuple[Formula, Formula]:
    return lambda x, y: rule[1,](order, x, y), lambda x, y, d: rule[1, 1](order, x, y)


def _log_of_sum(unit: float) -> dict[tuple[int, ...], Formula]:
    return {
        (0,): lambda a, b, y: _logistic(unit * (a - b)),
        (1,): lambda a, b, y: _logistic(unit * (b - a)),
        (0, 0): lambda a, b, y: unit * _bell(unit * (a - b)),
        (0, 1): lambda a, b, y: -unit * _bell(unit * (a - b)),
        (1, 1): lambda a, b, y: unit * _bell(unit * (a - b)),
    }


def _x_log(shift: float, logarithm: np.ufunc) -> dict[tuple[int, ...], Formula]:
    return {
        (0,): lambda a, b, y: logarithm(b),
        (1,): lambda a, b, y: _over(a, shift + b),
        (0, 0): None,
        (0, 1): lambda a, b, y: 1 / (shift + b),
        (1, 1): lambda a, b, y: -_over(_over(a, shift + b), shift + b),
    }


def _divergence(linear: float) -> dict[tuple[int, ...], Formula]:
    return {
        (0,): lambda a, b, y: np.log(a / b) + (1 - linear),
        (1,): lambda a, b, y: linear - _over(a, b),
        (0, 0): lambda a, b, y: 1 / a,
        (0, 1): lambda a, b, y: -1 / b,
        (1, 1): lambda a, b, y: _over(_over(a, b), b),
    }


def _flat(first: Formula, second: Formula) -> dict[tuple[int, ...], Formula]:
    return {(0,): first, (1,): second, (0, 0): None, (0, 1): None, (1, 1): None}


# Constant between their leaps. Ufuncs that give booleans or integers need no entry.
STEPS = {"sign", "floor", "ceil", "rint", "trunc", "floor_divide", "spacing", "gammasgn", "round"}

# f′ from x and y = f(x), and f″ from x, y and d = f′(x).
UNARY: dict[str, tuple[Any, Formula]] = {
    "absolute": (lambda x, y: np.where(x < 0, -1.0, 1.0), None),
    "cbrt": (lambda x, y: 1 / (3 * y * y), lambda x, y, d: -2 / 3 * d / x),
    "exp": (lambda x, y: y, lambda x, y, d: y),
    "exp2": (lambda x, y: log(2) * y, lambda x, y, d: log(2) * d),
    "exp10": (lambda x, y: log(10) * y, lambda x, y, d: log(10) * d),
    "expm1": (lambda x, y: np.exp(x), lambda x, y, d: d),
    "log": (lambda x, y: 1 / x, lambda x, y, d: -d * d),
    "log2": (lambda x, y: 1 / log(2) / x, lambda x, y, d: -d / x),
    "log10": (lambda x, y: 1 / log(10) / x, lambda x, y, d: -d / x),
    "log1p": (lambda x, y: 1 / (1 + x), lambda x, y, d: -d * d),
    "sin": (lambda x, y: np.cos(x), lambda x, y, d: -y),
    "cos": (lambda x, y: -np.sin(x), lambda x, y, d: -y),
    "tan": (lambda x, y: 1 + y * y, lambda x, y, d: 2 * y * d),
    "arcsin": (lambda x, y: 1 / np.sqrt((1 - x) * (1 + x)), lambda x, y, d: x * d * d * d),
    "arccos": (lambda x, y: -1 / np.sqrt((1 - x) * (1 + x)), lambda x, y, d: x * d * d * d),
    "arctan": (lambda x, y: 1 / (1 + x * x), lambda x, y, d: -2 * x * d * d),
    "sinh": (lambda x, y: np.cosh(x), lambda x, y, d: y),
    "cosh": (lambda x, y: np.sinh(x), lambda x, y, d: y),
    "tanh": (lambda x, y: 1 / np.cosh(x) ** 2, lambda x, y, d: -2 * y * d),
    "arcsinh": (lambda x, y: 1 / np.sqrt(1 + x * x), lambda x, y, d: -x * d * d * d),
    "arccosh": (lambda x, y: 1 / np.sinh(y), lambda x, y, d: -x * d * d * d),
    "arctanh": (lambda x, y: 1 / ((1 - x) * (1 + x)), lambda x, y, d: 2 * x * d * d),
    "degrees": (lambda x, y: 180 / pi, None),
    "radians": (lambda x, y: pi / 180, None),
    "erf": (lambda x, y: 2 / sqrt(pi) * np.exp(-x * x), lambda x, y, d: -2 * x * d),
    "erfc": (lambda x, y: -2 / sqrt(pi) * np.exp(-x * x), lambda x, y, d: -2 * x * d),
    "erfinv": (lambda x, y: sqrt(pi) / 2 * np.exp(y * y), lambda x, y, d: 2 * y * d * d),
    "erfcinv": (lambda x, y: -sqrt(pi) / 2 * np.exp(y * y), lambda x, y, d: 2 * y * d * d),
    "ndtr": (lambda x, y: np.exp(-x * x / 2) / sqrt(2 * pi), lambda x, y, d: -x * d),
    "ndtri": (lambda x, y: sqrt(2 * pi) * np.exp(y * y / 2), lambda x, y, d: y * d * d),
    "log_ndtr": (
        lambda x, y: sqrt(2 / pi) / _special().erfcx(-x / sqrt(2)),
        lambda x, y, d: -d * (x + d),
    ),
    "expit": (lambda x, y: y * _logistic(-x), lambda x, y, d: -d * np.tanh(x / 2)),
    "logit": (lambda x, y: 1 / (x * (1 - x)), lambda x, y, d: (2 * x - 1) * d * d),
    "log_expit": (lambda x, y: _logistic(-x), lambda x, y, d: -d * _logistic(x)),
    "entr": (lambda x, y: -1 - np.log(x), lambda x, y, d: -1 / x),
    "exprel": (
        lambda x, y: _special().hyp1f1(2, 3, x) / 2,
        lambda x, y, d: _special().hyp1f1(3, 4, x) / 3,
    ),
    "gamma": (
        lambda x, y: y * _special().psi(x),
        lambda x, y, d: d * _special().psi(x) + y * _special().polygamma(1, x),
    ),
    "gammaln": (lambda x, y: _special().psi(x), lambda x, y, d: _special().polygamma(1, x)),
    "psi": (lambda x, y: _special().polygamma(1, x), lambda x, y, d: _special().polygamma(2, x)),
    "j0": _of_order(0, _bessel("jv", -1)),
    "j1": _of_order(1, _bessel("jv", -1)),
    "y0": _of_order(0, _bessel("yv", -1)),
    "y1": _of_order(1, _bessel("yv", -1)),
    "i0": _of_order(0, _bessel("iv", 1)),
    "i1": _of_order(1, _bessel("iv", 1)),
}
UNARY |= {"fabs": UNARY["absolute"], "rad2deg": UNARY["degrees"], "deg2rad": UNARY["radians"]}

# Partial derivatives by the positions of the arguments, from the arguments and the value y.
# One that is not listed comes from differences.
PARTIALS: dict[str, dict[tuple[int, ...], Formula]] = {
    "power": {
        (0,): lambda a, b, y: _scaled(b, a ** (b - 1)),
        (1,): lambda a, b, y: _scaled(y, np.log(a)),
        (0, 0): lambda a, b, y: _scaled(b * (b - 1), a ** (b - 2)),
        (0, 1): lambda a, b, y: _scaled(a ** (b - 1), 1 + b * np.log(a)),
        (1, 1): lambda a, b, y: _scaled(y, np.log(a) ** 2),
    },
    "hypot": {
        (0,): lambda a, b, y: _over(a, y),
        (1,): lambda a, b, y: _over(b, y),
        (0, 0): lambda a, b, y: _over(_over(b, y) ** 2, y),
        (0, 1): lambda a, b, y: -_over(_over(a, y) * _over(b, y), y),
        (1, 1): lambda a, b, y: _over(_over(a, y) ** 2, y),
    },
    "arctan2": {
        (0,): lambda a, b, y: b / (a * a + b * b),
        (1,): lambda a, b, y: -a / (a * a + b * b),
        (0, 0): lambda a, b, y: -2 * a * b / (a * a + b * b) ** 2,
        (0, 1): lambda a, b, y: (a * a - b * b) / (a * a + b * b) ** 2,
        (1, 1): lambda a, b, y: 2 * a * b / (a * a + b * b) ** 2,
    },
    "logaddexp": _log_of_sum(1.0),
    "logaddexp2": _log_of_sum(log(2)),
    "remainder": _flat(lambda a, b, y: 1.0, lambda a, b, y: np.rint((y - a) / b)),
    "fmod": _flat(lambda a, b, y: 1.0, lambda a, b, y: np.rint((y - a) / b)),
    "copysign": _flat(lambda a, b, y: np.copysign(1.0, a) * np.copysign(1.0, b), None),
    "heaviside": _flat(None, lambda a, b, y: 1.0 * (a == 0)),
    "nextafter": _flat(lambda a, b, y: 1.0, None),
    "ldexp": _flat(lambda a, b, y: 2.0**b, None),
    "xlogy": _x_log(0.0, np.log),
    "xlog1py": _x_log(1.0, np.log1p),
    "rel_entr": _divergence(0.0),
    "kl_div": _divergence(1.0),
    "boxcox": {
        (0,): lambda x, e, y: x ** (e - 1),
        (0, 0): lambda x, e, y: _scaled(e - 1, x ** (e - 2)),
    },
    "boxcox1p": {
        (0,): lambda x, e, y: (1 + x) ** (e - 1),
        (0, 0): lambda x, e, y: _scaled(e - 1, (1 + x) ** (e - 2)),
    },
    "huber": {
        (0,): lambda w, r, y: np.maximum(abs(r) - w, 0.0),
        (1,): lambda w, r, y: np.clip(r, -w, w),
        (0, 0): lambda w, r, y: -1.0 * (abs(r) > w),
        (0, 1): lambda w, r, y: np.sign(r) * (abs(r) > w),
        (1, 1): lambda w, r, y: 1.0 * (abs(r) <= w),
    },
    "pseudo_huber": {
        (1,): lambda w, r, y: _over(w * r, np.hypot(w, r)),
        (0, 1): lambda w, r, y: _over(r, np.hypot(w, r)) ** 3,
        (1, 1): lambda w, r, y: _over(w, np.hypot(w, r)) ** 3,
    },
    "_lambertw": {
        (0,): lambda z, k, tolerance, y: np.exp(-y) / (1 + y),
        (0, 0): lambda z, k, tolerance, y: -np.exp(-2 * y) * (2 + y) / (1 + y) ** 3,
    },
    "gammainc": {(1,): lambda a, x, y: _gamma_density(a, x)},
    "gammaincc": {(1,): lambda a, x, y: -_gamma_density(a, x)},
    "betainc": {(2,): lambda a, b, x, y: _beta_density(a, b, x)},
    "jv": _bessel("jv", -1),
    "yv": _bessel("yv", -1),
    "iv": _bessel("iv", 1),
}
PARTIALS["float_power"] = PARTIALS["power"]
