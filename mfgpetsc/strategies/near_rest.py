"""Start on the game's own grid when its data all but solve it, as after a shock to an economy.

A coarser grid would blur such data by more than the shock moves them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.tuning import TUNING
from ..grid.system import State
from ..scheme.stencil import ALL_M, ALL_U
from ..solvers.stopping import spreads
from .continuation import Leg
from .guesses import first_regime
from .workspace import Workspace


def state_at_rest(run: Workspace) -> State | None:
    """U = g and M = m₀ at all times, if the game has prices in time and that is near a solution."""
    problem = run.problem
    system = run.target
    mesh = system.mesh
    if not (problem.excess and mesh.horizon and mesh.order == 1) or problem.has_stiff_end:
        return None
    state = system.with_integrals(system.plain_guess(first_regime(system, problem.nu)))
    rows = np.abs(system.residual(state).rows) * system.free / mesh.inverse_dt
    # Over the horizon, the residuals would add this to the cost, and would move this mass.
    cost = system.integral(rows[ALL_U] * state.m).sum()
    moved = system.integral(rows[ALL_M]).sum()
    is_near = cost < TUNING.near_rest * (spreads(state) @ system.masses)
    return state if is_near and moved < TUNING.near_rest * system.mass else None


def from_rest(grid_leg: Leg, state: State) -> Leg:
    return replace(grid_leg, predictor=lambda *_: state, remedies={})
