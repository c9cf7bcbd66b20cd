"""Find the densities between which a crowd jams, if its mobility μ falls as it thickens.

Agents who spend a given effort move at a speed √μ, so their flow is m √μ. It is greatest at the
*critical* density, and then falls until the *jam* density. Where it rises, the game meets the
monotonicity condition of Lasry and Lions, as every 1/(1 + m)^β with β ≤ 2 does at all densities.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..problem.legendre import Choice
from ..problem.mobility import Mobility
from ..problem.problem import Agents, Problem

# These multiples of the initial peak only bracket the two densities, which bisection then finds.
BRACKETS = 2.0 ** np.arange(-12.1, 20, 0.25)
BISECTIONS = 50
# Numbers that differ by less than this share are equal.
ROUNDING = 1e-9
NO_ONE = 1e-30


class JamDensities(NamedTuple):
    """Those of one crowd that is alone, at each point. They are infinite where there are none."""

    critical: Array
    jam: Array


def jamming_mobilities(
    problem: Problem, agents: Agents, samples: Mapping[str, Any]
) -> tuple[Mobility, ...]:
    """Those under which some crowd can jam. The agents' other traits must be known."""
    found = []
    for mobility in _mobilities(problem, agents, samples):
        mixed = [(mobility.variable, name) for name in problem.densities]
        at = {**samples, mobility.variable: samples["p"]}
        slowing = {name for _, name in mobility.function.derivatives(at, mixed)}
        crowds = [crowd for crowd in _crowds(problem, agents) if slowing.intersection(crowd)]
        if jamming := tuple(filter(partial(_can_jam, problem, mobility), crowds)):
            found.append(replace(mobility, jamming_crowds=jamming))
    return tuple(found)


def _mobilities(problem: Problem, agents: Agents, samples: Mapping[str, Any]) -> Iterator[Mobility]:
    if agents.hamiltonian and agents.traits.quadratic:
        axes = tuple(range(problem.mesh.dim))
        yield Mobility(agents.hamiltonian, "p", agents.scales.slope, axes)
    # A planner's tax on the velocity moves the one at which the cost is least.
    is_taxed = problem.planner and problem.velocity_moments
    for axis, choice in enumerate(agents.choices):
        if choice and not is_taxed and _is_parabola_about_rest(problem, choice, samples):
            yield Mobility(choice.cost, "v", choice.typical_speed, (axis,))


def _is_parabola_about_rest(problem: Problem, choice: Choice, samples: Mapping[str, Any]) -> bool:
    """If the crowd changes the bounds or the preferred velocity, see scheme/look_ahead.py."""
    wanted = [(), *((name,) for name in problem.densities)]
    for sign, bound in ((-1, choice.lower), (1, choice.upper)):
        limit = bound.derivatives(samples, wanted)
        if len(limit) > 1 or np.any(sign * limit[()] < 0):
            return False
    speeds = samples["p"] * (choice.typical_speed / np.median(samples["p"]))
    for v in (-speeds, speeds):
        found = choice.cost.derivatives({**samples, "v": v}, [("v",), ("v", "v")])
        slope = found.get(("v",), 0.0) + 0 * v
        expected = found.get(("v", "v"), 0.0) * v
        if not np.allclose(slope, expected, rtol=ROUNDING, atol=0, equal_nan=True):
            return False
    return True


def _crowds(problem: Problem, agents: Agents) -> list[tuple[str, ...]]:
    own = ("m", agents.name) if agents.name else ("m",)
    return [own, *((name,) for name in problem.densities if name not in own)]


def _can_jam(problem: Problem, mobility: Mobility, crowd: Sequence[str]) -> bool:
    x = problem.mesh.lattice(256)
    densities = _brackets(problem)[:, None]
    for time in np.unique(problem.mesh.time.spread(5)):
        at = problem.probe.at(np.full(len(densities), time), x)
        if _flow_falls(problem, mobility, crowd, at, densities).any():
            return True
    return False


def density_of_unseen_jam(problem: Problem, agents: Agents) -> float:
    """About where the crowd starts to jam under an H that is not quadratic in p, or infinity.

    No flux of demand and supply covers such an H. Its effort is H(p) − H(0), and with that held
    fixed, the flow m H_p has the slope H_p + m (H_pm − H_pp (H_m(p) − H_m(0)) / H_p).
    """
    hamiltonian = agents.hamiltonian
    if not hamiltonian or agents.traits.quadratic:
        return np.inf
    densities = _brackets(problem)
    times = np.full(len(densities), problem.mesh.time.spread(1)[0])
    at = problem.probe.at(times, problem.mesh.lattice(256))
    zero = np.zeros_like(at["m"])
    crowd = _crowds(problem, agents)[0]
    m = zero + densities[:, None]
    at |= {name: m if name in crowd else zero + NO_ONE for name in problem.densities}
    own = [(name,) for name in crowd]
    mixed = [("p", name) for name in crowd]
    with np.errstate(all="ignore"):
        wanted = [("p",), ("p", "p"), *own, *mixed]
        moving = hamiltonian.derivatives({**at, "p": zero + agents.scales.slope}, wanted)
        resting = hamiltonian.derivatives({**at, "p": zero}, own)
        speed = zero + moving.get(("p",), 0.0)
        effort = sum(moving.get(key, 0.0) - resting.get(key, 0.0) for key in own)
        slowing = sum(moving.get(key, 0.0) for key in mixed)
        change = slowing - moving.get(("p", "p"), 0.0) * effort / speed
        falls = (speed > 0) & (m * change < -(1 + ROUNDING) * speed)
    return float(m[falls].min(initial=np.inf))


def jam_densities(
    problem: Problem, mobility: Mobility, crowd: Sequence[str], times: Array, x: Array
) -> JamDensities:
    """At these times and points, or at one time if the mobility is the same at all."""
    with np.errstate(all="ignore"):
        at = problem.probe.at(times, x)
        values = mobility(at)
        if (values == values[:1]).all():
            at = problem.probe.at(times[:1], x)
        falls = partial(_flow_falls, problem, mobility, crowd, at)
        brackets = _brackets(problem)
        critical = _first_density(falls, brackets, np.zeros_like(at["m"]))
        jam = _first_density(lambda density: ~falls(density), brackets, critical)
    return JamDensities(critical, jam)


def _brackets(problem: Problem) -> Array:
    return problem.probe.peaks["m"] * BRACKETS


def _flow_falls(
    problem: Problem, mobility: Mobility, crowd: Sequence[str], at: Mapping[str, Any], density: Any
) -> Array:
    """Whether m² μ falls with the density of this crowd, if no one else is there."""
    zero = np.zeros_like(at["m"])
    alone = {name: zero + (density if name in crowd else NO_ONE) for name in problem.densities}
    return mobility.elasticity({**at, **alone}, crowd) > 2 + ROUNDING


def _first_density(holds: Callable[[Any], Array], brackets: Array, above: Array) -> Array:
    """The density beyond `above` at which a condition starts to hold, or infinity."""
    high = np.full_like(above, np.inf)
    for density in brackets[brackets > above.min()]:
        high[np.isinf(high) & (density > above) & holds(density)] = density
        if np.isfinite(high[np.isfinite(above)]).all():
            break
    is_found = np.isfinite(high)
    if not is_found.any():
        return high
    high = np.where(is_found, high, brackets[-1])
    low = high * (brackets[0] / brackets[1])
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_beyond = holds(middle)
        high = np.where(is_beyond, middle, high)
        low = np.where(is_beyond, low, middle)
    return np.where(is_found, low, np.inf)
