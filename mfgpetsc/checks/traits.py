"""Try a game's functions over a wide range, to learn which form of the scheme they need.

The samples do not depend on the ranks, so all ranks learn the same.
"""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.errors import InputError
from ..problem.common_mistakes import explained
from ..problem.expressions import Expression
from ..problem.functions import Differentiable
from ..problem.game import Game
from ..problem.mesh import stacked_grid
from ..problem.poles import changes_sign
from ..problem.preparing import bound
from ..problem.problem import Agents, Problem, Traits, own_rate
from ..problem.sampling import broadcast, sampled
from .examine import SLOPES, require_pointwise
from .linear_costs import Smoothing, is_linear_when_slow, linear_axes, smoothing_of

# As multiples of the initial peak: those that most games reach, and then all that a solve may.
USUAL_DENSITIES = np.array([0.07, 0.21, 0.43, 0.83])
DENSITIES = np.array([*USUAL_DENSITIES, 1e-3, 1.3, 3.1, 11.0, 110.0, 1e4])
# A terminal cost is stiff if it changes with m this much faster than values usually do.
STIFF, TARGET_STIFFNESS = 10.0, 1e8
# Poles are sought between these multiples of a usual crowd.
EMPTY, PACKED = 1e-9, 1e9
TIME_SAMPLES, JUMP_POINTS = 512, 100


def prepared(game: Game, order: int = 1, **more: Any) -> Problem:
    """The problem of a game, with the traits of its populations."""
    problem = bound(game, order, **more)
    with np.errstate(all="ignore"):
        marked = [_with_zero_rates_marked(problem, agents) for agents in problem.populations]
        problem = replace(problem, populations=tuple(marked))
        variables = sample_variables(problem, problem.mesh.lattice(64), DENSITIES)
        found = [replace(a, traits=_traits(problem, a, variables)) for a in problem.populations]
    seen = {k: float(v.flat[0]) for k, v in variables.items() if k not in ("t", "x", *game.fields)}
    references = (
        {**seen, "p": 0.0, "v": 0.0},
        {k: 1.5 * v + 0.01 for k, v in seen.items()} | {"v": 0.01},
    )
    return replace(problem, populations=tuple(found), references=references)


def _with_zero_rates_marked(problem: Problem, agents: Agents) -> Agents:
    """Which masses are conserved must follow from the rates' values, and not from their names."""
    mesh = problem.mesh

    def vanishes(rate: Expression, what: str, x: Array) -> bool:
        for t in mesh.time.value_times.reshape(-1, 1, 1):
            fields = {name: data(x, t) for name, data in problem.fields.items() if rate.takes(name)}
            with explained(agents.label(what)):
                if np.any(rate({**fields, "t": t, "x": x})):
                    return False
        return True

    def marked(rate: Any, what: str) -> Any:
        if (
            rate is None
            or rate.constant is not None
            or rate.arguments - {"t", "x", *problem.fields}
        ):
            return rate
        # A few points are enough to clear most rates.
        is_zero = all(vanishes(rate, what, mesh.lattice(most)) for most in (64, sys.maxsize))
        return replace(rate, constant=0.0) if is_zero else rate

    if not (mesh.stationary or agents.target):
        return agents
    return replace(
        agents,
        source=marked(agents.source, "source"),
        death=marked(agents.death, "rate of death"),
        switching={k: marked(rate, "switching rate") for k, rate in agents.switching.items()},
    )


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


def price_guesses(problem: Problem, times: Array) -> dict[str, Array]:
    guesses = {}
    for name, price in problem.game.prices.items():
        what = f"guess of the price {name!r}"
        with explained(what):
            guess = price.guess(times) if callable(price.guess) else price.guess
        guesses[name] = broadcast(guess, times.shape, what)
        if not np.isfinite(guesses[name]).all():
            raise InputError(f"The {what} must be finite.")
    return guesses


def sample_variables(problem: Problem, x: Array, densities: Array) -> dict[Any, Any]:
    """Plausible arguments, with a row for each slope and density and a column for each point."""
    mesh, everywhere = problem.mesh, problem.mesh.lattice(4096)
    volume = mesh.cell_volume * np.prod(mesh.shape)
    crowds = []
    for agents in problem.populations:
        crowd = agents.initial(everywhere)
        crowd = crowd if crowd.any() else np.full(crowd.shape, 1 / volume)
        crowds.append(crowd * (agents.mass / (crowd.mean() * volume) if agents.mass else 1.0))
    shape = (len(SLOPES) * len(densities), x.shape[1])
    times = mesh.time.value_times[np.arange(shape[0]) * 7919 % mesh.time.nodes]
    m = filled(np.tile(densities, len(SLOPES))[:, None] * np.max(crowds), shape)
    variables = {"t": times[:, None], "x": x, **dict.fromkeys(problem.densities, m)}
    variables["p"] = filled(np.repeat(SLOPES, len(densities))[:, None], shape)
    variables |= {name: field(x, times) for name, field in problem.fields.items()}
    variables |= {name: v[:, None] for name, v in price_guesses(problem, times).items()}
    for name, moment in problem.moments.items():
        crowd = sum(crowds[k] for k in problem.members(moment.of))
        mean = 0.0
        if name not in problem.varying_weights:
            mean = np.mean(
                crowd
                * sampled(problem.fixed_weights[name], everywhere, f"weight of {name!r}", "number")
            )
        variables[name] = np.full((shape[0], 1), mean * volume)
    for name, convolution in problem.convolutions.items():
        z = stacked_grid([np.linspace(-0.5, 0.5, 17) * a.spacing * a.size for a in mesh.axes])
        kernel = sampled(convolution.kernel, z, f"kernel of {name!r}", "number")
        variables[name] = m * (1.0 if convolution.normalize else kernel.mean() * volume)
    return variables


def _traits(problem: Problem, agents: Agents, variables: dict[Any, Any]) -> Traits:
    require_pointwise(problem, agents)
    usual = np.isin(np.arange(len(variables["m"])) % len(DENSITIES), range(len(USUAL_DENSITIES)))
    near = {
        name: values[usual] if np.ndim(values) == 2 and name != "x" else values
        for name, values in variables.items()
    }
    costs = {"Hamiltonian": agents.hamiltonian, "terminal cost": agents.terminal}
    costs |= {f"running cost along axis {k}": c.cost for k, c in enumerate(agents.choices) if c}
    if problem.mesh.stationary:
        del costs["terminal cost"]
    crowds = [*problem.densities, *problem.convolutions]
    steep, quadratic = False, True
    for what, cost in costs.items():
        with differentiating(agents.label(what), cost):
            at_rest = near if "v" in near else {**near, "v": 0 * near["p"]}
            steep |= bool(cost) and _is_steep_at_zero(cost, at_rest, crowds)
            if cost and cost is agents.hamiltonian:
                quadratic = _is_quadratic(cost, variables)
    with differentiating(agents.label("control or drift")):
        in_speed = [_densities_in_speed(problem, agents, k, near) for k in range(problem.mesh.dim)]
    crowd = agents.initial(problem.mesh.lattice(4096)).mean()
    volume = problem.mesh.cell_volume * math.prod(problem.mesh.shape)
    density = agents.mass / volume if agents.mass else crowd or 1 / volume
    scale, others = _value_scale(problem, agents, near), crowds[1:]
    widths = [upper - lower for lower, upper in problem.game.box.intervals]
    smoothing = Smoothing((0.0,) * problem.mesh.dim)
    if axes := linear_axes(agents, near):
        # On a few points, the range of the costs would depend on which way the axes run.
        everywhere = sample_variables(problem, problem.mesh.lattice(4096), USUAL_DENSITIES)
        smoothing = smoothing_of(problem, agents, axes, everywhere)
    scale = smoothing.value_scale or scale
    slope = agents.terminal.derivatives(near, [("m",)]).get(("m",), 0.0) * near["m"]
    stiffness = 0.0 if problem.mesh.stationary else np.nanmax(np.abs(slope), initial=0) / scale
    stiffness = TARGET_STIFFNESS if agents.target else min(float(stiffness), 1e12)
    traits = Traits(
        quadratic,
        steep,
        tuple(in_speed),
        scale,
        float(density),
        _speeds_see(agents, others, variables),
        stiffness if stiffness > STIFF else 0.0,
        scale / min(widths),
        smoothing.weights,
        smoothing.softest,
        tuple(axis for axis in axes if is_linear_when_slow(agents.choices[axis], near)),
    )
    return replace(traits, has_poles=_has_poles(problem, replace(agents, traits=traits), near))


def _has_poles(problem: Problem, agents: Agents, variables: Mapping[str, Any]) -> bool:
    crowd = problem.crowd_variables
    functions = list(agents.functions_of_crowd())
    functions += [] if problem.mesh.stationary else [agents.terminal.value]
    for share in (EMPTY, PACKED):
        other = {**variables, **{name: share * variables[name] for name in crowd}}
        if any(np.any(changes_sign(f, variables, other, crowd)) for f in functions):
            return True
    return False


def _speeds_see(agents: Agents, names: list[str], variables: Mapping[str, Any]) -> bool:
    functions = [(agents.hamiltonian, "p"), *((c.cost, "v") for c in agents.choices if c)]
    at = variables if "v" in variables else {**variables, "v": variables["p"]}
    for function, own in functions:
        mixed = function.derivatives(at, [(own, name) for name in names]) if function else {}
        if any(map(np.any, mixed.values())):
            return True
    limits: list[Any] = [bound.value for c in agents.choices if c for bound in (c.lower, c.upper)]
    return any(part.takes(name) for part in [*limits, *agents.drift] for name in names)


def _value_scale(problem: Problem, agents: Agents, variables: Mapping[str, Any]) -> float:
    """The width of the box, times the slope of u that makes an agent cross it in good time."""
    widths = [upper - lower for lower, upper in problem.game.box.intervals]
    rate, found = own_rate(problem.game, agents.discount), []
    one = {k: v[1:2] if np.ndim(v) == 2 and k != "x" else v for k, v in variables.items()}
    if agents.hamiltonian:
        p = filled(np.logspace(-25, 25, 151)[:, None], (151, variables["x"].shape[1]))
        speeds = agents.hamiltonian.derivatives({**one, "p": p}, [("p",)]).get(("p",), 0.0)
        speeds = np.median(np.nan_to_num(speeds + 0 * p), axis=1)
        found += [
            p[np.argmax(speeds >= min(min(widths) * rate, speeds.max() / 2)), 0] * min(widths)
        ]
    for width, choice in zip(widths, agents.choices, strict=False):
        for v in (-width * rate, width * rate) if choice else ():
            assert choice
            at = {**one, "v": np.clip(v, choice.lower.value(one), choice.upper.value(one)) / 2}
            curvature = choice.cost.derivatives(at, [("v", "v")]).get(("v", "v"), 0.0)
            found += [np.median(curvature) * width**2 * rate]
    return float(min((scale for scale in found if 1e-20 < scale < np.inf), default=1.0))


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


def jump_times(problem: Problem) -> list[float]:
    """The times at which a cost, a bound, a rate or the data on a side jump."""
    horizon, x = problem.mesh.horizon or 0.0, problem.mesh.lattice(JUMP_POINTS)
    base = sample_variables(problem, x, USUAL_DENSITIES[2:3])
    base = {k: v[3:4] if np.ndim(v) == 2 and k != "x" else v for k, v in base.items()}
    base.setdefault("v", 0 * base["p"])
    functions = [f for agents in problem.populations for _, f in agents.running_functions()]
    functions += [
        lambda at, f=f: f(x, at["t"]) for f in problem.fields.values() if f.varies_in_time
    ]
    for side in {id(s): s for a in problem.populations for pair in a.sides for s in pair}.values():
        data = (getattr(side, part, None) for part in ("u", "m", "cost"))
        functions += [lambda at, f=f: f(at["t"], at["x"]) for f in data if callable(f)]

    def values(function: Any, times: Array) -> Array:
        at = {**base, "t": times[:, None]}
        return np.nan_to_num(filled(function(at), (len(times), x.shape[1])), posinf=0, neginf=0)

    jumps: list[float] = []
    times = np.linspace(0, horizon, TIME_SAMPLES + 1)
    with np.errstate(all="ignore"):
        for function in functions:
            changes = np.abs(np.diff(values(function, times), axis=0)).max(axis=1)
            for n in np.flatnonzero(changes > 0.02 * changes.max()):
                if changes[n] > 3 * np.median(changes[max(n - 3, 0) : n + 4]):
                    jumps += _located(lambda t, f=function: values(f, t), times[n], times[n + 1])
    inside = sorted(t for t in jumps if 1e-6 < t / horizon < 1 - 1e-6)
    return [
        t
        for t, before in zip(inside, [-horizon, *inside], strict=False)
        if t - before > 1e-6 * horizon
    ]


def _located(values: Any, early: float, late: float) -> list[float]:
    """The time of a jump between these two, or none if the change there is only steep."""
    sizes = []
    for _ in range(9):
        times = np.linspace(early, late, 17)
        changes = np.abs(np.diff(values(times), axis=0)).max(axis=1)
        early, late = times[changes.argmax() :][:2]
        sizes.append(changes.max())
    return [(early + late) / 2] if sizes[-1] > 0.5 * sizes[0] else []
