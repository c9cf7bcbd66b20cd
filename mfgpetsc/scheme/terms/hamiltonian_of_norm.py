"""A Hamiltonian H(t, x, m, p) of p = |∇u|.

With dₖ the slope towards neighbour k, Godunov's scheme takes p² = Σ max(dₖ, 0)². Lax-Friedrichs
takes central differences, p² = Σ (dₖ − d₋ₖ)²/8, and adds a viscosity (see passive_motion.py). With
qₖ = ½ ∂p²/∂dₖ and the mobility μ = H_p / p,

    ∂H̃/∂dₖ = μ qₖ        ∂²H̃/∂dₖ∂dⱼ = μ ∂qₖ/∂dⱼ + (H_pp − μ) qₖ qⱼ / p²

The last part vanishes for a quadratic H.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..point import Point
from ..stencil import accumulate
from ..variables import VALUE, Expansion, Need, Role, Variable, symmetric
from .term import Part, Setting, Term

# Keeps qₖ/p and H_p/p finite where the gradient vanishes; H does not notice it.
SMALLEST_SQUARE = 1e-60
# The Jacobian's floor on p, as a share of the secant. Below it p**1.3 is too stiff for multigrid.
LEAST_SLOPE = 1e-7


def terms(setting: Setting) -> Iterator[Term]:
    if setting.agents.hamiltonian:
        yield Term(partial(_expand, setting), Part.MOTION)


def _expand(setting: Setting, at: Point, need: Need) -> Expansion:
    hamiltonian, is_quadratic = setting.agents.hamiltonian, setting.agents.traits.quadratic
    assert hamiltonian
    is_central = setting.patch.problem.lax_friedrichs_speed is not None
    keys = [Variable(Role.UPWIND, k) for k in range(len(setting.patch.directions))]
    slopes = [at[key] for key in keys]
    parts = _central(slopes) if is_central else _upwind(setting, at, slopes, need)
    square = parts[0] * parts[0]
    for part in parts[1:]:
        square += part * part
    smallest = max(SMALLEST_SQUARE, (LEAST_SLOPE * need.secant) ** 2)
    p = np.sqrt(np.maximum(2 * square if is_central else square, smallest))
    wanted = [key for key in need.derivatives(["p"]) if key != ("p", "p") or not is_quadratic]
    # The Jacobian does not need H's own value.
    found = hamiltonian.derivatives({**at, "p": p}, wanted[need.curvature :])
    mobility = found.get(("p",), 0.0) / p
    result = {key: values for key, values in found.items() if "p" not in key}
    result |= {(key,): mobility * part for key, part in zip(keys, parts, strict=True)}
    if not need.curvature:
        return result
    for name in need.seen:
        if np.any(mixed := found.get(("p", name), 0.0)):
            mixed = mixed / p
            result |= {(key, name): mixed * part for key, part in zip(keys, parts, strict=True)}
    for k, key in enumerate(keys):
        if is_central:
            result[key, key], result[keys[k & ~1], keys[k | 1]] = mobility / 4, -mobility / 4
        else:
            # One of two equal neighbours counts as the higher, so that a flat u keeps its links.
            result[key, key] = mobility * (slopes[k] > 0 if k % 2 else slopes[k] >= 0)
    if not is_quadratic:
        excess = found.get(("p", "p"), 0.0) - mobility
        bending = excess / (p**2 + (excess < 0) * need.secant**2)
        bent = [bending * part for part in parts]
        for k, j in combinations_with_replacement(range(len(keys)), 2):
            accumulate(result, (keys[k], keys[j]), bent[k] * parts[j])
    return symmetric(result)


def _central(slopes: list[Array]) -> list[Array]:
    return [(slope - slopes[k ^ 1]) / 4 for k, slope in enumerate(slopes)]


def _upwind(setting: Setting, at: Point, slopes: list[Array], need: Need) -> list[Any]:
    parts = [np.maximum(slope, 0.0) for slope in slopes]
    if need.secant:
        # Symmetry makes neighbours exactly equal. Their link would drop out of the Jacobian just
        # where p**1.5 makes it stiffest, so count the tie as a difference in the last digit.
        last_digit = np.spacing(np.abs(at[VALUE]))
        for k in range(0, len(parts), 2):
            tie = last_digit * setting.differences.links[k].slope
            np.copyto(parts[k], tie, where=slopes[k] == 0)
    return parts
