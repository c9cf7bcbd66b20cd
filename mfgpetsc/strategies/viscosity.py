"""Newton with continuation in the viscosity, and what it falls back on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ..grid.system import State, System
from ..scheme.upwind import Regime
from ..solvers.outcome import Outcome
from .continuation import AdaptiveSteps, FixedSteps, Point, Steps, follow
from .guesses import first_guess, uncoupled_guess
from .journal import Stopped
from .run import Run

CLIMB_FACTOR, CLIMBS = 4.0, 4


def _cell_size(system: System) -> float:
    return min(axis.spacing for axis in system.mesh.axes)


def _negligible(system: System) -> float:
    """Upwinding adds a viscosity of the order of h; one far below that changes little."""
    return 0.01 * _cell_size(system)


def next_viscosity(run: Run, nu: float) -> float:
    """The viscosity after `nu` on the schedule, or by the ratio."""
    settings, target = run.settings, run.regime.nu
    if settings.nu_schedule:
        return max([target, *(value for value in settings.nu_schedule if value < nu)])
    lower = float(f"{nu * settings.nu_ratio:.12g}")
    return target if lower <= target or (target == 0 and nu < _negligible(run.target)) else lower


def first_viscosity(run: Run) -> float:
    settings, target = run.settings, run.regime.nu
    start = settings.nu_schedule[0] if settings.nu_schedule else settings.nu_start
    # Less than half a step above the target, starting higher gains nothing.
    is_close = target > start * math.sqrt(settings.nu_ratio)
    return (
        target
        if is_close and settings.adaptive and not settings.nu_schedule
        else max(start, target)
    )


def viscosities(run: Run, nu: float) -> Iterator[float]:
    """`nu` and all that follow it, down to the target."""
    yield nu
    while nu != run.regime.nu:
        nu = next_viscosity(run, nu)
        yield nu


def descend(run: Run, state: State) -> State:
    """From a solution to the one at the target viscosity, or as far as Newton gets."""
    settings = run.settings
    steps: Steps = FixedSteps(lambda nu: next_viscosity(run, nu), settings.backtrack)
    if settings.adaptive and not settings.nu_schedule:
        first = -math.log(settings.nu_ratio)
        steps = AdaptiveSteps(first, settings.backtrack, _negligible(state.system))

    def attempt(guess: State, nu: float) -> Outcome:
        return run.newton(guess.at(Regime(nu)))

    start = Point(state.regime.nu, state)
    return follow(start, run.regime.nu, steps, attempt, predict=settings.adaptive).state


def _couple(run: Run, state: State) -> State | None:
    """From a solution with weakened coupling to the true one, at a fixed viscosity."""

    def attempt(guess: State, strength: float) -> Outcome:
        return run.newton(guess.at(replace(guess.regime, strength=strength)))

    steps = AdaptiveSteps(math.log(10), run.settings.backtrack, offset=1e-3)
    end = follow(Point(state.regime.strength, state), 1.0, steps, attempt, predict=True)
    return end.state if end.value == 1 else None


def _from_uncoupled(run: Run, system: System, nu: float) -> State | None:
    run.journal.say(f"  falling back to continuation in the coupling strength, at nu {nu:.4g}")
    outcome = run.newton(uncoupled_guess(run, system, nu))
    return _couple(run, outcome.state) if outcome.converged else None


def _foothold(run: Run, guess: State) -> State | None:
    """A solution on the guess's grid: at its viscosity if possible, else at a higher one."""
    nu = guess.regime.nu
    for climb in range(CLIMBS + 1):
        if climb:
            nu = max(CLIMB_FACTOR * nu, float(f"{_cell_size(guess.system):.2g}"))
            run.journal.say("  falling back to a higher viscosity")
        outcome = run.newton(guess.at(replace(guess.regime, nu=nu)))
        if outcome.converged:
            return outcome.state
        if not run.settings.fallbacks:
            return None
    return _from_uncoupled(run, guess.system, max(first_viscosity(run), guess.regime.nu))


def reach_target(run: Run, start: State, *, is_solution: bool) -> State | None:
    """Solve at the target viscosity on the grid of `start`, by whatever it takes."""
    state = start if is_solution else _foothold(run, start)
    if state and state.regime.strength != 1:
        state = _couple(run, state)
    if state:
        state = descend(run, state)
    if (state and state.regime == run.regime) or not run.settings.fallbacks:
        return state if state and state.regime == run.regime else None
    if state:
        run.journal.say("  falling back to a line search")
        run.line_search = True
        state = descend(run, state)
        run.line_search = False
        if state.regime == run.regime:
            return state
    return _from_uncoupled(run, start.system, run.regime.nu)


def newton_route(run: Run, start: State | None, *, is_solution: bool = False) -> State:
    """The paper's Algorithm 3 on the target grid."""
    start = start or first_guess(run, run.target, first_viscosity(run))
    state = reach_target(run, start, is_solution=is_solution and not run.is_final(start))
    if state is None:
        raise Stopped
    return state
