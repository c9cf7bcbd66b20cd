"""Continuation in a parameter of the model, which gives a new game at every step."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..grid.system import State
from ..grid.transfer import as_source, interpolated
from ..options.settings import Method
from ..solvers.outcome import Outcome
from .continuation import AdaptiveSteps, Point, follow
from .journal import Stopped
from .routes import find_equilibrium
from .workspace import Workspace


def _carried_over(state: State, run: Workspace) -> State:
    """The state as a guess for the run's game. U moves with g, which may change by much."""
    run.take_steps_of(state.system.mesh)
    guess = interpolated(as_source(state), run.target).at(run.regime)
    if state.system.mesh.shape == run.target.mesh.shape:
        old, new = (s.system.first_value(s) for s in (state, guess))
        guess = run.target.state(run.regime, guess.u + new - old, guess.m, guess.named)
    return guess


def continue_to(start: Point, target: float, run_at: Callable[[float], Workspace]) -> State:
    """From the solution at one value of the parameter to that at the next."""
    settings = run_at(target).settings

    def attempt(state: State, value: float) -> Outcome:
        run = run_at(value)
        guess = _carried_over(state, run)
        with run.phase("Parameter continuation"):
            if settings.method == Method.PICARD:
                return run.picard(run.regime, guess, settings.theta)
            return run.newton(guess)

    # Between positive values, halving a step means taking the geometric mean.
    geometric = min(start.value, target) > 0
    length = abs(math.log(target / start.value) if geometric else target - start.value)
    steps = AdaptiveSteps(length, settings.backtrack, 0.0 if geometric else None)
    end = follow(start, target, steps, attempt, predict=False)
    if end.value == target:
        return end.state
    if not settings.fallbacks:
        raise Stopped
    run = run_at(target)
    run.journal.say("  falling back to a fresh solve at this value")
    return find_equilibrium(run, None)
