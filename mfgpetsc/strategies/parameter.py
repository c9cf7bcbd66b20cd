"""Continuation in a parameter of the model, which gives a new game at every step."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..grid.system import State
from ..grid.transfer import as_source, interpolated
from ..options.settings import Method
from ..solvers.outcome import Outcome
from .continuation import Coordinate, Leg, Position, follow
from .journal import Stopped
from .routes import find_equilibrium
from .step_placement import with_steps_like
from .step_rules import AdaptiveSteps
from .workspace import Workspace


def continue_to(
    start: Position, origin: float, goal: float, run_at: Callable[[float], Workspace]
) -> Position:
    """From the solution at one value of the parameter to that at the next."""
    run = run_at(goal)
    position = Position(start.state, is_solved=True)
    end = follow([_parameter_leg(origin, goal, run_at)], position, run.journal)
    if not end.is_lost:
        return end
    if not run.settings.fallbacks:
        raise Stopped
    run.journal.say("  falling back to a fresh solve at this value")
    return find_equilibrium(run_at(goal))


def _parameter_leg(origin: float, goal: float, run_at: Callable[[float], Workspace]) -> Leg:
    settings = run_at(goal).settings

    def predictor(position: Position, value: float) -> State:
        return _carried_over(position.solution, run_at(value))

    def corrector(guess: State, value: float) -> Outcome:
        run = run_at(value)
        if settings.method == Method.PICARD:
            return run.picard(run.regime, guess, settings.theta)
        return run.newton(guess)

    if min(origin, goal) > 0:
        # Between positive values, halving a step means taking the geometric mean.
        steps = AdaptiveSteps(abs(math.log(goal / origin)), settings.backtrack, offset=0.0)
    else:
        steps = AdaptiveSteps(abs(goal - origin), settings.backtrack)
    return Leg(
        Coordinate.PARAMETER,
        goal,
        predictor,
        corrector,
        steps,
        origin=lambda _: origin,
        phase="Parameter continuation",
    )


def _carried_over(state: State, run: Workspace) -> State:
    """The state as a guess for the run's game. U moves with g, which may change by much."""
    system = run.system(with_steps_like(run.problem.mesh, state.system.mesh, run.discontinuities))
    guess = interpolated(as_source(state), system).at(run.regime)
    if state.system.mesh.shape != system.mesh.shape:
        return guess
    shift = system.first_value(guess) - state.system.first_value(state)
    return system.state(run.regime, guess.u + shift, guess.m, guess.named)
