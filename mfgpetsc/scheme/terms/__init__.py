"""The terms whose sum is the numerical Hamiltonian H̃. Each file here adds some.

A term maps the variables at a point to an expansion: its value, and those derivatives that are
needed. Its derivative in a slope must not be negative, since that is the speed of a jump. The
equations, their Jacobian, the planner's terms and the diagnostics all follow from the sum.
"""

from __future__ import annotations

from . import bounded_controls, demand_and_supply, hamiltonian_of_norm, passive_motion, plain_costs
from .term import Term, TermContext

MODULES = (hamiltonian_of_norm, demand_and_supply, bounded_controls, passive_motion, plain_costs)


def terms_of(context: TermContext) -> list[Term]:
    return [term for module in MODULES for term in module.terms(context)]
