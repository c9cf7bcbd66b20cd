"""Try H and g on samples, to refuse what the scheme cannot treat before solving."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.errors import InputError
from .functions import Derivative, Differentiable
from .problem import Problem
from .sampling import broadcast, place, sampled

SLOPES = np.array([1e-3, 0.03, 0.31, 1.13, 2.9, 11.0, 37.0, 1e3, 1e5])
DENSITIES = np.array([0.07, 0.43, 0.83, 0.21])
ROUNDING = 1e-9


def examine(problem: Problem, x: Array, population: Mapping[str, Any]) -> list[str]:
    """Check H and g on a list of points x, with the couplings' values there. Returns warnings."""
    with np.errstate(all="ignore"):
        _require_finite(problem, x, population)
    some = np.unique(np.linspace(0, x.shape[1] - 1, min(x.shape[1], 61)).astype(int))
    x, population = x[:, some], {name: values[some] for name, values in population.items()}
    shape, column = (len(SLOPES) * len(DENSITIES), len(some)), (-1, 1)
    variables = {name: filled(value, shape) for name, value in population.items()}
    times = problem.mesh.times[:-1]
    variables["t"] = times[np.arange(shape[0]) * 7919 % len(times)].reshape(column)
    variables |= {name: field(x, variables["t"]) for name, field in problem.fields.items()}
    variables["m"] = filled(np.tile(DENSITIES, len(SLOPES)).reshape(column), shape)
    variables["p"] = filled(np.repeat(SLOPES, len(DENSITIES)).reshape(column), shape)
    variables["x"] = x
    first: list[Derivative] = [(name,) for name in problem.densities]
    with np.errstate(all="ignore"):
        if not problem.mesh.stationary:
            samples = _Samples(problem.terminal, "terminal cost", variables, first)
            samples.check()
            problem.steep_at_zero = samples.is_steep_at_zero(problem.densities)
        wanted = [("p",), ("p", "p"), *first, *(("p", *name) for name in first)]
        samples = _Samples(problem.hamiltonian, "Hamiltonian", variables, wanted)
        samples.check()
        samples.require_convex_and_nondecreasing()
        problem.quadratic = samples.is_quadratic()
        problem.steep_at_zero |= samples.is_steep_at_zero(problem.densities)
        return samples.warn_of_kink()


def _require_finite(problem: Problem, x: Array, population: Mapping[str, Any]) -> None:
    """At every point, for one ordinary population."""
    ordinary = {
        name: values.max(initial=0) or values.min(initial=0) for name, values in population.items()
    }
    ordinary |= {"m": DENSITIES[0], "p": SLOPES[1]}

    def value_of(function: Differentiable, t: Array, x: Array) -> Any:
        variables = {name: filled(value, (len(t), x.shape[1])) for name, value in ordinary.items()}
        variables |= {name: field(x, t) for name, field in problem.fields.items()}
        return function.value({**variables, "t": t, "x": x})

    times = problem.mesh.times
    sampled(
        partial(value_of, problem.hamiltonian),
        x,
        "Hamiltonian",
        "number",
        times[np.arange(5) * (len(times) - 1) // 5],
    )
    sampled(partial(value_of, problem.terminal), x, "terminal cost", "number", times[-1:])


class _Samples:
    def __init__(
        self,
        function: Differentiable,
        label: str,
        variables: dict[str, Any],
        wanted: list[Derivative],
    ) -> None:
        self.function, self.label, self.variables, self.wanted = function, label, variables, wanted
        self.shape = variables["m"].shape
        self.values = {names: self._evaluate(names, variables) for names in [(), *wanted]}

    def _evaluate(self, names: Derivative, variables: Mapping[str, Any]) -> Array:
        if not names:
            return broadcast(self.function.value(variables), self.shape, self.label)
        try:
            found = self.function.derivatives(variables, [names])
        except (TypeError, NotImplementedError, AttributeError) as error:
            if self.function.by_hand is not None:
                raise
            raise InputError(
                f"The {self.label} cannot be differentiated automatically: {error}. Write it with "
                "NumPy's pointwise functions, or give the Game its derivatives."
            ) from None
        return broadcast(found.get(names, 0.0), self.shape, f"derivative of the {self.label}")

    def _where(self, wrong: Array) -> str:
        index = tuple(np.argwhere(wrong)[0])
        state = ", ".join(
            f"{name} = {self.variables[name][index]:g}"
            for name in "mp"
            if self.function.value.takes(name)
        )
        return f"{place(self.variables['x'], index, self.variables['t'])} {state}".strip()

    def check(self) -> None:
        self._require_pointwise()
        if self.function.by_hand is not None:
            self._check_keys()
            for names in self.wanted:
                self._compare_with_differences(names)
        elif ("p",) in self.wanted:
            self._compare_with_differences(("p",))

    def _require_pointwise(self) -> None:
        for name in "mp":
            changed = self.variables[name].copy()
            changed[1:] *= 0.5
            again = self._evaluate((), {**self.variables, name: changed})
            if not np.allclose(again[0], self.values[()][0], equal_nan=True):
                raise InputError(
                    f"The {self.label} must act on {name} point by point. State sums, means and "
                    "convolutions of m as couplings of the Game."
                )

    def _check_keys(self) -> None:
        assert self.function.by_hand is not None
        given = self.function.by_hand(self.variables)
        known = ["".join(names) for names in self.wanted]
        if not isinstance(given, Mapping) or not set(given) <= set(known):
            raise InputError(
                f"The derivatives of the {self.label} must be a dict with keys from {known}."
            )

    def _compare_with_differences(self, names: Derivative) -> None:
        """A wrong ∂H/∂p would change the answer and still let the solve converge."""
        point = self.variables[names[-1]]
        step = 1e-6 * (np.abs(point) + 1e-3)
        below, above = (
            self._evaluate(names[:-1], {**self.variables, names[-1]: point + sign * step})
            for sign in (-1, 1)
        )
        centre, given = self.values[names[:-1]], self.values[names]
        backward, forward = (centre - below) / step, (above - centre) / step
        slack = 1e-5 * np.abs(given) + 1e-12 * (1 + np.abs(centre)) / step + abs(forward - backward)
        wrong = np.abs(given - (forward + backward) / 2) > slack
        if wrong.any():
            raise InputError(
                f"The derivative {''.join(names)!r} of the {self.label} is {given[wrong][0]:.6g} "
                f"at {self._where(wrong)}, but differences give {forward[wrong][0]:.6g}."
            )

    def require_convex_and_nondecreasing(self) -> None:
        slope, curvature = self.values["p",], self.values["p", "p"]
        scale = ROUNDING * (1 + np.abs(slope))
        for wrong, fault in (
            (slope < -scale, "decreases with"),
            (curvature * self.variables["p"] < -scale, "is not convex in"),
        ):
            if wrong.any():
                raise InputError(
                    f"The Hamiltonian {fault} p = |∇u| at {self._where(wrong)}. The upwind scheme "
                    "needs it convex and nondecreasing in p; a term b·∇u belongs in `drift`."
                )

    def is_quadratic(self) -> bool:
        expected = self.values["p", "p"] * self.variables["p"]
        return bool(np.allclose(self.values["p",], expected, rtol=ROUNDING, atol=0))

    def is_steep_at_zero(self, densities: Sequence[str]) -> bool:
        """Whether a slope grows without bound as the crowd thins, like that of log m or √m."""
        thin = self.variables | {name: 1e-20 * self.variables[name] for name in densities}
        for name in densities:
            usual = np.abs(self.values[name,]).max(axis=1, keepdims=True, initial=0)
            if (np.abs(self._evaluate((name,), thin)) > 1e3 * usual).any():
                return True
        return False

    def warn_of_kink(self) -> list[str]:
        """Whether a slope that is only rounding noise would still make agents move."""
        noise, unit = (
            self._evaluate(("p",), {**self.variables, "p": np.full(self.shape, p)})
            for p in (1e-15, 1.0)
        )
        if not (noise > 1e-4 * unit).any():
            return []
        return [
            "The Hamiltonian has a corner at p = 0, or nearly so, as p**r has for r below 1.27. "
            "The optimal drift jumps there, and the solve may fail. If it does, round the corner: "
            "write sqrt(p**2 + eps**2) for p."
        ]
