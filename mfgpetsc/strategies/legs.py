"""The legs that Newton's method takes: a function for each coordinate, and for each remedy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.tuning import TUNING
from ..grid.system import State
from ..grid.transfer import as_source
from ..problem.mesh import Mesh
from ..scheme.stencil import ALL_M
from ..solvers.newton import Safeguard
from ..solvers.outcome import Outcome
from .continuation import Coordinate, Leg, Position, Route
from .fallbacks import FALLBACKS, Remedy, Trouble
from .guesses import first_guess, refined_guess, tightened_guess, uncoupled_guess
from .journal import Stopped
from .market_clearing import cleared, unclearable_market
from .step_rules import AdaptiveSteps, OneStep, ScheduledSteps, StepRule
from .viscosities import first_viscosity, negligible_viscosity, next_viscosity, upwind_viscosity
from .workspace import Workspace


def legs_on(run: Workspace, mesh: Mesh, nu: float, phase: str) -> list[Leg]:
    """From wherever the route stands to the game's solution on this mesh, at this viscosity."""
    legs = [
        grid_leg(run, mesh, nu),
        coupling_leg(run),
        viscosity_leg(run, mesh, nu),
        order_leg(run),
    ]
    # Coarse grids, which are of order 1, only supply guesses.
    if mesh.order == 2 or mesh == run.problem.mesh:
        legs += [smoothing_leg(run), penalty_leg(run)]
    return [replace(leg, phase=phase) for leg in legs]


def grid_leg(run: Workspace, mesh: Mesh, nu: float) -> Leg:
    """To any solution on this mesh. Without a state to go on from, it starts well above `nu`."""

    def origin(position: Position) -> Mesh | None:
        is_there = position.is_solved and position.solution.system.mesh == position.place_steps(
            mesh
        )
        return mesh if is_there else None

    def predictor(position: Position, _: Mesh) -> State:
        system = run.system(position.place_steps(mesh))
        if position.state is None:
            return first_guess(run, system, first_viscosity(run.problem, run.settings, nu))
        if position.state.system is system:
            return position.state
        return refined_guess(run, as_source(position.state), system)

    def corrector(guess: State, _: Mesh) -> Outcome:
        if _needs_price_search(run):
            return cleared(run, guess)
        outcome = run.newton(guess)
        has_failed_at_once = not (outcome.converged or run.journal.good)
        if has_failed_at_once and (cause := unclearable_market(run, guess)):
            raise Stopped(cause=cause)
        return outcome

    remedies = _remedies(run, Trouble.FIRST_SOLVE)
    return Leg(Coordinate.GRID, mesh, predictor, corrector, origin=origin, remedies=remedies)


def _needs_price_search(run: Workspace) -> bool:
    """Newton diverges from a rough price, so search for the prices before the first solve."""
    return run.problem.has_stationary_prices and not run.journal.good


def viscosity_leg(run: Workspace, mesh: Mesh, goal: float) -> Leg:
    settings = run.settings
    steps: StepRule
    if settings.adaptive and not settings.nu_schedule:
        offset = negligible_viscosity(run.problem, mesh)
        steps = AdaptiveSteps(-math.log(settings.nu_ratio), settings.backtrack, offset)
    else:
        following = partial(next_viscosity, run.problem, settings, goal)
        steps = ScheduledSteps(following, settings.backtrack)
    leg = _regime_leg(run, Coordinate.VISCOSITY, goal, steps)
    return replace(leg, remedies=_remedies(run, Trouble.STEP_IN_VISCOSITY))


def coupling_leg(run: Workspace) -> Leg:
    """From agents who see a nearly uniform density to those who see the true one."""
    steps = AdaptiveSteps(TUNING.first_step, run.settings.backtrack, TUNING.coupling_offset)
    return _regime_leg(run, Coordinate.COUPLING, 1.0, steps)


def order_leg(run: Workspace) -> Leg:
    """From order 1 to order 2, in a single step if that succeeds."""
    steps = AdaptiveSteps(1.0, run.settings.backtrack)
    leg = _regime_leg(run, Coordinate.ORDER, 1.0, steps)
    return replace(leg, remedies=_remedies(run, Trouble.STEP_IN_ORDER))


def smoothing_leg(run: Workspace) -> Leg:
    """From well smoothed costs to those that are all but linear in the velocity."""
    steps = AdaptiveSteps(TUNING.first_smoothing_step, run.settings.backtrack, offset=0.0)

    def predictor(position: Position, factor: float) -> State:
        """Once it is settled who stands, who hurries and who mixes, the path is a straight line."""
        state = position.solution
        if before := position.previous:
            share = (factor - position.value) / (position.value - before.value)
            state = _extrapolated(before.state, state, share)
        return state.changed(smoothing_factor=factor)

    def corrector(guess: State, factor: float) -> Outcome:
        """The less the cost bends, the more a small change of U does to the speeds."""
        share = factor / run.problem.first_smoothing_factor
        return run.newton(guess, update=TUNING.waypoint_update * share)

    remedies = _remedies(run, Trouble.STEP_IN_SMOOTHING)
    return Leg(Coordinate.SMOOTHING, 1.0, predictor, corrector, steps, remedies=remedies)


def penalty_leg(run: Workspace) -> Leg:
    """From a softened terminal cost to the true one, or to a penalty that meets the target.

    A stiffer penalty than that would only pin down the emptiest places, at great expense.
    """
    stiff = [agents for agents in run.problem.populations if agents.traits.end_stiffness]
    has_only_targets = bool(stiff) and all(agents.target for agents in stiff)

    def predictor(position: Position, divisor: float) -> State:
        state = position.solution
        return tightened_guess(state, divisor, state.system.final_value(state))

    def is_enough(state: State) -> bool:
        return has_only_targets and state.system.target_miss(state) <= run.settings.tol

    return Leg(
        Coordinate.PENALTY,
        1.0,
        predictor,
        _newton(run, TUNING.close_update),
        _penalty_steps(run),
        is_enough=is_enough,
        may_stop_short=has_only_targets,
    )


def _penalty_steps(run: Workspace) -> StepRule:
    """Among walls U goes on sinking with the penalty, and a long step outruns its fronts."""
    backtrack = run.settings.backtrack
    if run.problem.obstacle:
        return AdaptiveSteps(TUNING.first_step_by_walls, backtrack, 0.0, TUNING.growths_by_walls)
    return AdaptiveSteps(TUNING.first_step, backtrack, offset=0.0)


def tolerance_leg(run: Workspace, phase: str) -> Leg:
    """From a solution that was accepted early to one that meets the tolerance."""
    tolerance = run.settings.tol
    return Leg(
        Coordinate.TOLERANCE,
        tolerance,
        lambda position, _: position.solution,
        _newton(run, update=0.0),
        origin=lambda position: tolerance if run.is_final(position.solution) else None,
        phase=phase,
    )


def _regime_leg(run: Workspace, coordinate: Coordinate, goal: float, steps: StepRule) -> Leg:
    """Each solution is the guess for the next."""

    def predictor(position: Position, value: float) -> State:
        return position.solution.changed(**{coordinate.value: value})

    return Leg(coordinate, goal, predictor, _newton(run), steps)


def _newton(run: Workspace, update: float | None = None) -> Callable[[State, Any], Outcome]:
    return lambda guess, _: run.newton(guess, update=update)


def _extrapolated(before: State, now: State, share: float) -> State:
    """No place loses more than half its density."""
    values = now.values + share * (now.values - before.values)
    np.maximum(values[ALL_M], now.m / 2, out=values[ALL_M])
    scalars = now.scalars + share * (now.scalars - before.scalars)
    return replace(now, values=values, scalars=scalars)


def _remedies(run: Workspace, trouble: Trouble) -> dict[Remedy, Callable[[Leg, Position], Route]]:
    detours: dict[Remedy, Callable[..., Route]] = {
        Remedy.FIRST_ORDER: _by_first_order,
        Remedy.PRICE_SEARCH: _by_price_search,
        Remedy.PSEUDO_TRANSIENT: partial(_with_safeguard, Safeguard.PSEUDO_TRANSIENT),
        Remedy.LINE_SEARCH: partial(_with_safeguard, Safeguard.LINE_SEARCH),
        Remedy.HIGHER_VISCOSITY: _by_higher_viscosity,
        Remedy.WEAKER_COUPLING: _by_weaker_coupling,
    }
    allowed = FALLBACKS[trouble] if run.settings.fallbacks else ()
    return {remedy: partial(detours[remedy], run) for remedy in allowed}


def _from_first_order(leg: Leg) -> Leg:
    """A leg to a grid of order 2 leaves the corrections to the later leg in the order."""
    if leg.coordinate != Coordinate.GRID or leg.goal.order == 1:
        return leg
    return replace(leg, predictor=lambda *at: leg.predictor(*at).changed(correction=0.0))


def _by_first_order(run: Workspace, leg: Leg, position: Position) -> Route:
    if leg.goal.order == 2 and leg.predictor(position, leg.goal).regime.correction:
        return [_from_first_order(leg)]
    return []


def _by_price_search(run: Workspace, leg: Leg, position: Position) -> Route:
    if _needs_price_search(run) or not run.problem.has_stationary_prices:
        return []
    return [replace(_from_first_order(leg), corrector=lambda guess, _: cleared(run, guess))]


def _with_safeguard(safeguard: Safeguard, run: Workspace, leg: Leg, position: Position) -> Route:
    if run.safeguard == safeguard:
        return []
    run.safeguard = safeguard
    return [replace(_from_first_order(leg), corrector=_newton(run))]


def _by_higher_viscosity(run: Workspace, leg: Leg, position: Position) -> Route:
    def predictor(position: Position, mesh: Mesh) -> State:
        guess = _from_first_order(leg).predictor(position, mesh)
        nu = TUNING.raised_viscosity * max(guess.regime.nu, upwind_viscosity(run.problem, mesh) / 4)
        return guess.changed(nu=float(f"{nu:.2g}"))

    return [replace(leg, predictor=predictor, corrector=_newton(run))]


def _by_weaker_coupling(run: Workspace, leg: Leg, position: Position) -> Route:
    def predictor(position: Position, goal: Any) -> State:
        near = _from_first_order(leg).predictor(position, goal)
        if leg.coordinate == Coordinate.GRID:
            near = near.changed(nu=first_viscosity(run.problem, run.settings, near.regime.nu))
        return uncoupled_guess(run, near.system, near.regime)

    if leg.coordinate != Coordinate.GRID:
        run.safeguard = Safeguard.NONE
    uncoupled = replace(leg, predictor=predictor, corrector=_newton(run), steps=OneStep())
    return [uncoupled, coupling_leg(run)]
