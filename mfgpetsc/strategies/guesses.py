"""First guesses for Newton."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..base.errors import InputError
from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..linear.step_solver import SweepFailure
from ..problem.common_mistakes import require_arguments
from ..problem.sampling import sampled
from ..runtime.parallel import collectively
from ..scheme.stencil import M, U
from ..scheme.upwind import Regime
from ..solvers.sweeps import Sweeps
from .continuation import EASY_ITERATIONS
from .workspace import Workspace


@contextlib.contextmanager
def _sweeps(run: Workspace, system: System) -> Iterator[Sweeps]:
    """Sweeps that only improve a guess: if they break down, the guess stays as it was."""
    run.release_solvers()
    sweeps = Sweeps(system, run.settings.picard_solver)
    try:
        yield sweeps
    except SweepFailure as failure:
        run.journal.say(f"  could not improve the guess: {failure}")
    sweeps.destroy()


def _uniform(system: System) -> State:
    return system.state(Regime(0.0), 0.0, system.uniform)


def first_guess(run: Workspace, system: System, nu: float) -> State:
    """The paper's U = g and M = m₀, with M lifted off zero if H cannot bear an empty place."""
    guess = system.plain_guess(Regime(nu))
    is_unsafe = system.problem.steep_at_zero and run.settings.fallbacks
    if not is_unsafe and math.isfinite(system.residual_norm(guess)):
        return guess
    m = (guess.values[M] + _uniform(system).values[M]) / 2
    return system.state(guess.regime, system.terminal(system.seen(m, guess.regime)), m)


def given_guess(run: Workspace) -> State | None:
    """The game's own guess, on the target grid."""
    system, guess = run.target, run.problem.game.guess
    if guess is None:
        return None
    with collectively(system.comm):
        require_arguments(guess, "tx", "guess")
        x, times = system.x, system.mesh.times
        u = sampled(lambda t, x: _part(guess(t, x), "u"), x, "guess of u", "number", times[:-1])
        m = sampled(lambda t, x: _part(guess(t, x), "m"), x, "guess of m", "density", times[1:])
    return system.state(run.regime, u, m)


def _part(guess: Any, name: str) -> Any:
    if not isinstance(guess, Mapping) or name not in guess:
        raise InputError('The guess must return a dict with the keys "u" and "m".')
    return guess[name]


def uncoupled_guess(run: Workspace, system: System, nu: float) -> State:
    """The solution when agents take the density to be uniform, which two sweeps find."""
    guess = _uniform(system).at(Regime(nu, strength=0.0))
    if not system.mesh.stationary:
        with _sweeps(run, system) as sweeps:
            u = sweeps.best_response(guess.regime, guess.values[M])
            guess = system.state(guess.regime, u, sweeps.flow(guess.regime, u, guess.values[M]))
    return guess


def refined_guess(run: Workspace, source: Source, system: System) -> State:
    """Interpolate, and then solve HJB against that density: interpolated U is poor at kinks."""
    guess = interpolated(source, system)
    if source.mesh != system.mesh and not system.mesh.stationary:
        with _sweeps(run, system) as sweeps:
            u, m = guess.values
            guess.values[U] = sweeps.best_response(guess.regime, m, u, updates=_hjb_updates(run))
    return guess


def _hjb_updates(run: Workspace) -> int:
    """One update a step mends the kinks of an easy game. A hard one repays a better guess."""
    rows = [attempt.row for attempt in run.journal.attempts]
    last = run.journal.latest
    is_easy = last and last.iterations <= EASY_ITERATIONS and all(row["converged"] for row in rows)
    return 1 if is_easy and not run.problem.game.couplings else 3
