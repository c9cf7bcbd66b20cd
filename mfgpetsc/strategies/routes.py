"""Send a run down the route that -mfg_method names."""

from __future__ import annotations

import numpy as np

from ..grid.system import State
from ..grid.transfer import as_source
from ..options.settings import Method
from .guesses import given_guess, swept
from .hybrid import hybrid_route, newton_phase, picard_route
from .refinement import auto_route, placed_steps
from .start import Start
from .step_placement import Placement
from .viscosity import newton_route
from .workspace import Workspace

# A solution whose density differs from the guess's by this share is another one than was meant.
FAR_FROM_GUESS = 0.3
GUESS_SWEEPS = 8


def _distance(state: State, guess: State) -> float:
    system = state.system
    gap = system.integral(np.abs(state.m - guess.m)).sum()
    return float(gap / (system.integral(np.maximum(state.m, guess.m)).sum() or 1.0))


def _from_given_guess(run: Workspace, guess: State) -> State | None:
    """Newton may leap from a rough guess to another equilibrium. Best responses stay near it."""
    with run.phase("Newton"):
        outcome = run.newton(guess)
        is_near = outcome.converged and _distance(outcome.state, guess) < FAR_FROM_GUESS
        if (
            not is_near
            and run.settings.fallbacks
            and not (run.problem.planner or run.problem.has_target)
        ):
            run.journal.say("  trying again after some best responses to the game's guess")
            better = guess
            for _ in range(GUESS_SWEEPS):
                image = swept(run, better, is_guess=True)
                image.m[...] = (image.m + better.m) / 2
                better = guess.system.with_moments(image)
            second = run.newton(better)
            is_nearer = second.converged and _distance(second.state, guess) < _distance(
                outcome.state, guess
            )
            # The history ends with the solve whose answer is kept.
            outcome = second if is_nearer or not outcome.converged else run.newton(outcome.state)
    if not outcome.converged:
        run.journal.say("  falling back to continuation, without the game's guess")
    return outcome.state if outcome.converged else None


def find_equilibrium(run: Workspace, start: Start | None) -> State:
    """The solution on the target grid at the target viscosity. Raises `Stopped` otherwise."""
    is_guessed = not (start or run.settings.nu_schedule) and run.settings.method in (
        Method.AUTO,
        Method.NEWTON,
    )
    guess = given_guess(run, run.target) if is_guessed else None
    state = guess and _from_given_guess(run, guess)
    if not (state and run.is_final(state)):
        state = _route(run, Start(as_source(state)) if state else start)
    guess = guess and given_guess(run, state.system)
    if guess and (distance := _distance(state, guess)) >= FAR_FROM_GUESS:
        run.journal.warn(
            f"The solution is far from the game's guess: their densities differ by {distance:.0%}. "
            "If the game has several equilibria, this may be another one than you meant."
        )
    return state


def _route(run: Workspace, start: Start | None) -> State:
    method, mesh = run.settings.method, run.target.mesh
    if start and start.source.mesh.order == mesh.order == 2 and mesh.horizon:
        old = start.source.mesh
        kept = Placement.like(old.times * (mesh.horizon / old.times[-1]), run.jump_times)
        run.take_steps_of(old if old.steps == mesh.steps else kept.on(mesh))
    elif method == Method.NEWTON and mesh.order == 2:
        start = placed_steps(run, start, refines=False)[1]
    if method == Method.AUTO:
        return auto_route(run, start)
    state, is_solution = start.on(run.target, run) if start else (None, False)
    if method == Method.NEWTON:
        with run.phase("Newton"):
            return newton_route(run, state, is_solution=is_solution)
    if method == Method.HYBRID and start and start.theta is None:
        return newton_phase(run, state, is_solution=is_solution)
    theta = min(run.settings.theta, (start and start.theta) or 1.0)
    route = picard_route if method == Method.PICARD else hybrid_route
    return route(run, state, theta, is_solution=is_solution)
