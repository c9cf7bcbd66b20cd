"""Newton with continuation on one grid, and what it falls back on.

The first solve is at a high viscosity, where the game is nearly linear. Each solution is then the
guess for a lower one, down to the target. On a second-order grid all this is done at order 1, and a
last continuation blends in the second-order corrections.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ..grid.system import State, System
from ..options.settings import Settings
from ..solvers.newton import Safeguard
from ..solvers.outcome import Outcome
from .continuation import AdaptiveSteps, FixedSteps, Point, Steps, follow
from .fallbacks import FALLBACKS, Remedy, Trouble
from .guesses import first_guess, tightened_guess, uncoupled_guess
from .journal import Stopped
from .market_clearing import cleared, unclearable_market
from .workspace import CLOSE_UPDATE, Workspace

SAFEGUARDS = {
    Remedy.PSEUDO_TRANSIENT: Safeguard.PSEUDO_TRANSIENT,
    Remedy.LINE_SEARCH: Safeguard.LINE_SEARCH,
}
CLIMB_FACTOR, CLIMBS = 4.0, 4
TIGHTENING = 10.0
# A target that is missed by less than this is not worth a second try at a stiffer penalty.
TOLERABLE_MISS = 5e-5


def _upwind_viscosity(system: System) -> float:
    return min(axis.spacing for axis in system.mesh.axes) * system.problem.scales.speed


def negligible(system: System) -> float:
    """Upwinding adds a viscosity of the order of h; one far below that changes little."""
    return 0.01 * _upwind_viscosity(system)


def next_viscosity(run: Workspace, nu: float) -> float:
    """The viscosity after `nu` on the schedule, or by the ratio."""
    settings, target = run.settings, run.regime.nu
    if settings.nu_schedule:
        return max([target, *(value for value in settings.nu_schedule if value < nu)])
    lower = float(f"{nu * settings.nu_ratio:.12g}")
    return target if lower <= target or (target == 0 and nu < negligible(run.target)) else lower


def first_viscosity(run: Workspace) -> float:
    settings, target = run.settings, run.regime.nu
    start = settings.nu_schedule[0] if settings.nu_schedule else settings.nu_start
    if start == Settings.nu_start and settings.adaptive and not settings.nu_schedule:
        start = 10.0 ** round(math.log10(0.5 * run.problem.scales.viscosity))
    # Less than half a step above the target, starting higher gains nothing.
    is_close = target > start * math.sqrt(settings.nu_ratio)
    is_close |= run.problem.starts_at_own_viscosity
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
        # With no time step either, the equations are degenerate at ν = 0: come to it slowly.
        offset = negligible(state.system) * (1e-4 if state.system.mesh.stationary else 1.0)
        steps = AdaptiveSteps(first, settings.backtrack, offset)

    def attempt(guess: State, nu: float) -> Outcome:
        return run.newton(guess.at(replace(guess.regime, nu=nu)))

    start = Point(state.regime.nu, state)
    return follow(start, run.regime.nu, steps, attempt, predict=settings.adaptive).state


def _couple(run: Workspace, state: State) -> State | None:
    """From a solution with weakened coupling to the true one, at a fixed viscosity."""

    def attempt(guess: State, strength: float) -> Outcome:
        return run.newton(guess.at(replace(guess.regime, strength=strength)))

    steps = AdaptiveSteps(math.log(10), run.settings.backtrack, offset=1e-3)
    end = follow(Point(state.regime.strength, state), 1.0, steps, attempt, predict=True)
    return end.state if end.value == 1 else None


def _from_uncoupled(run: Workspace, near: State, nu: float) -> State | None:
    outcome = run.newton(uncoupled_guess(run, near.system, replace(near.regime, nu=nu)))
    return _couple(run, outcome.state) if outcome.converged else None


def _solved(run: Workspace, guess: State) -> State | None:
    outcome = run.newton(guess)
    return outcome.state if outcome.converged else None


def _climbed(run: Workspace, guess: State) -> State | None:
    nu = guess.regime.nu
    for _ in range(CLIMBS):
        nu = max(CLIMB_FACTOR * nu, float(f"{_upwind_viscosity(guess.system):.2g}"))
        if state := _solved(run, guess.at(replace(guess.regime, nu=nu))):
            return state
    return None


def _remedies(run: Workspace, trouble: Trouble) -> Iterator[Remedy]:
    """Those that are open, each announced, and put in force if it is a safeguard."""
    has_few_prices = run.problem.excess and run.problem.mesh.stationary
    for remedy in FALLBACKS[trouble] if run.settings.fallbacks else ():
        is_in_force = SAFEGUARDS.get(remedy) == run.safeguard
        if is_in_force or run.diagnosis or (remedy == Remedy.PRICE_SEARCH and not has_few_prices):
            continue
        run.journal.say(f"  falling back to {remedy}")
        if remedy in SAFEGUARDS or (trouble, remedy) == (
            Trouble.STEP_IN_VISCOSITY,
            Remedy.WEAKER_COUPLING,
        ):
            run.safeguard = SAFEGUARDS.get(remedy, Safeguard.NONE)
        yield remedy


def _first_solution(run: Workspace, guess: State) -> State | None:
    """A solution on the guess's grid: at its viscosity if possible, else at a higher one."""
    # Until one solve has succeeded, a stationary game's prices are only guesses.
    is_wild = run.problem.excess and guess.system.mesh.stationary and not run.journal.good
    if state := (cleared(run, guess) if is_wild else _solved(run, guess)):
        return state
    has_price_paths = run.problem.excess and not guess.system.mesh.stationary
    if has_price_paths and not run.journal.good and (cause := unclearable_market(run, guess)):
        raise Stopped(cause=cause)
    actions = {
        Remedy.PRICE_SEARCH: lambda: None if is_wild else cleared(run, guess),
        Remedy.PSEUDO_TRANSIENT: lambda: _solved(run, guess),
        Remedy.HIGHER_VISCOSITY: lambda: _climbed(run, guess),
        Remedy.WEAKER_COUPLING: lambda: _from_uncoupled(
            run, guess, max(first_viscosity(run), guess.regime.nu)
        ),
    }
    return next(filter(None, (actions[r]() for r in _remedies(run, Trouble.FIRST_SOLVE))), None)


def reach_viscosity(run: Workspace, start: State, *, is_solution: bool) -> State | None:
    """Solve at the target viscosity on the grid of `start`, by whatever it takes."""
    state = start if is_solution else _first_solution(run, start)
    if state and state.regime.strength != 1:
        state = _couple(run, state) or (
            _from_uncoupled(run, start, start.regime.nu) if run.settings.fallbacks else None
        )
    if not state:
        return None
    state, remedies = descend(run, state), _remedies(run, Trouble.STEP_IN_VISCOSITY)
    while state.regime.nu != run.regime.nu:
        remedy = next(remedies, None)
        if remedy in (None, Remedy.WEAKER_COUPLING):
            return _from_uncoupled(run, state, run.regime.nu) if remedy else None
        state = descend(run, state)
    return state


def _blend_in(run: Workspace, state: State) -> State | None:
    def attempt(guess: State, blend: float) -> Outcome:
        return run.newton(
            guess.at(replace(guess.regime, blend=blend)),
        )

    remedies = _remedies(run, Trouble.STEP_IN_ORDER)
    while True:
        steps = AdaptiveSteps(1 - state.regime.blend, run.settings.backtrack, None)
        state = follow(Point(state.regime.blend, state), 1.0, steps, attempt, predict=True).state
        if state.regime.blend == 1:
            return state
        if not next(remedies, None):
            return None


def _tighten(run: Workspace, state: State) -> State | None:
    """From a softened terminal cost to the true one, or to a penalty that meets the target.

    A stiffer penalty than that would only pin down the emptiest places, at great expense.
    """
    system, factor = state.system, TIGHTENING
    stiff = [agents for agents in run.problem.populations if agents.traits.end_stiffness]
    is_free = all(agents.target for agents in stiff)
    while state.regime.slack > 1 and factor > 1.2:
        if is_free and system.target_miss(state) <= run.settings.tol:
            break
        slack = max(float(f"{state.regime.slack / factor:.2g}"), 1.0)
        guess = tightened_guess(state, slack, system.final_value(state))
        outcome = run.newton(guess, update=CLOSE_UPDATE)
        if outcome.converged and run.is_final(outcome.state):
            return outcome.state
        if outcome.converged:
            state, factor = outcome.state, factor * (3 if outcome.iterations <= 3 else 1)
        elif is_free and system.target_miss(state) < TOLERABLE_MISS:
            break
        else:
            factor = math.sqrt(factor)
    if is_free and system is run.target:
        run.regime = state.regime
        return _solved(run, state)
    return state if is_free or state.regime.slack == 1 else None


def _sharpen(run: Workspace, state: State) -> State | None:
    """From well smoothed costs to those that are all but linear in the velocity."""

    def attempt(guess: State, softness: float) -> Outcome:
        return run.newton(guess.at(replace(guess.regime, softness=softness)), update=CLOSE_UPDATE)

    steps = AdaptiveSteps(math.log(4), run.settings.backtrack, offset=0.0)
    # Once it is settled who stands, who hurries and who mixes, the path is a straight line.
    start = Point(state.regime.softness, state)
    end = follow(start, 1.0, steps, attempt, predict=True, reach=math.inf)
    return end.state if end.value == 1 else None


def reach_target(run: Workspace, start: State, *, is_solution: bool) -> State | None:
    """Solve the game itself on the grid of `start`."""
    if start.system.mesh.order == 2 and start.regime.blend and not is_solution:
        outcome = run.newton(start)
        start = outcome.state if outcome.converged else start.at(replace(start.regime, blend=0.0))
        is_solution = outcome.converged
    state = reach_viscosity(run, start, is_solution=is_solution)
    state = _blend_in(run, state) if state and state.regime.blend != 1 else state
    # Coarse grids only supply guesses, unless the error estimate compares with them.
    is_kept = start.system is run.target or start.system.mesh.order == 2
    state = _sharpen(run, state) if state and is_kept and state.regime.softness != 1 else state
    return _tighten(run, state) if state and is_kept and state.regime.slack != 1 else state


def newton_route(run: Workspace, start: State | None, *, is_solution: bool = False) -> State:
    """The paper's Algorithm 3 on the target grid."""
    start = start or first_guess(run, run.target, first_viscosity(run))
    state = reach_target(run, start, is_solution=is_solution and not run.is_final(start))
    if state is None:
        raise Stopped(cause=run.diagnosis)
    return state
