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
from .workspace import Workspace

CLIMB_FACTOR, CLIMBS = 4.0, 4


def _cell_size(system: System) -> float:
    return min(axis.spacing for axis in system.mesh.axes)


def _negligible(system: System) -> float:
    """Upwinding adds a viscosity of the order of h; one far below that changes little."""
    return 0.01 * _cell_size(system)


def next_viscosity(run: Workspace, nu: float) -> float:
    """The viscosity after `nu` on the schedule, or by the ratio."""
    settings, target = run.settings, run.regime.nu
    if settings.nu_schedule:
        return max([target, *(value for value in settings.nu_schedule if value < nu)])
    lower = float(f"{nu * settings.nu_ratio:.12g}")
    return target if lower <= target or (target == 0 and nu < _negligible(run.target)) else lower


def first_viscosity(run: Workspace) -> float:
    settings, target = run.settings, run.regime.nu
    start = settings.nu_schedule[0] if settings.nu_schedule else settings.nu_start
    # Less than half a step above the target, starting higher gains nothing.
    is_close = target > start * math.sqrt(settings.nu_ratio)
    if is_close and settings.adaptive and not settings.nu_schedule:
        return target
    return max(start, target)


def viscosities(run: Workspace, nu: float) -> Iterator[float]:
    """`nu` and all that follow it, down to the target."""
    yield nu
    while nu != run.regime.nu:
        nu = next_viscosity(run, nu)
        yield nu


def descend(run: Workspace, state: State) -> State:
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


def _couple(run: Workspace, state: State) -> State | None:
    """From a solution with weakened coupling to the true one, at a fixed viscosity."""

    def attempt(guess: State, strength: float) -> Outcome:
        return run.newton(guess.at(replace(guess.regime, strength=strength)))

    steps = AdaptiveSteps(math.log(10), run.settings.backtrack, offset=1e-3)
    end = follow(Point(state.regime.strength, state), 1.0, steps, attempt, predict=True)
    return end.state if end.value == 1 else None


def _from_uncoupled(run: Workspace, system: System, nu: float) -> State | None:
    run.journal.say(f"  falling back to continuation in the coupling strength, at nu {nu:.4g}")
    outcome = run.newton(uncoupled_guess(run, system, nu))
    return _couple(run, outcome.state) if outcome.converged else None


def _safeguard(run: Workspace, name: str) -> None:
    """Once a problem has needed a safeguard, it will need it on the finer grids too."""
    run.safeguard = name
    descriptions = {"inertia": "damped updates", "line_search": "a line search", "": "full updates"}
    run.journal.say(f"  falling back to {descriptions[name]}")


def _foothold(run: Workspace, guess: State) -> State | None:
    """A solution on the guess's grid: at its viscosity if possible, else at a higher one."""
    outcome, nu = run.newton(guess), guess.regime.nu
    if not outcome.converged and run.settings.fallbacks and run.safeguard != "inertia":
        _safeguard(run, "inertia")
        outcome = run.newton(guess)
    for _ in range(CLIMBS * run.settings.fallbacks):
        if not outcome.converged:
            nu = max(CLIMB_FACTOR * nu, float(f"{_cell_size(guess.system):.2g}"))
            run.journal.say("  falling back to a higher viscosity")
            outcome = run.newton(guess.at(replace(guess.regime, nu=nu)))
    return outcome.state if outcome.converged else None


def reach_target(run: Workspace, start: State, *, is_solution: bool) -> State | None:
    """Solve at the target viscosity on the grid of `start`, by whatever it takes."""
    fallbacks, system = run.settings.fallbacks, start.system
    state = start if is_solution else _foothold(run, start)
    if state and state.regime.strength != 1:
        state = _couple(run, state)
    if not state and fallbacks:
        state = _from_uncoupled(run, system, max(first_viscosity(run), start.regime.nu))
    if not state:
        return None
    state = descend(run, state)
    for name in ("inertia", "line_search") if fallbacks else ():
        if state.regime != run.regime and run.safeguard != name:
            _safeguard(run, name)
            state = descend(run, state)
    if state.regime == run.regime:
        return state
    if not fallbacks:
        return None
    _safeguard(run, "")
    return _from_uncoupled(run, system, run.regime.nu)


def newton_route(run: Workspace, start: State | None, *, is_solution: bool = False) -> State:
    """The paper's Algorithm 3 on the target grid."""
    start = start or first_guess(run, run.target, first_viscosity(run))
    state = reach_target(run, start, is_solution=is_solution and not run.is_final(start))
    if state is None:
        raise Stopped
    return state
