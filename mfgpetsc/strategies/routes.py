"""Send a run down the route that -mfg_method names."""

from __future__ import annotations

from ..grid.system import State
from .guesses import given_guess
from .hybrid import hybrid_route, newton_phase, picard_route
from .refinement import auto_route
from .start import Start
from .viscosity import newton_route
from .workspace import Workspace


def _from_given_guess(run: Workspace) -> State | None:
    guess = None if run.settings.nu_schedule else given_guess(run)
    if guess is None:
        return None
    with run.phase("Newton"):
        outcome = run.newton(guess)
    if outcome.converged:
        return outcome.state
    run.journal.say("  falling back to continuation, without the game's guess")
    return None


def find_equilibrium(run: Workspace, start: Start | None) -> State:
    """The solution on the target grid at the target viscosity. Raises `Stopped` otherwise."""
    method = run.settings.method
    if not start and method in ("auto", "newton") and (state := _from_given_guess(run)):
        return state
    if method == "auto":
        return auto_route(run, start)
    state, is_solution = start.on(run.target, run) if start else (None, False)
    if method == "newton":
        with run.phase("Newton"):
            return newton_route(run, state, is_solution=is_solution)
    if method == "hybrid" and start and start.theta is None:
        return newton_phase(run, state, is_solution=is_solution)
    theta = min(run.settings.theta, (start and start.theta) or 1.0)
    route = picard_route if method == "picard" else hybrid_route
    return route(run, state, theta, is_solution=is_solution)
