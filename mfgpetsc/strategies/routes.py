"""Send a run down the route that -mfg_method names."""

from __future__ import annotations

from dataclasses import dataclass

from ..grid.system import State
from ..grid.transfer import Source
from .guesses import given_guess, refined_guess
from .hybrid import hybrid_route, newton_phase, picard_route
from .refinement import auto_route
from .run import Run
from .viscosity import newton_route


@dataclass(frozen=True)
class Start:
    """An earlier state to go on from.

    is_solution: it solves this very game on its own mesh, at its own viscosity.
    theta: the damping with which Picard found it; None if Newton did.
    """

    source: Source
    is_solution: bool = False
    theta: float | None = None


def _from_given_guess(run: Run) -> State | None:
    guess = None if run.settings.nu_schedule else given_guess(run)
    if guess is None:
        return None
    with run.phase("Newton"):
        outcome = run.newton(guess)
    if outcome.converged:
        return outcome.state
    run.journal.say("  falling back to continuation, without the game's guess")
    return None


def find_equilibrium(run: Run, start: Start | None) -> State:
    """The solution on the target grid at the target viscosity. Raises `Stopped` otherwise."""
    method, source = run.settings.method, start.source if start else None
    is_solution = start is not None and start.is_solution
    if not start and method in ("auto", "newton") and (state := _from_given_guess(run)):
        return state
    if method == "auto":
        return auto_route(run, source, is_solution=is_solution)
    state = refined_guess(run, source, run.target) if source else None
    is_solution = is_solution and source is not None and source.mesh == run.target.mesh
    if state and is_solution:
        run.adopt(state)
    if method == "newton":
        with run.phase("Newton"):
            return newton_route(run, state, is_solution=is_solution)
    if method == "hybrid" and start and start.theta is None:
        return newton_phase(run, state, is_solution=is_solution)
    theta = min(run.settings.theta, (start and start.theta) or 1.0)
    route = picard_route if method == "picard" else hybrid_route
    return route(run, state, theta, is_solution=is_solution)
