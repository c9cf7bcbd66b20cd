"""Estimate how far a solution is from that of the differential equations, by defect correction.

The solution leaves a defect in each of some better schemes. One loose linear solve with the
Jacobian in hand turns a defect into the change that it would cause, in all that users read.

| Order | Better in space | Better in time |
|---|---|---|
| 1 | the differences of order 2, or twice the points | steps read at their middles |
| 2 | twice the cells, along each axis in turn | twice the steps |

The limiters of order 2 leave an error that finer grids do not reliably halve. So the better schemes
of that order do without them, which is one more defect.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, largest
from ..base.tuning import TUNING
from ..grid.partition import fits
from ..grid.system import Residual, State, System
from ..problem.box import Dirichlet, has_side
from ..runtime.parallel import collectively, global_largest, global_sum
from ..scheme.stencil import ALL_M, ALL_U
from ..solvers.costs import social_costs_by_duality
from ..strategies.workspace import Workspace
from .defects import Defect, less
from .estimate import LARGEST_GAP, LIMITERS, TIME, Estimate, Share
from .space_defects import along_axis, in_space_at_order_1
from .time_defects import centred_in_time, on_halved_steps

# The cost's derivative is measured on this share of a change, so that M stays positive.
SHORT = 1e-3
# A density below this share of its peak is taken for no one.
EMPTY = 1e-9


def estimated(run: Workspace, state: State) -> Estimate:
    """It never raises for what the user's functions do at points that the solve did not need."""
    mesh = state.system.mesh
    if not fits(mesh.shape, run.ranks, replace(mesh, order=2).halo):
        return Estimate(doubt="a rank has fewer than four points along an axis")
    try:
        with run.journal.phase("Estimate"), np.errstate(all="ignore"):
            return _from_defects(run, state)
    except Exception as error:
        if state.system.comm.size > 1 and not hasattr(error, "raised_on_all_ranks"):
            raise
        return Estimate(doubt=f"the game's functions fail between the grid points ({error})")


def _from_defects(run: Workspace, state: State) -> Estimate:
    system = state.system
    if system.mesh.order == 2:
        state = state.changed(limits_fluxes=False)
    linearisation = run.linearised_at(state)
    costs = social_costs_by_duality(state)
    peaks = global_largest(system.comm, np.array([largest(m) for m in state.m]), each=True)
    is_empty = state.m < EMPTY * system.per_population(peaks)
    # The rows of agents who mix are stiff, and hide all others in the residual's norm.
    aim = TUNING.accuracy_where_agents_mix if run.problem.has_linear_costs else 1.0
    shares = []
    for defect in _defects(run, state):
        rows, closing = defect.residual
        rows *= system.free
        # No one pays for an error of u where no one is, and its kinks there would drown the rest.
        np.copyto(rows[ALL_U], 0.0, where=is_empty)
        if not math.isfinite(global_sum(system.comm, rows.sum() + closing.sum())):
            return Estimate(doubt="the game's functions are not finite between the grid points")
        change = linearisation.solve(
            defect.residual, _accuracy(run), TUNING.estimate_iterations, aim
        )
        if change is None:
            return Estimate(doubt="its linear solve did not converge")
        shares.append(_share_of(defect, change, state, costs))
        del defect, rows, change
    least = (
        abs(costs.sum()) * _error_of_mass(system)
        if system.mesh.order == 1 and not system.mesh.stationary
        else 0.0
    )
    estimate = Estimate(shares, least_cost_error=least, is_rough=run.has_leaping_terminal_cost)
    return replace(
        estimate, doubt=_doubt(estimate, state), knows_prices=_knows_prices(estimate, state)
    )


def _defects(run: Workspace, state: State) -> Iterator[Defect]:
    """One at a time, since each is as large as the solution."""
    system = state.system
    if system.mesh.order == 1:
        yield in_space_at_order_1(run, state)
        if not system.mesh.stationary:
            yield centred_in_time(run, state)
        return
    own = system.residual(state)
    # What the solve has left is no error of the grid.
    unlimited = Defect(LIMITERS, Residual(own.rows.copy("F"), own.closing.copy()))
    yield less(unlimited, system.residual(state.changed(limits_fluxes=True)))
    del unlimited
    for axis in range(system.mesh.dim):
        yield less(along_axis(run, state, axis), own)
    if not system.mesh.stationary:
        yield less(on_halved_steps(run, state), own)


def _knows_prices(estimate: Estimate, state: State) -> bool:
    """A crowd within a few cells hardly moves a price until the grid begins to resolve it."""
    errors = estimate.price_errors
    is_rough = any(errors[k] > TUNING.unresolved * largest(state.named[k]) for k in errors)
    return not (is_rough and estimate.density_errors.max() > TUNING.unresolved)


def _accuracy(run: Workspace) -> float:
    mesh = run.problem.mesh
    wanted = [TUNING.estimate_accuracies[mesh.order - 1]]
    if run.settings.accuracy:
        wanted.append(TUNING.correction_accuracy)
    if run.problem.convolutions:
        # Multigrid does not hold them, so a loose solve skips their slow modes.
        tightest, loosest = TUNING.linear_accuracy
        wanted.append(tightest if mesh.stationary else loosest)
    return min(wanted)


def _share_of(defect: Defect, change: State, state: State, costs: Array) -> Share:
    """The better scheme's solution is the state less `change`."""
    system = state.system
    time = system.mesh.time
    gain = defect.gain
    values = change.values * -SHORT
    values += state.values
    moved = replace(state, values=values, scalars=state.scalars - SHORT * change.scalars)
    cost_changes = defect.costs + (social_costs_by_duality(moved) - costs) / SHORT
    del moved, values
    levels = slice(time.order - 1, None, time.order)
    m = state.m[:, levels]
    gaps = np.abs(change.m[:, levels] - defect.growth * m if defect.growth else change.m[:, levels])
    if defect.masses is not None:
        np.minimum(gaps, np.abs(change.m[:, levels] - defect.masses[:, levels]), out=gaps)
    # Those who have left count too, since a room may end all but empty.
    masses = np.maximum(
        system.integral(m).sum(axis=0), 0.0 if system.mesh.stationary else system.mass
    )
    densities = system.integral(gaps).sum(axis=0) / np.where(masses > 0, masses, 1.0)
    prices = {name: -gain * time.step_means(change.named[name]) for name in system.problem.excess}
    by_step = _by_step(defect.residual, state) if (defect.origin, time.order) == (TIME, 2) else None
    spread = gain * _spread(defect, change, state)
    return Share(defect.origin, gain * cost_changes, gain * densities, prices, spread, by_step)


def _spread(defect: Defect, change: State, state: State) -> float:
    """The change of the cost if its parts did not cancel, as they may not at the next order.

    They are those of different places. In transport they are those of setting out and of arriving,
    whose errors of order 1 cancel by rule.
    """
    system = state.system
    mesh = system.mesh
    if system.problem.has_target and (mesh.order, defect.origin) == (1, TIME):
        return float(_by_step(defect.residual, state).sum() / mesh.inverse_dt / 2)
    if system.problem.has_target or mesh.stationary:
        return 0.0
    return float(system.integral(np.abs(change.u[:, 0]) * system.initial).sum())


def _by_step(residual: Residual, state: State) -> Array:
    """The solution itself weighs the rows: M those of HJB, and U those of Fokker-Planck."""
    system = state.system
    sums = [
        system.integral(residual.rows[rows] * weights).sum(axis=0)
        for rows, weights in ((ALL_U, state.m), (ALL_M, state.u))
    ]
    return np.abs(np.reshape(sums, (2, system.mesh.steps, -1)).sum(axis=2)).sum(axis=0)


def _doubt(estimate: Estimate, state: State) -> str:
    """A cost can be known though the density is not, as for a point mass, unless it is local."""
    system = state.system
    is_local = any(agents.traits.sees_densities for agents in system.problem.populations)
    if is_local and estimate.density_errors.max() >= LARGEST_GAP:
        return "the grid is too coarse for this solution"
    has_data = has_side(system.problem.game.box.sides, Dirichlet)
    if has_data and estimate.density_errors.max() > LARGEST_GAP / 2:
        # What entrants pay is a product of slopes there, and without noise it grows without bound.
        return "the grid does not resolve the layer at a Dirichlet side"
    if system.mesh.horizon:
        moved = system.integral(np.abs(state.m[:, 0] - system.initial)).sum()
        if moved > system.mass > 0:
            return "most of the crowd is displaced within the first step"
    return ""


def _error_of_mass(system: System) -> float:
    """What summing m₀ over the points does to the cost, relatively. No defect shows it."""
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
