"""Refuse what the scheme cannot treat: before solving, and again at the solution's densities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.errors import InputError
from ..problem.box import AXIS_NAMES, CONSTRAINT
from ..problem.common_mistakes import explained
from ..problem.functions import Differentiable
from ..problem.legendre import Choice
from ..problem.problem import Agents, Problem
from ..problem.sampling import broadcast, place

ROUNDING = 1e-9
# Of u, as multiples of the game's own.
SLOPES = np.array([1e-3, 0.03, 0.31, 1.13, 2.9, 11.0, 37.0, 1e3, 1e5])
ORDINARY = 3  # The row of the slope that is about the game's own.
# Places between a control's bounds, or distances from a single one in typical speeds.
SHARES = np.array([1e-3, 0.03, 0.11, 0.31, 0.5, 0.73, 0.9, 0.98, 0.999])
NOT_POINTWISE = (
    "The {} must act on x, m and all else point by point. {}To sum over the coordinates, write "
    "(x**2).sum(axis=0). State sums, means, shifts and convolutions of m as couplings of the Game."
)
# What is likeliest to have gone wrong in a function that takes one of these.
ONE_NUMBER = {
    "p": "p is |∇u|, one number a point, so p[0] and (p**2).sum(axis=0) have no meaning; to treat "
    "the axes apart, use `controls`. ",
    "v": "In a Control, v is the velocity along that Control's own axis, one number a point, so "
    "write v and not v[0]. ",
}


def require_pointwise(problem: Problem, agents: Agents) -> None:
    """Compare each function on a block of points with itself on single points of that block."""
    mesh = problem.mesh
    random = np.random.default_rng(0)
    x = mesh.coordinates(
        [np.linspace(0, n - 1, 4 + k).astype(int) for k, n in enumerate(mesh.shape)]
    )
    shape = (7, *x.shape[1:])
    game = problem.game
    names = ["p", "v", *problem.densities, *game.couplings, *game.fields, *game.prices]
    sizes = {**problem.probe.peaks, **problem.probe.sizes}
    block = {
        name: np.asfortranarray((sizes.get(name) or 1.0) * random.uniform(0.05, 0.9, shape))
        for name in names
    }
    t = np.linspace(0, mesh.time.value_times[-1], 7).reshape(-1, *[1] * mesh.dim)
    functions = dict(agents.running_functions())
    functions[agents.label("terminal cost")] = agents.terminal.value

    def values(what: str, time: slice, *space: slice) -> Array:
        at = {name: array[time, *space] for name, array in block.items()}
        at |= {"t": t[time], "x": x[:, *space]}
        with explained(what):
            return broadcast(functions[what](at), at["m"].shape, what)

    for what, function in functions.items():
        hint = "".join(text for name, text in ONE_NUMBER.items() if function.takes(name))
        fault = NOT_POINTWISE.format(what, hint)
        whole = values(what, *[slice(None)] * len(shape))
        size = np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for corner in (0, 1, 3):
            one = [slice(corner, corner + 1)] * len(shape)
            try:
                alone = values(what, *one)
            except (IndexError, InputError):
                raise InputError(fault) from None
            if not np.allclose(alone, whole[*one], 1e-9, 1e-13 * size, equal_nan=True):
                raise InputError(fault)


def examine(
    problem: Problem, agents: Agents, points: Mapping[Any, Array], *, is_solution: bool
) -> list[str]:
    """Check a population's functions at these points, for all slopes. Returns warnings.

    `points` gives each variable at a list of points, and x in the shape (dim, points).
    """
    shape = (len(SLOPES), points["x"].shape[1])
    variables = {name: filled(values, shape) for name, values in points.items() if name != "x"}
    variables |= {"x": points["x"], "p": filled(agents.scales.slope * SLOPES[:, None], shape)}
    names = [*problem.densities, *problem.game.couplings, *problem.game.prices]
    first: list[tuple] = [(name,) for name in names]
    warnings = []
    with np.errstate(all="ignore"):
        if not (problem.mesh.stationary or is_solution):
            _Samples(agents.terminal, agents.label("terminal cost"), variables, first).check()
        if agents.hamiltonian:
            wanted = [("p",), ("p", "p"), *first, *(("p", *name) for name in first)]
            samples = _Samples(agents.hamiltonian, agents.label("Hamiltonian"), variables, wanted)
            if not is_solution:
                samples.check()
            samples.require_convex_and_nondecreasing()
            warnings += samples.warn_of_kink()
        for axis in range(problem.mesh.dim):
            choice = agents.choices[axis] if agents.choices else None
            _check_drift(problem, agents, axis, variables)
            if choice:
                _check_choice(problem, agents, axis, choice, variables)
        for what, function in agents.running_functions():
            if what.startswith(("rate", "switching", "source")):
                _refuse(np.asarray(function(variables)) < 0, f"The {what} is negative", variables)
    return warnings


def _refuse(wrong: Any, fault: str, variables: Mapping[Any, Any], advice: str = "") -> None:
    wrong = np.broadcast_to(wrong, variables["m"].shape)
    if wrong.any():
        raise InputError(f"{fault} at {_where(wrong, variables, 'm')}. {advice}".strip())


def _where(wrong: Array, variables: Mapping[Any, Any], names: Any) -> str:
    index = tuple(np.argwhere(wrong)[0])
    state = "".join(f", {name} = {variables[name][index]:g}" for name in names)
    return f"t = {variables['t'][index]:.4g}, {place(variables['x'], index)}{state}"


def _on_limits(problem: Problem, agents: Agents, axis: int, x: Array) -> list[tuple[int, Array]]:
    """The outward sign of each state constraint of an axis, and which points lie on it."""
    ends = zip((-1, 1), agents.sides[axis], problem.game.box.intervals[axis], strict=True)
    near = 1e-6 * problem.mesh.axes[axis].spacing
    return [(sign, np.abs(x[axis] - at) < near) for sign, side, at in ends if side == CONSTRAINT]


def _check_drift(problem: Problem, agents: Agents, axis: int, variables: Mapping[Any, Any]) -> None:
    if not agents.drift:
        return
    drift = np.asarray(agents.drift[axis](variables))
    what = agents.label("drift")
    if agents.choices and agents.choices[axis]:
        fault = f"The {what} is not zero along the controlled axis {AXIS_NAMES[axis]},"
        advice = "A Control's v is the whole velocity: write the cost of v - drift, and drop this."
        _refuse(drift != 0, fault, variables, advice)
    for sign, is_on in _on_limits(problem, agents, axis, variables["x"]):
        fault = f"The {what} carries agents across the state constraint"
        advice = "Use `controls`, with which agents can resist it, or make this side a wall."
        _refuse(is_on & (sign * drift > ROUNDING * np.abs(drift).max()), fault, variables, advice)


def _check_choice(
    problem: Problem, agents: Agents, axis: int, choice: Choice, variables: Mapping[Any, Any]
) -> None:
    along = agents.label(f"along {AXIS_NAMES[axis]}")
    shape = variables["m"].shape
    low, high = (filled(bound.value(variables), shape) for bound in (choice.lower, choice.upper))
    margin = 1e-6 * choice.typical_speed
    fault = f"The bounds on the velocity {along} cross: the lower is not at or below the upper"
    _refuse(~(low <= high + margin), fault, variables)
    for sign, is_on in _on_limits(problem, agents, axis, variables["x"]):
        fault = f"No velocity within the bounds {along} keeps agents inside the state constraint"
        _refuse(is_on & (sign * (low if sign > 0 else high) > margin), fault, variables)
    v = velocities_between(low, high, SHARES[:, None], choice.typical_speed)
    at = {**variables, "v": v}
    found = choice.cost.derivatives(at, [(), ("v",), ("v", "v")])
    value, slope, curvature = (filled(found.get(k, 0.0), shape) for k in [(), ("v",), ("v", "v")])
    _refuse(~np.isfinite(value).any(axis=0), f"The running cost {along} is not finite", variables)
    scale = ROUNDING * np.abs(slope)
    wrong = (curvature * choice.typical_speed < -scale) & (high > low)
    # A concave kink, as in -|v|, shows only as a slope that falls.
    wrong[1:] |= np.diff(slope, axis=0) * np.sign(np.diff(v, axis=0)) < -(scale[1:] + scale[:-1])
    if (wrong := wrong & np.isfinite(value)).any():
        raise InputError(
            f"The running cost {along} is not convex in v at {_where(wrong, at, 'mv')}. If agents "
            "cannot choose that velocity, exclude it by the Control's lower or upper bound."
        )


def velocities_between(low: Array, high: Array, share: Any, typical_speed: float) -> Array:
    """This share of the way from `low` to `high`. An infinite way is measured in typical speeds."""
    ahead = typical_speed * share / (1 - share)
    behind = typical_speed * (1 - share) / share
    return np.select(
        [np.isfinite(low + high), np.isfinite(low), np.isfinite(high)],
        [low + share * (high - low), low + ahead, high - behind],
        ahead - behind + np.zeros_like(low),
    )


class _Samples:
    def __init__(
        self, function: Differentiable, label: str, variables: dict[Any, Any], wanted: list[tuple]
    ) -> None:
        self.function = function
        self.label = label
        self.variables = variables
        self.wanted = wanted
        self.shape = variables["m"].shape
        self.values = self._evaluate([(), *wanted], variables)

    def _evaluate(self, wanted: list[tuple], variables: Mapping[str, Any]) -> dict[tuple, Array]:
        found = self.function.derivatives(variables, wanted)
        return {key: broadcast(found.get(key, 0.0), self.shape, self.label) for key in wanted}

    def _where(self, wrong: Array) -> str:
        return _where(wrong, self.variables, filter(self.function.value.takes, "mp"))

    def check(self) -> None:
        if self.function.by_hand is not None:
            self._check_keys()
            for names in self.wanted:
                self._compare_with_differences(names)
        elif ("p",) in self.wanted:
            self._compare_with_differences(("p",))

    def _check_keys(self) -> None:
        assert self.function.by_hand is not None
        given = self.function.by_hand(self.variables)
        known = ["".join(names) for names in self.wanted]
        if not isinstance(given, Mapping) or not set(given) <= set(known):
            raise InputError(
                f"The derivatives of the {self.label} must be a dict with keys from {known}."
            )

    def _compare_with_differences(self, names: tuple) -> None:
        """A wrong ∂H/∂p would change the answer and still let the solve converge."""
        point = self.variables[names[-1]]
        rest = names[:-1]
        least = np.abs(point).min() if names[-1] == "p" else 1e-3 * np.abs(point).max()
        step = 1e-6 * (np.abs(point) + least + 1e-99)
        below, above = (
            self._evaluate([rest], {**self.variables, names[-1]: point + sign * step})[rest]
            for sign in (-1, 1)
        )
        centre = self.values[rest]
        given = self.values[names]
        backward = (centre - below) / step
        forward = (above - centre) / step
        # A value near zero may be the difference of terms as large as those at an ordinary slope.
        rounding = 1e-12 * (np.abs(centre) + np.nanmax(np.abs(centre[ORDINARY]))) / step
        allowed = 1e-5 * np.abs(given) + rounding + np.abs(forward - backward)
        wrong = np.abs(given - (forward + backward) / 2) > allowed
        if wrong.any():
            raise InputError(
                f"The derivative {''.join(names)!r} of the {self.label} is {given[wrong][0]:.6g} "
                f"at {self._where(wrong)}, but differences give {forward[wrong][0]:.6g}."
            )

    def require_convex_and_nondecreasing(self) -> None:
        slope = self.values["p",]
        curvature = self.values["p", "p"]
        scale = ROUNDING * (np.abs(slope[ORDINARY]) + np.abs(slope))
        not_convex = curvature * self.variables["p"] < -scale
        not_convex[1:] |= np.diff(slope, axis=0) < -2 * scale[:-1]
        for wrong, fault in ((slope < -scale, "decreases with"), (not_convex, "is not convex in")):
            if wrong.any():
                raise InputError(
                    f"The {self.label} {fault} p = |∇u| at {self._where(wrong)}. The upwind scheme "
                    "needs it convex and nondecreasing in p; a term b·∇u belongs in `drift`."
                )

    def warn_of_kink(self) -> list[str]:
        """Whether a slope that is only rounding noise would still make agents move."""
        noise, unit = (
            self._evaluate([("p",)], {**self.variables, "p": np.full(self.shape, p)})["p",]
            for p in np.array([1e-15, 1.0]) * self.variables["p"][ORDINARY, 0]
        )
        if not (noise > 1e-4 * unit).any():
            return []
        return [
            "The Hamiltonian has a corner at p = 0, or nearly so, as p**r has for r below 1.27. "
            "The optimal drift jumps there, and the solve may fail. If it does, round the corner: "
            "write sqrt(p**2 + eps**2) for p."
        ]
