"""Try a population's functions over a wide range, to learn which form of the scheme they need."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..problem.common_mistakes import explained
from ..problem.functions import Differentiable
from ..problem.poles import changes_sign
from ..problem.probe import USUAL_CROWDS
from ..problem.problem import Agents, Problem, Traits
from .examine import SLOPES
from .jams import jamming_mobilities
from .linear_costs import bounded_axes, easing_of, is_linear_when_slow, linear_axes, smoothing_of

# All that a solve may reach, as multiples of the initial peak.
ALL_CROWDS = np.array([*USUAL_CROWDS, 1e-3, 1.3, 3.1, 11.0, 110.0, 1e4])
# A terminal cost is stiff if it changes with m this much faster than values usually do.
STIFF, TARGET_STIFFNESS = 10.0, 1e8
# Poles are sought between these multiples of a usual crowd.
EMPTY, PACKED = 1e-9, 1e9


@contextlib.contextmanager
def differentiating(what: str, function: Differentiable | None = None) -> Iterator[None]:
    """Explain what goes wrong when one of the user's functions is first differentiated."""
    try:
        with explained(what):
            yield
    except (TypeError, NotImplementedError, AttributeError) as error:
        if function and function.by_hand is not None:
            raise
        raise InputError(
            f"The {what} cannot be differentiated automatically: {error}. Write it with NumPy's "
            "pointwise functions, or give the Game its derivatives."
        ) from None


def _samples(problem: Problem, agents: Agents, crowds: Array, points: int = 64) -> dict[Any, Any]:
    """The variables, with a row for each pair of a slope and a crowd."""
    slopes = np.repeat(SLOPES * agents.scales.slope, len(crowds))
    times = problem.mesh.time.spread(len(slopes))
    x = problem.mesh.lattice(points)
    return problem.probe.at(times, x, np.tile(crowds, len(SLOPES)), p=slopes)


def with_traits(problem: Problem, agents: Agents) -> Agents:
    """The population with its traits. Linear costs also correct its scale of value."""
    usual = _samples(problem, agents, USUAL_CROWDS)
    extreme = _samples(problem, agents, ALL_CROWDS)
    crowd_names = [*problem.densities, *problem.convolutions]
    axes = range(problem.mesh.dim)
    is_steep = _has_steep_cost(problem, agents, {"v": 0 * usual["p"], **usual}, crowd_names)
    with differentiating(agents.label("control or drift")):
        in_speed = tuple(_densities_in_speed(problem, agents, axis, usual) for axis in axes)
    traits = Traits(
        quadratic=not agents.hamiltonian or _is_quadratic(agents.hamiltonian, extreme),
        steep_at_zero=is_steep,
        densities_in_speed=in_speed,
        sees_densities=_sees_densities(problem, agents, extreme),
        speeds_see_others=_speeds_see(agents, crowd_names[1:], extreme),
        smoothing=(0.0,) * len(axes),
        easing=(0.0,) * len(axes),
    )
    if linear := linear_axes(agents, usual):
        # On a few points, the range of the costs would depend on which way the axes run.
        everywhere = _samples(problem, agents, USUAL_CROWDS, points=4096)
        smoothing = smoothing_of(problem, agents, linear, everywhere)
        leaping = tuple(axis for axis in linear if is_linear_when_slow(agents.choices[axis], usual))
        traits = replace(
            traits,
            smoothing=smoothing.weights,
            first_smoothing_factor=smoothing.first_smoothing_factor,
            leaping_axes=leaping,
        )
        agents = replace(agents, scales=replace(agents.scales, value=smoothing.gain))
    if curved := [axis for axis in bounded_axes(agents) if axis not in linear]:
        easing = easing_of(problem, agents, curved, usual)
        first = max(easing.first_smoothing_factor, traits.first_smoothing_factor)
        traits = replace(traits, easing=easing.curvatures, first_smoothing_factor=first)
    traits = replace(
        traits,
        end_stiffness=_end_stiffness(problem, agents, usual),
        has_poles=_has_poles(problem, agents, usual),
        jamming_mobilities=jamming_mobilities(problem, replace(agents, traits=traits), usual),
    )
    return replace(agents, traits=traits)


def _has_steep_cost(
    problem: Problem, agents: Agents, variables: Mapping[str, Any], crowd_names: list[str]
) -> bool:
    costs = {f"running cost along axis {k}": c.cost for k, c in enumerate(agents.choices) if c}
    if agents.hamiltonian:
        costs["Hamiltonian"] = agents.hamiltonian
    if not problem.mesh.stationary:
        costs["terminal cost"] = agents.terminal
    found = []
    for what, cost in costs.items():
        with differentiating(agents.label(what), cost):
            found.append(_is_steep_at_zero(cost, variables, crowd_names))
    return any(found)


def _end_stiffness(problem: Problem, agents: Agents, variables: Mapping[str, Any]) -> float:
    if agents.target:
        return TARGET_STIFFNESS
    if problem.mesh.stationary:
        return 0.0
    slope = agents.terminal.derivatives(variables, [("m",)]).get(("m",), 0.0)
    stiffness = np.nanmax(np.abs(slope * variables["m"]), initial=0) / agents.scales.value
    return min(float(stiffness), 1e12) if stiffness > STIFF else 0.0


def _has_poles(problem: Problem, agents: Agents, variables: Mapping[str, Any]) -> bool:
    crowd = problem.crowd_variables
    functions = list(agents.functions_of_crowd())
    if not problem.mesh.stationary:
        functions.append(agents.terminal.value)
    for share in (EMPTY, PACKED):
        other = {**variables, **{name: share * variables[name] for name in crowd}}
        if any(np.any(changes_sign(f, variables, other, crowd)) for f in functions):
            return True
    return False


def _sees_densities(problem: Problem, agents: Agents, variables: Mapping[str, Any]) -> bool:
    denser = {**variables, **{name: 1.3 * variables[name] for name in problem.densities}}
    functions = list(agents.functions_of_crowd())
    functions.append(agents.terminal.value)
    return any(not np.array_equal(f(variables), f(denser), equal_nan=True) for f in functions)


def _speeds_see(agents: Agents, names: list[str], variables: Mapping[str, Any]) -> bool:
    functions = [(agents.hamiltonian, "p"), *((c.cost, "v") for c in agents.choices if c)]
    at = variables if "v" in variables else {**variables, "v": variables["p"]}
    for function, own in functions:
        mixed = function.derivatives(at, [(own, name) for name in names]) if function else {}
        if any(map(np.any, mixed.values())):
            return True
    limits: list[Any] = [bound.value for c in agents.choices if c for bound in (c.lower, c.upper)]
    return any(part.takes(name) for part in [*limits, *agents.drift] for name in names)


def _is_quadratic(hamiltonian: Differentiable, variables: Mapping[str, Any]) -> bool:
    found = hamiltonian.derivatives(variables, [("p",), ("p", "p")])
    slope, curvature = (found.get(key, 0.0) + 0 * variables["p"] for key in [("p",), ("p", "p")])
    known = np.isfinite(slope + curvature)
    expected = (curvature * variables["p"])[known]
    return bool(known.any() and np.allclose(slope[known], expected, rtol=1e-9, atol=0))


def _is_steep_at_zero(cost: Any, variables: Mapping[str, Any], crowds: list[str]) -> bool:
    """Whether a slope grows without bound as the crowd thins, like that of log m or √m."""

    def slopes(share: float) -> dict[tuple, Array]:
        thinned = {**variables, **{name: share * variables[name] for name in crowds}}
        found = cost.derivatives(thinned, [(name,) for name in crowds])
        return {key: np.abs(values + 0 * variables["m"]) for key, values in found.items()}

    usual, thin, thinnest = map(slopes, (1.0, 1e-3, 1e-20))
    for key, values in thinnest.items():
        # Congestion is steep too where the crowd is thin, but it levels off.
        sizes = np.maximum(1e3 * usual[key], 10 * thin[key]).max(axis=1, keepdims=True)
        if (values > sizes).any():
            return True
    return False


def _densities_in_speed(
    problem: Problem, agents: Agents, axis: int, variables: Mapping[str, Any]
) -> tuple[str, ...]:
    """Those that enter the formula for the speed along an axis, whatever their values."""
    first = [(name,) for name in problem.densities]
    found: list[tuple] = []
    if choice := agents.choices[axis] if agents.choices else None:
        at = {**variables, "v": 0 * variables["p"]}
        found += choice.cost.derivatives(at, [("v", name) for name in problem.densities])
        found += [*choice.lower.derivatives(at, first), *choice.upper.derivatives(at, first)]
    elif agents.drift:
        found += Differentiable(agents.drift[axis], None).derivatives(variables, first)
    return tuple(name for name in problem.densities if any(key[-1] == name for key in found))
