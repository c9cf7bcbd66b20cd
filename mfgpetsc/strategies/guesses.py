"""First guesses for Newton."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..linear.step_solver import SweepFailure
from ..problem.common_mistakes import require_arguments
from ..problem.sampling import sampled
from ..runtime.parallel import collectively
from ..scheme.variables import Regime
from ..solvers.relaxation import relaxed
from ..solvers.sweeps import Sweeps
from .workspace import Workspace

RELAXATIONS = 2


def swept(run: Workspace, guess: State, *, is_guess: bool = False) -> State:
    """The best response to a guess, and the flow under it. If sweeps fail, the guess stays."""
    run.release_solvers()
    sweeps, first_order = (
        Sweeps(guess.system, run.settings.picard_solver),
        replace(guess.regime, blend=0.0),
    )
    try:
        better = sweeps.best_response(guess.at(first_order), is_guess=is_guess)
        guess = sweeps.flow(better).at(guess.regime)
    except SweepFailure as failure:
        run.journal.say(f"  could not improve the guess: {failure}")
    sweeps.destroy()
    return guess.system.with_integrals(guess)


def first_regime(system: System, nu: float) -> Regime:
    """A second-order grid is first solved without its corrections."""
    return Regime(nu, blend=0.0 if system.mesh.order == 2 else 1.0)


def first_guess(run: Workspace, system: System, nu: float) -> State:
    """The paper's U = g and M = m₀, with M lifted off zero if H cannot bear an empty place.

    A target is approached from a uniform density. Agents with controls start from their best
    response, since a flat U may send them to their bounds.
    """
    problem, regime = system.problem, first_regime(system, nu)
    if problem.has_target:
        return system.with_integrals(system.plain_guess(regime, system.uniform))
    guess = system.plain_guess(regime)
    is_unsafe = problem.steep_at_zero and run.settings.fallbacks
    if is_unsafe or not math.isfinite(system.residual_norm(guess)):
        guess = system.plain_guess(regime, (guess.m + system.uniform) / 2)
    if problem.starts_at_own_viscosity:
        guess = swept(run, guess)
    return system.with_integrals(guess)


def given_guess(run: Workspace, system: System) -> State | None:
    """The game's own guess, at the target viscosity."""
    guess, time = run.problem.game.guess, system.mesh.time
    if guess is None:
        return None

    def part(population: str, name: str, t: Any, x: Any) -> Any:
        found: Any = guess(t, x)
        found = found.get(population) if population and isinstance(found, Mapping) else found
        if not isinstance(found, Mapping) or name not in found:
            each = " under the name of each population" * bool(population)
            raise InputError(f'The guess must return a dict with the keys "u" and "m"{each}.')
        return found[name]

    def field(name: str, kind: Any, times: Any) -> Any:
        parts = (partial(part, agents.name, name) for agents in run.problem.populations)
        return np.array([sampled(f, system.x, f"guess of {name}", kind, times) for f in parts])

    with collectively(system.comm):
        require_arguments(guess, "tx", "guess")
        u, m = field("u", "number", time.value_times), field("m", "density", time.density_times)
    return system.with_integrals(system.state(first_regime(system, run.regime.nu), u, m))


def uncoupled_guess(run: Workspace, system: System, regime: Regime) -> State:
    """The solution when agents take the density to be uniform, which two sweeps find."""
    guess = system.state(replace(regime, strength=0.0), 0.0, system.uniform)
    return guess if system.problem.has_target else swept(run, guess)


def refined_guess(run: Workspace, source: Source, system: System) -> State:
    """Interpolate, and then relax HJB against that density: interpolated U is poor at kinks."""
    problem, mesh = system.problem, system.mesh
    # From a coarser grid, Newton finds order 2 only by way of order 1.
    keeps_order = (source.mesh.order, source.mesh.cells) == (mesh.order, mesh.cells)
    blend = source.regime.blend if keeps_order else first_regime(system, 0.0).blend
    guess = interpolated(source, system, replace(source.regime, blend=blend))
    # Relaxation knows nothing of a planner's charges, and cannot bear a stiff terminal cost.
    if source.mesh.cells != mesh.cells and not (problem.planner or problem.has_stiff_end):
        return relaxed(guess, RELAXATIONS)
    return system.with_integrals(guess) if problem.planner else guess
