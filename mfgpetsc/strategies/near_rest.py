"""Start on the game's own grid when its data all but solve it, as after a shock to an economy.

A coarser grid would blur such data by more than the shock moves them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.tuning import TUNING
from ..grid.system import State, System
from ..problem.problem import Problem
from ..scheme.stencil import ALL_M, ALL_U
from ..solvers.stopping import spreads
from .continuation import Leg
from .guesses import first_regime
from .workspace import Workspace


def _at_rest(system: System) -> State:
    """U = g and M = m₀ at all times."""
    regime = replace(first_regime(system, system.problem.nu), correction=1.0)
    return system.with_integrals(system.plain_guess(regime))


def is_near_rest(system: System) -> bool:
    problem = system.problem
    mesh = system.mesh
    if mesh.stationary or problem.has_stiff_end or not (problem.excess or _has_tables(problem)):
        return False
    state = _at_rest(system)
    rows = np.abs(system.residual(state).rows) * system.free / mesh.inverse_dt
    # Over the horizon, the residuals would add this to the cost, and would move this mass.
    cost = system.integral(rows[ALL_U] * state.m).sum()
    moved = system.integral(rows[ALL_M]).sum()
    is_near = cost < TUNING.near_rest * (spreads(state) @ system.masses)
    return bool(is_near and moved < TUNING.near_rest * system.mass)


def _has_tables(problem: Problem) -> bool:
    """Whether m₀ and g are arrays, as those of another solution are."""
    ends = [(agents.initial, agents.terminal.value.function) for agents in problem.populations]
    return all(getattr(data, "is_fixed_table", False) for pair in ends for data in pair)


def from_rest(run: Workspace, grid_leg: Leg) -> Leg:
    """The same leg, started from rest. If that fails, the usual route is the remedy."""
    return replace(
        grid_leg,
        predictor=lambda position, mesh: _at_rest(run.system(position.place_steps(mesh))),
        remedies={},
    )
