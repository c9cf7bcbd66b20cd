"""When a solve has converged, and when Newton's method should give up.

The residual must be below the tolerance. That alone would not do: in metres and seconds every term
can lie below 1e-6, and then any guess has a small residual. So each equation's residual must also
be small beside its own scale, which changes with the units as the residual does:

    HJB: (the spread of U in space) × rate        Fokker-Planck: (the largest M) × rate

The rate is one over the horizon, or in a stationary game one over its own time.
On the way to the solution, the added viscosity counts too.
A constant in U changes neither scale.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array, largest
from ..grid.system import Slab, State
from ..runtime.parallel import global_largest
from ..scheme.equations import Equations
from ..scheme.stencil import is_local
from .outcome import Outcome, Rule, since_best

# An equation whose scale is this or more is held to the tolerance as given.
ORDINARY = 0.1
# Beside its equation's scale, a residual above this is wrong even if rounding could explain it.
HIGHEST_FLOOR = 1e-2
# A residual often rises on the way to a solution, but not by this much.
HOPELESS_GROWTH = 1e8
# An update of this relative size may be no more than rounding, if U holds a large constant.
NEGLIGIBLE_UPDATE = 1e-7


def spreads(state: State) -> Array:
    """For each population, the range of U in space, at the node where it is widest."""
    system = state.system
    u = state.u.reshape(*state.u.shape[:2], -1, order="F")
    free = True if system.free.all() else system.free.ravel(order="F")
    ends = np.array(
        [u.max(axis=2, where=free, initial=-np.inf), -u.min(axis=2, where=free, initial=np.inf)]
    )
    return np.nan_to_num(np.max(system.comm.allgather(ends), axis=0).sum(axis=0).max(axis=1))


def scales(state: State) -> Array:
    """The scale of each equation, in the order of `System.sizes`."""
    system = state.system
    spread = spreads(state)
    usual = np.array([agents.scales.value for agents in system.problem.populations])
    # A U that should be flat has no spread, and one with a vast penalty has too much.
    values = np.clip(spread, (1e-3 if system.mesh.stationary else 1e-6) * usual, 100 * usual)
    densities = global_largest(system.comm, np.array([largest(m) for m in state.m]), each=True)
    densities = np.maximum(densities, 1e-6 * densities.max())
    fields = (np.array([values, densities]) * state.rates).ravel(order="F")
    if not system.scalars:
        return fields
    sizes = np.abs(state.scalars).max(axis=1)
    for (number, index), weights in system.weights.items():
        sizes[number] += (
            system.integral(np.abs(state.values[index] * weights)).max() / system.mesh.cell_volume
        )
    # A scalar may be zero by symmetry.
    sizes += 1e-3 * np.array([scalar.size for scalar in system.scalars])
    slopes = np.nan_to_num(np.abs(system.closing_terms(state)[1]).max(axis=0))
    return np.append(fields, np.where(slopes.any(axis=1), slopes @ sizes, sizes))


def bounds(state: State, tolerance: float) -> Array:
    """What each equation's residual may be."""
    return tolerance * np.minimum(scales(state) / ORDINARY, 1.0)


def is_converged(state: State, sizes: Array, tolerance: float) -> bool:
    if not sizes.max() < tolerance or not (sizes <= bounds(state, tolerance)).all():
        return False
    # On the way the moments are unknowns of their own. In the answer they are those of M.
    return not state.system.problem.moments or state.system.residual_norm(state) < tolerance


def is_at_rounding_floor(state: State, tolerance: float) -> bool:
    """Whether each residual is within its bound, or no more than rounding the unknowns causes."""
    system = state.system
    scale = scales(state)
    sensitivity = np.append(np.zeros(system.shape[0]), 1e3 * scale[system.shape[0] :])

    def measure(slab: Slab, equations: Equations) -> None:
        sizes = np.abs(state.values[slab.owned])
        sums: list[Any] = [0.0] * system.shape[0]
        for entry, values in equations.linearised(
            system.time_boundary(slab), simplified=True
        ).items():
            if is_local(entry):
                sums[entry.row] = sums[entry.row] + np.abs(values) * sizes[entry.column]
            elif isinstance(entry.row, int) and entry.column in system.numbers:
                scalar = system.per_node(np.abs(state.named[entry.column]))
                sums[entry.row] = sums[entry.row] + np.abs(values) * scalar
        for row, values in enumerate(sums):
            sensitivity[row] = max(sensitivity[row], largest(np.asarray(values)))

    system.each_slab(state, measure, system.jacobian_need)
    floors = 8 * sys.float_info.epsilon * global_largest(system.comm, sensitivity, each=True)
    shares = system.mesh.time.shares
    floors = np.minimum(floors / (1.0 if shares is None else shares.min()), HIGHEST_FLOOR * scale)
    sizes = system.sizes(system.residual(system.with_moments(state)), state.regime.penalty_divisor)
    return bool((sizes <= np.maximum(floors, bounds(state, tolerance))).all())


@dataclass(frozen=True)
class Goal:
    """Stop below this residual, or, on the way to another solve, after so small an update.

    Give up after `patience` updates with no new best residual; 0 never does.
    With `holds_prices`, the prices keep their values and their markets need not clear.
    """

    residual: float
    update: float
    max_iterations: int
    patience: int
    holds_prices: bool = False

    def rule_met(self, outcome: Outcome, state: State, sizes: Array, update: float) -> Rule:
        """The rule that these residuals meet after an update of this relative size."""
        if self.holds_prices:
            is_small = (sizes <= bounds(state, self.residual)).all()
            return Rule.UPDATE if is_small or update < self.update else Rule.NONE
        if is_converged(state, sizes, self.residual):
            return Rule.RESIDUAL
        is_stuck = (
            update < NEGLIGIBLE_UPDATE and outcome.residual > outcome.iterates[-2].residual / 2
        )
        if is_stuck and is_at_rounding_floor(state, self.residual):
            return Rule.ROUNDING
        return Rule.UPDATE if update < self.update else Rule.NONE

    def reason_to_give_up(self, outcome: Outcome, *, is_advancing: bool = False) -> str:
        """A solve that `is_advancing` has not stalled, whatever its residuals do."""
        first, *later = (iterate.residual for iterate in outcome.iterates)
        shrunk = outcome.residual / HOPELESS_GROWTH
        if shrunk > first and shrunk > scales(outcome.state).max():
            return "the residual blew up"
        is_idle = 0 < self.patience <= since_best(later)
        return "stalled" if is_idle and not is_advancing else ""
