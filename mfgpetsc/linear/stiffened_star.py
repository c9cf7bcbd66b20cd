"""A closer star for multigrid to hold in the place of a Jacobian of order 2.

The second-order differences agree with those of order 1 on smooth vectors, and are up to twice as
large on rough ones. The Fokker-Planck rows take U through two such differences. A star from the
middle of that range leaves GMRES less to do than one from its end.
"""

from __future__ import annotations

from copy import copy

from ..base.tuning import TUNING
from ..scheme.equations import Equations, Hamiltonian
from ..scheme.variables import Role, Variable


def stiffened(equations: Equations) -> Equations:
    """The same equations with larger upwind speeds and curvatures, to be linearised as a star."""
    first, *others = equations.patch.problem.populations
    # It costs iterations where crowds meet, or where a jump answers to the density ahead.
    looks_ahead = any(first.traits.densities_in_speed) or first.traits.jamming_mobilities
    if others or looks_ahead or not equations.correction:
        return equations
    result = copy(equations)
    result.hamiltonians = [_stiffened(h, equations.correction) for h in equations.hamiltonians]
    return result


def _stiffened(h: Hamiltonian, correction: float) -> Hamiltonian:
    result = copy(h)
    result.expansion = dict(h.expansion)
    for j in range(len(h.at.patch.directions)):
        jump = Variable(Role.UPWIND, j)
        for key, gain in zip([(jump,), (jump, jump)], TUNING.star_gains, strict=True):
            if key in h.expansion:
                result.expansion[key] = h.expansion[key] * (1 + correction * (gain - 1))
    return result
