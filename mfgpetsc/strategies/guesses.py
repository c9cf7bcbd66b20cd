"""First guesses for Newton."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, largest
from ..base.tuning import TUNING
from ..checks.traits import STIFF
from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..linear.step_solver import SweepFailure
from ..problem.box import Exit, has_side
from ..runtime.parallel import global_largest
from ..scheme.variables import Regime
from ..solvers.relaxation import relaxed
from ..solvers.stopping import spreads
from ..solvers.sweeps import Sweeps
from .ladder import barely_shows_the_plan
from .stiff_moments import with_fitted_moments
from .workspace import Workspace


def swept(run: Workspace, guess: State, *, is_guess: bool = False) -> State:
    """The best response to a guess, and the flow under it. If sweeps fail, the guess stays."""
    run.release_solvers()
    sweeps = Sweeps(guess.system, run.settings.picard_solver)
    first_order = replace(guess.regime, correction=0.0)
    try:
        better = sweeps.best_response(guess.at(first_order), is_guess=is_guess)
        guess = sweeps.flow(better).at(guess.regime)
    except SweepFailure as failure:
        run.journal.say(f"  could not improve the guess: {failure}")
    sweeps.destroy()
    return guess.system.with_integrals(guess)


def first_regime(system: System, nu: float) -> Regime:
    """A second-order grid is first solved without its corrections, and stiff costs softly."""
    penalty_divisor = max(
        float(f"{agents.traits.end_stiffness / STIFF:.1g}") for agents in system.problem.populations
    )
    correction = 0.0 if system.mesh.order == 2 else 1.0
    return Regime(
        nu,
        correction=correction,
        penalty_divisor=max(penalty_divisor, 1.0),
        smoothing_factor=system.problem.first_smoothing_factor,
    )


def first_guess(run: Workspace, system: System, nu: float) -> State:
    """The paper's U = g and M = m₀, with M lifted off zero if H cannot bear an empty place.

    A stiff end is approached from a uniform density. Agents with controls start from their best
    response, since a flat U may send them to their bounds.
    """
    problem = system.problem
    regime = first_regime(system, nu)
    if problem.has_stiff_end:
        return system.with_integrals(system.plain_guess(regime, system.uniform))
    if problem.moments and run.settings.fallbacks:
        flat = system.state(regime, 0.0, (system.initial[:, None] + system.uniform) / 2)
        if fitted := with_fitted_moments(flat):
            return system.with_integrals(fitted)
    guess = system.plain_guess(regime)
    is_unsafe = problem.steep_at_zero and run.settings.fallbacks
    if is_unsafe or not math.isfinite(system.residual_norm(guess)):
        guess = system.plain_guess(regime, (guess.m + system.uniform) / 2)
    if problem.starts_at_own_viscosity:
        guess = swept(run, guess)
    return system.with_integrals(guess)


def uncoupled_guess(run: Workspace, system: System, regime: Regime) -> State:
    """The solution when agents take the density to be uniform, which two sweeps find."""
    guess = system.state(replace(regime, strength=0.0), 0.0, system.uniform)
    return guess if system.problem.has_target else swept(run, guess)


def tightened_guess(state: State, penalty_divisor: float, value: Array) -> State:
    """Give the final density what this penalty asks for, if U at the horizon keeps its `value`.

    Newton would otherwise try to fill a place that is too empty with a vast change of U.
    """
    system = state.system
    guess = replace(
        state,
        regime=replace(state.regime, penalty_divisor=penalty_divisor),
        values=state.values.copy("F"),
    )
    for k, agents in enumerate(system.problem.populations):
        if agents.target:
            penalty = value[k] - agents.barrier(system.targets[k])
            asked = system.targets[k] + penalty * (penalty_divisor / agents.target_stiffness)
            if penalty_divisor < state.regime.penalty_divisor:
                # A stiffer penalty only brings M nearer. More comes from a front of U on its way.
                np.minimum(asked, np.maximum(state.m[k, -1], system.targets[k]), out=asked)
            np.maximum(asked, state.m[k, -1] / 100, out=guess.m[k, -1], where=system.free)
    return guess


def refined_guess(run: Workspace, source: Source, system: System) -> State:
    """Interpolate, and then relax HJB against that density: interpolated U is poor at kinks."""
    problem = system.problem
    mesh = system.mesh
    keeps_order = source.mesh.order == mesh.order
    correction = source.regime.correction if keeps_order else first_regime(system, 0.0).correction
    costs = source.regime if source.mesh == mesh else first_regime(system, 0.0)
    penalty_divisor = costs.penalty_divisor
    regime = replace(
        source.regime,
        correction=correction,
        penalty_divisor=penalty_divisor,
        smoothing_factor=costs.smoothing_factor,
    )
    guess = interpolated(source, system, regime)
    if problem.has_target and source.mesh != mesh:
        guess = tightened_guess(guess, penalty_divisor, guess.u[:, -1])
    if source.mesh != mesh and (fitted := with_fitted_moments(guess)):
        return system.with_integrals(fitted)
    # HJB alone knows nothing of a planner's charges.
    if problem.charged:
        return system.with_integrals(guess)
    # Relaxation cannot bear a stiff terminal cost.
    if problem.has_stiff_end:
        has_fronts = problem.obstacle or problem.empties_a_place
        is_new = source.mesh != mesh and not (mesh.order == 2 and correction)
        return _with_solved_value(run, guess) if has_fronts and is_new else guess
    is_finer = source.mesh.cells != mesh.cells or source.mesh.steps < mesh.steps
    may_sweep = is_finer and not (mesh.stationary or (mesh.order == 2 and correction))
    if may_sweep and barely_shows_the_plan(run, source.mesh.cells):
        # In a maze, U leaps across every wall, and changes fast just before the horizon.
        return _with_solved_value(run, guess)
    return _with_mended_value(run, guess) if source.mesh.cells != mesh.cells else guess


def _with_mended_value(run: Workspace, guess: State) -> State:
    """Relax HJB. Solve it if that is not enough."""
    if guess.system.mesh.stationary:
        return relaxed(guess, TUNING.relaxations)
    guess = relaxed(guess, TUNING.relaxations - 1)
    better = relaxed(guess, 1)
    changes = np.array([largest(new - old) for new, old in zip(better.u, guess.u, strict=True)])
    changes = global_largest(guess.system.comm, changes, each=True)
    has_doors = any(has_side(agents.sides, Exit) for agents in run.problem.populations)
    rough = TUNING.rough_beside_walls if has_doors or run.problem.obstacle else TUNING.rough_value
    is_rough = (changes > rough * spreads(better)).any()
    return _with_solved_value(run, better) if is_rough else better


def _with_solved_value(run: Workspace, guess: State) -> State:
    """Solve HJB against the guess's density, step by step. If that fails, the guess stays.

    With little noise, U has fronts beside doors and walls. Newton's method on all of space-time
    would move them by a cell an update, and meanwhile send the crowd astray.
    """
    system = guess.system
    run.release_solvers()
    sweeps = Sweeps(system, run.settings.picard_solver)
    tolerance = TUNING.close_update * spreads(guess).max() * system.mesh.inverse_dt
    try:
        first_order = guess.changed(correction=0.0)
        better = sweeps.best_response(first_order, is_guess=True, tolerance=tolerance)
        guess = better.at(guess.regime)
    except SweepFailure as failure:
        run.journal.say(f"  could not improve the guess: {failure}")
    sweeps.destroy()
    return guess
