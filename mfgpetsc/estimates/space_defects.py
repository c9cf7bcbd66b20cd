"""The defects of a solution in schemes that are better in space.

They all take the cells' means of data that leap, and have their cells fitted to the edges in those.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..grid.conserved_masses import conserved_masses, with_conserved_masses
from ..grid.cubic_transfer import CubicTransfer
from ..grid.system import State, System
from ..problem.box import CONSTRAINT
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..problem.sampling import Table, sampler
from ..problem.staircase import fitted_cells
from ..runtime.parallel import collectively
from ..scheme.scalars import stationary_keys
from ..solvers.costs import social_costs_by_duality
from ..strategies.guesses import tightened_guess
from ..strategies.workspace import Workspace
from .defects import Defect, system_on

# The factor of cells on which a resampled plan is drawn again, to show what its staircase costs.
OTHER_STAIRCASE = 1.4


def in_space_at_order_1(run: Workspace, state: State) -> Defect:
    """Order 2 is the cheaper to compare with, but has no differences for speeds that leap.

    Nor does it serve a stationary game, whose cost is often the more accurate at order 1.
    """
    problem = run.problem
    mesh = state.system.mesh
    if not (mesh.stationary or problem.leaping_axes):
        factor = OTHER_STAIRCASE if _has_resampled_plan(problem) else 1.0
        return _on_other_cells(run, state, _all_fitted(run, factor), order=2)
    # Twice the points will do. A gain above 2 would magnify the error of edges, which fitting ends.
    factor = 2 ** (1 / mesh.dim)
    cells = _all_fitted(run, factor)
    if cells != [math.ceil(factor * count) for count in mesh.cells]:
        cells = _all_fitted(run, 2)
    kept = float(np.divide(mesh.cells, cells).mean())
    return replace(_on_other_cells(run, state, cells, order=1), gain=1 / (1 - kept))


def along_axis(run: Workspace, state: State, axis: int) -> Defect:
    """At order 2. Speeds that leap are of first order even there."""
    cells = [*state.system.mesh.cells]
    cells[axis] = _fitted(run, axis, 2 * cells[axis])
    found = _on_other_cells(run, state, cells, order=2)
    return replace(found, origin=(axis,), gain=2.0 if axis in run.problem.leaping_axes else 1.0)


def _fitted(run: Workspace, axis: int, fewest: int) -> int:
    with collectively(run.journal.comm):
        return fitted_cells(run.problem, axis, fewest)


def _all_fitted(run: Workspace, factor: float) -> list[int]:
    cells = run.problem.mesh.cells
    return [_fitted(run, axis, math.ceil(factor * count)) for axis, count in enumerate(cells)]


def _has_resampled_plan(problem: Problem) -> bool:
    """Its mask on the game's own grid does not show where the walls truly are."""
    return isinstance(problem.obstacle, Table) and not problem.obstacle.is_fixed_table


def _on_other_cells(run: Workspace, state: State, cells: Sequence[int], order: int) -> Defect:
    """With the differences of this order in space, and the cells' means of data that leap."""
    system = state.system
    problem = run.problem
    mesh = Mesh.of(problem.game.box, cells, 1, None, order)
    mesh = replace(mesh, time=system.mesh.time, is_for_estimate=True)
    changes: dict[str, Any] = {}
    if problem.lax_friedrichs_speed and order == 2:
        changes["lax_friedrichs_speed"] = None
    plan: Any = problem.game.box.obstacle
    if _has_resampled_plan(problem):
        with collectively(system.comm):
            changes["obstacle"] = sampler(plan, mesh, "obstacle mask", "mask")
    with system_on(run, mesh, **changes) as other:
        transfer = CubicTransfer(system, other)
        there = transfer.carried(state)
        kept = 1.0
        if system.mesh.stationary and _has_masses_beyond_equations(system):
            mass = other.integral(there.m).sum()
            there = with_conserved_masses(there)
            kept = other.integral(there.m).sum() / (mass or 1.0)
        if problem.has_target:
            value = _carried_value(transfer, state)
            there = tightened_guess(there, state.regime.penalty_divisor, value)
        residual = transfer.carried_back(other.residual(there))
        costs = social_costs_by_duality(there) - social_costs_by_duality(state)
        masses = None
        if any(CONSTRAINT in pair for pair in problem.game.box.sides):
            masses = transfer.summed_back(np.asfortranarray(there.m)) - state.m
    return Defect(tuple(range(mesh.dim)), residual, costs, growth=kept - 1, masses=masses)


def _has_masses_beyond_equations(system: System) -> bool:
    """Whether it conserves more masses than those of whole groups, which closing equations fix."""
    problem = system.problem
    fixed = sum(bool(stationary_keys(problem, group[0])[1]) for group in problem.groups)
    return len(conserved_masses(system).due) > fixed


def _carried_value(transfer: CubicTransfer, state: State) -> Array:
    """The terminal cost that enforces a target, on the other system."""
    final = state.copy()
    final.u[:, -1] = state.system.terminal(state)
    return transfer.carried(final).u[:, -1]
