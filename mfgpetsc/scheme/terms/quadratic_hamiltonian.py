"""A quadratic H in Godunov's scheme, as the compiled loops take it.

Its speeds are μ max(dₖ, 0), with a mobility μ that does not depend on the slopes. The loops form
those and their curvatures, so this is what is left of the term in hamiltonian_of_norm.py.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...problem.functions import Differentiable
from ..point import Point
from ..variables import Expansion, Need, Role, Variable, symmetric
from .term import QuadraticForm, TermContext

# Keeps qₖ/p and H_p/p finite where the gradient vanishes; H does not notice it.
SMALLEST_SLOPE = 1e-30


def mobility_of(context: TermContext) -> QuadraticForm | None:
    """None unless H is quadratic and the scheme is Godunov's."""
    agents = context.agents
    is_upwind = context.patch.problem.lax_friedrichs_speed is None
    if agents.hamiltonian and agents.traits.quadratic and is_upwind:
        return partial(_mobility, agents.hamiltonian)
    return None


def _mobility(
    hamiltonian: Differentiable, at: Point, need: Need, p: Array
) -> tuple[Any, Expansion]:
    wanted = [key for key in need.derivatives(["p"]) if key != ("p", "p")]
    # The Jacobian does not need H's own value.
    found = hamiltonian.derivatives({**at, "p": p}, wanted[need.curvature :])
    rest = {key: values for key, values in found.items() if "p" not in key}
    jumps = [Variable(Role.UPWIND, j) for j in range(len(at.patch.directions))]
    for name in need.responses:
        if np.any(mixed := found.get(("p", name), 0.0)):
            mixed = mixed / p
            rest |= {(jump, name): mixed * np.maximum(at[jump], 0.0) for jump in jumps}
    return found.get(("p",), 0.0) / p, symmetric(rest)
