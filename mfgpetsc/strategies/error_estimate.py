"""Estimate how far a solution is from that of the differential equations.

At order 1, by defect correction. The solution leaves a defect in the second-order equations in
space, and another in the equations centred in time. One loose linear solve with the Jacobian in
hand turns each defect into the change that it would cause. That change is what the error would be
if it were already proportional to the mesh width, which on usual grids it is not yet; hence SAFETY.

At order 2, by Richardson's rule from the solutions with half the cells and with half the steps.
That serves at order 1 too if speeds leap, for which no equations of second order exist.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.partition import fits
from ..grid.system import Residual, State, System
from ..grid.transfer import as_source, interpolated
from ..problem.box import CONSTRAINT, Exit, has_side
from ..problem.problem import Problem
from ..runtime.parallel import collectively
from ..solvers.costs import social_costs_by_duality
from ..solvers.stopping import Goal, spreads
from .ladder import compared_meshes
from .step_placement import Placement
from .workspace import Workspace

SAFETY = 1.8
# Errors of opposite sign cancel only in part, since neither is known exactly.
UNCANCELLED = 0.3
ACCURACY, MAX_ITERATIONS = 0.1, 30
# No preconditioner includes a convolution, so a loose stationary solve skips its slow modes.
NONLOCAL_STATIONARY_ACCURACY = 1e-3
# Beyond this change of the density, the grid does not yet resolve the solution.
LARGEST_TRUSTED = 0.5
TOO_COARSE = "the grid is too coarse for this solution"


@dataclass(frozen=True)
class Estimate:
    """The errors that the cells and that the steps cause: signed for the cost, and for the final
    density in the relative 1-norm. `doubt` says why the figures cannot be trusted, if they cannot.

    cost_error_floor: the least error reported, since errors of opposite sign can cancel by chance.
    """

    cost: tuple[float, float] = (math.nan, math.nan)
    density: tuple[float, float] = (math.nan, math.nan)
    doubt: str = ""
    cost_error_floor: float = 0.0

    @property
    def cost_error(self) -> float:
        return max(abs(sum(self.cost)), UNCANCELLED * self.bound, self.cost_error_floor)

    @property
    def bound(self) -> float:
        """The cost's error if its two parts should not cancel."""
        return max(sum(map(abs, self.cost)), self.cost_error_floor)

    @property
    def density_error(self) -> float:
        return math.hypot(*self.density)


def estimated(run: Workspace, state: State, coarser: Sequence[State] = ()) -> Estimate:
    """`coarser` has the solutions on the compared meshes, if the route has found them.

    It never raises for what the user's functions do at points that the solve did not need.
    """
    has_defects = state.system.mesh.order == 1 and not run.problem.has_leaping_speeds
    try:
        with run.journal.phase("Estimate"), np.errstate(all="ignore"):
            estimate = (
                _by_defects(run, state) if has_defects else _by_comparison(run, state, coarser)
            )
    except Exception as error:
        if state.system.comm.size > 1 and not hasattr(error, "raised_on_all_ranks"):
            raise
        return Estimate(doubt=f"the game's functions fail between the grid points ({error})")
    return estimate if estimate.doubt else judged(estimate)


def judged(estimate: Estimate) -> Estimate:
    if not math.isfinite(estimate.cost_error + estimate.density_error):
        return Estimate(doubt="the game's functions are not finite between the grid points")
    if estimate.density_error > LARGEST_TRUSTED:
        return replace(estimate, doubt=TOO_COARSE)
    return estimate


def cost_of(state: State) -> float:
    return float(social_costs_by_duality(state).sum())


def _relative(system: System, change: Array, m: Array) -> float:
    """As a share of the crowd, those who have left included: a room may end all but empty."""
    mass = max(system.integral(m).sum(), 0.0 if system.mesh.stationary else system.mass)
    return float(system.integral(np.abs(change)).sum() / (mass or 1.0))


def _by_defects(run: Workspace, state: State) -> Estimate:
    system = state.system
    mesh = system.mesh
    finer = replace(mesh, order=2)
    if not fits(finer.shape, run.ranks, finer.halo):
        return Estimate(doubt="a rank has fewer than four points along an axis")
    godunov = replace(run.problem, lax_friedrichs_speed=None)
    linearisation = run.linearised_at(state)
    wider = System(godunov, finer, run.ranks, system.comm)
    cost = cost_of(state)
    costs = [0.0, 0.0]
    densities = [0.0, 0.0]
    accuracy = NONLOCAL_STATIONARY_ACCURACY if mesh.stationary and system.convolutions else ACCURACY
    cost_error_floor = abs(cost) * _error_of_mass(system) if mesh.stationary else 0.0
    try:
        for part, other in enumerate([wider] if mesh.stationary else [wider, system]):
            defect = (
                _time_defect(run, state) if part else wider.residual(replace(state, system=wider))
            )
            change = linearisation.solve(defect, accuracy, MAX_ITERATIONS)
            del defect
            if change is None:
                return Estimate(doubt="its linear solve did not converge")
            densities[part] = SAFETY * _relative(system, change.m[:, -1], state.m[:, -1])
            if not (mesh.stationary or run.problem.has_target):
                # Errors of u that cancel between places may not do so at the next order.
                cost_error_floor += system.integral(np.abs(change.u[:, 0]) * system.initial).sum()
            # A short step, so that the density stays positive. The cost is linear along it.
            moved = State(
                other,
                state.regime,
                state.values - 1e-3 * change.values,
                state.scalars - 1e-3 * change.scalars,
            )
            resampled = cost_of(replace(state, system=other)) if other is wider else cost
            costs[part] = SAFETY * (cost - resampled - 1e3 * (cost_of(moved) - resampled))
    finally:
        wider.destroy()
    # A prescribed final density cannot show that the grid is too coarse, but the cost can.
    is_cost_unresolved = sum(map(abs, costs)) > max(
        abs(cost), float(spreads(state) @ system.masses)
    )
    doubt = TOO_COARSE if is_cost_unresolved and run.problem.has_stiff_end else ""
    if mesh.horizon and _relative(system, state.m[:, 0] - system.initial, system.initial) > 1:
        doubt = "most of the crowd is displaced within the first step"
    return Estimate(
        (costs[0], costs[1]), (densities[0], densities[1]), doubt, float(cost_error_floor)
    )


def _error_of_mass(system: System) -> float:
    """What summing m₀ over the points does to a stationary cost, relatively. No defect shows it."""
    problem = system.problem
    patch = system.patch
    if any(data.is_fixed_table for data in problem.samplers):
        return 0.0
    spacings = np.reshape([axis.spacing for axis in system.mesh.axes], (-1, *[1] * system.mesh.dim))
    with collectively(system.comm):
        own, left, right = (
            sum(
                a.initial(patch.in_box(system.x + k * spacings / math.sqrt(12)))
                for a in problem.populations
                if not a.mass
            )
            + 0 * system.x[0]
            for k in (0, -1, 1)
        )
    # The cost grows with the mass twice over: there are more agents, and each is more crowded.
    return 2 * abs(float(system.integral((left + right) / 2 - own))) / (system.mass or 1.0)


def _time_defect(run: Workspace, state: State) -> Residual:
    """What changes if each step reads U, M and the data at its middle."""
    system = state.system
    mesh = replace(system.mesh, time=replace(system.mesh.time, centred=True))
    centred = System(run.problem, mesh, run.ranks, system.comm)
    middle = replace(state, system=centred, values=state.values / 2)
    middle.u[:, :-1] += state.u[:, 1:] / 2
    middle.u[:, -1] += system.final_value(state) / 2
    middle.m[:, 1:] += state.m[:, :-1] / 2
    middle.m[:, 0] += system.initial / 2
    try:
        rows, closing = centred.residual(middle, in_time=False)
    finally:
        centred.destroy()
    del middle
    own = system.residual(state, in_time=False)
    rows -= own.rows
    rows *= system.free
    return Residual(rows, closing - own.closing)


def expected_order(problem: Problem) -> float:
    """A cautious guess. Doors, obstacles, constraints and shocks hold a scheme to first order."""
    if problem.mesh.order == 1:
        return 1.0
    for agents in problem.populations:
        has_limit = any(CONSTRAINT in pair for pair in agents.sides) or has_side(agents.sides, Exit)
        if has_limit or any(agents.traits.densities_in_speed) or agents.traits.jamming_mobilities:
            return 1.0
    return 1.0 if problem.obstacle or problem.has_linear_costs else 1.5


def _solved_below(run: Workspace, state: State) -> list[State]:
    """The coarser solutions that `auto` would have had. They stay out of the history."""
    levels = state.system.mesh.times
    found = [state]
    for mesh in reversed(compared_meshes(run)):
        if mesh.horizon:
            mesh = Placement.like(levels, run.discontinuities).on(mesh)
        system = run.system(mesh)
        goal = Goal(run.settings.tol, TUNING.close_update, *TUNING.update_limits)
        outcome = run.newton_for(system).solve(
            interpolated(as_source(found[0]), system), goal, lambda: False
        )
        if not outcome.converged:
            return []
        found.insert(0, outcome.state)
    return found[:-1]


def _by_comparison(run: Workspace, state: State, coarser: Sequence[State]) -> Estimate:
    needed = 1 if state.system.mesh.stationary else 2
    if len(coarser) != needed:
        coarser = _solved_below(run, state)
    if len(coarser) != needed:
        return Estimate(doubt="the game could not be solved with half the cells and steps")
    cells = compared(coarser[-1], state)
    steps = compared(*coarser) if needed == 2 else (0.0, 0.0)
    return Estimate((cells[0], steps[0]), (cells[1], steps[1]))


def compared(coarse: State, fine: State) -> tuple[float, float]:
    """The errors of the finer of two solutions that differ in their cells or in their steps."""
    system = fine.system
    old = coarse.system.mesh
    ratio = max(system.mesh.steps / old.steps, min(np.divide(system.mesh.cells, old.cells)))
    share = 1 / (ratio ** expected_order(system.problem) - 1)
    m = interpolated(as_source(coarse), system).m[:, -1]
    return share * (cost_of(coarse) - cost_of(fine)), share * _relative(
        system, m - fine.m[:, -1], m
    )
