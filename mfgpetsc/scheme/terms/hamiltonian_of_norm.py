"""A Hamiltonian H(t, x, m, p) of p = |∇u|.

With dₖ the slope towards neighbour k, Godunov's scheme takes p² = Σ max(dₖ, 0)². Lax-Friedrichs
takes central differences, p² = Σ (dₖ − d₋ₖ)²/8, and adds a viscosity (see passive_motion.py). With
qₖ = ½ ∂p²/∂dₖ and the mobility μ = H_p / p,

    ∂H̃/∂dₖ = μ qₖ        ∂²H̃/∂dₖ∂dⱼ = μ ∂qₖ/∂dⱼ + (H_pp − μ) qₖ qⱼ / p²

The last part vanishes for a quadratic H.

Below a very small slope p₀, any other H continues as the parabola H(p₀) − μ(p₀)(p₀² − p²)/2. The
speed then falls linearly to zero, whereas that of p**1.3 is still 1e-4 at a slope of 1e-13, which
may be no more than the last digit of U.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from ...base.arrays import Array
from ..point import Point
from ..stencil import accumulate
from ..variables import VALUE, Expansion, Need, Role, Variable, symmetric
from .quadratic_hamiltonian import SMALLEST_SLOPE, mobility_of
from .term import Part, Term, TermContext

# The Jacobian's floor on p, as a share of the secant. A flat U of zero has no other.
LEAST_SLOPE = 1e-7
HALF_THE_DIGITS = math.sqrt(sys.float_info.epsilon)


def terms(context: TermContext) -> Iterator[Term]:
    if context.agents.hamiltonian:
        yield Term(partial(_expand, context), Part.MOTION, mobility=mobility_of(context))


def _expand(context: TermContext, at: Point, need: Need) -> Expansion:
    hamiltonian = context.agents.hamiltonian
    is_quadratic = context.agents.traits.quadratic
    assert hamiltonian
    is_central = context.patch.problem.lax_friedrichs_speed is not None
    keys = [Variable(Role.UPWIND, k) for k in range(len(context.patch.directions))]
    slopes = [at[key] for key in keys]
    parts = _central(slopes) if is_central else _upwind(slopes)
    square: Array = parts[0] * parts[0]
    for part in parts[1:]:
        square += part * part
    if is_central:
        square *= 2
    floor = SMALLEST_SLOPE if is_quadratic else _parabola_end(context, at, need)
    floor_square = floor**2
    p = np.sqrt(np.maximum(square, floor_square))
    wanted = [key for key in need.derivatives(["p"]) if key != ("p", "p") or not is_quadratic]
    # The Jacobian does not need H's own value.
    found = hamiltonian.derivatives({**at, "p": p}, wanted[need.curvature :])
    mobility = found.get(("p",), 0.0) / p
    result = {key: values for key, values in found.items() if "p" not in key}
    result |= {(key,): mobility * part for key, part in zip(keys, parts, strict=True)}
    if not need.curvature:
        if not is_quadratic:
            result[()] = result[()] - mobility * np.maximum(floor_square - square, 0.0) / 2
        return result
    for name in need.responses:
        if np.any(mixed := found.get(("p", name), 0.0)):
            mixed = mixed / p
            result |= {(key, name): mixed * part for key, part in zip(keys, parts, strict=True)}
    for k, key in enumerate(keys):
        if is_central:
            result[key, key] = mobility / 4
            result[keys[k & ~1], keys[k | 1]] = -mobility / 4
        else:
            # One of two equal neighbours counts as the higher, so that a flat u keeps its links.
            result[key, key] = mobility * (slopes[k] > 0 if k % 2 else slopes[k] >= 0)
    if not is_quadratic:
        excess = np.where(square > floor_square, found.get(("p", "p"), 0.0) - mobility, 0.0)
        bending = excess / (p**2 + (excess < 0) * need.secant**2)
        bent = [bending * part for part in parts]
        for k, j in combinations_with_replacement(range(len(keys)), 2):
            accumulate(result, (keys[k], keys[j]), bent[k] * parts[j])
    return symmetric(result)


def _central(slopes: list[Array]) -> list[Array]:
    return [(slope - slopes[k ^ 1]) / 4 for k, slope in enumerate(slopes)]


def _upwind(slopes: list[Array]) -> list[Array]:
    return [np.maximum(slope, 0.0) for slope in slopes]


def _parabola_end(context: TermContext, at: Point, need: Need) -> Array:
    """p₀: the slope between neighbours whose values share the first half of their digits.

    The parabola changes HJB by μ p₀² / U, relatively, and rounding U changes Fokker-Planck by
    μ ε U / h². The two are equal at p₀ = √ε U / h, whatever H is.
    """
    # A large constant in U moves no one, so it must not widen the parabola.
    value = np.minimum(np.abs(at[VALUE]), context.agents.scales.value)
    spacing = min(axis.spacing for axis in context.patch.mesh.axes)
    lowest = max(SMALLEST_SLOPE, LEAST_SLOPE * need.secant)
    return np.maximum(value * (HALF_THE_DIGITS / spacing), lowest)
