"""Find the prices of a stationary game when Newton's method cannot from where it stands.

At fixed prices u and m are easy to find. So solve for them, take the price change of a full Newton
step, and solve again. A change is capped, and a single price stays inside any bracket in which its
excess changes sign. Once the change is small, Newton's method takes over.

A game in time has too many prices to search. There it is only asked whether a market can clear.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.system import State
from ..solvers.outcome import Outcome
from .guesses import swept
from .workspace import Workspace

# How far from its guess a price in time is tried, in multiples of that guess, or of 1 if it is 0.
FAR_PRICES = (-1e4, -1e2, -1.0, 0.0, 1.0, 1e2, 1e4)


@dataclass(frozen=True)
class Trial:
    """A solution at fixed prices, and the change in them that Newton proposes there."""

    state: State
    prices: Array
    excess: Array
    proposal: Array
    is_near: bool


def _trial(run: Workspace, guess: State, prices: Array) -> Trial | None:
    system = guess.system
    numbers = [system.numbers[name] for name in system.problem.excess]
    scalars = guess.scalars.copy()
    scalars[numbers, 0] = prices
    guess = swept(run, replace(guess, scalars=scalars), is_guess=True)
    outcome = run.newton(guess, update=TUNING.price_trial_accuracy, holds_prices=True)
    residual = system.residual(outcome.state)
    if not outcome.converged or not np.isfinite(residual.closing).all():
        return None
    state = outcome.state
    change = run.linearised_at(state).solve(residual, TUNING.price_trial_accuracy, limit=50)
    if change is None:
        return Trial(state, prices, residual.closing[numbers, 0], 0 * prices, False)
    is_near = (
        system.integral(np.abs(change.m)).sum()
        < TUNING.near_clearing * system.integral(state.m).sum()
    )
    proposal = -change.scalars[numbers, 0]
    return Trial(
        state, prices, residual.closing[numbers, 0], proposal, bool(is_near and proposal.any())
    )


def _next_price(trials: list[Trial], failed: list[float], cap: float) -> float:
    """For a single price."""
    last = trials[-1]
    price = last.prices[0]
    wanted = last.prices[0] + np.clip(last.proposal[0], -cap, cap)
    known = sorted((trial.prices[0], trial.excess[0]) for trial in trials)
    brackets = [(a, b) for (a, f), (b, g) in zip(known, known[1:], strict=False) if f * g <= 0]
    if brackets:
        low, high = min(brackets, key=lambda pair: abs(sum(pair) / 2 - price))
        margin = 0.02 * (high - low)
        is_inside = low < wanted < high and (
            abs(wanted - price) < margin or low + margin < wanted < high - margin
        )
        is_inside &= wanted not in failed
        return wanted if is_inside else (low + high) / 2
    (low, at_low) = known[0]
    (high, at_high) = known[-1]
    if low <= wanted <= high:
        # Newton points nowhere new, so look further out, on the side that looks better.
        is_up = abs(at_high) < abs(at_low) if at_high != at_low else len(trials) % 2 == 1
        wanted = high + cap if is_up else low - cap
    barrier = [f for f in failed if min(price, wanted) <= f <= max(price, wanted)]
    return (
        (min(barrier, key=lambda f: abs(f - price)) + np.clip(wanted, low, high)) / 2
        if barrier
        else wanted
    )


def cleared(run: Workspace, guess: State) -> Outcome:
    """Search for the solution on the guess's grid, and at its viscosity."""
    names = list(guess.system.problem.excess)
    prices = np.array([guess.named[name][0] for name in names])
    trials: list[Trial] = []
    failed: list[float] = []
    caps = TUNING.first_price_change * np.abs(prices)
    shrinkage, growth = TUNING.price_change_factors
    for _ in range(TUNING.price_trials):
        trial = _trial(run, trials[-1].state if trials else guess, prices)
        if trial and trial.is_near and (outcome := run.newton(trial.state)).converged:
            return outcome
        if trial:
            trials.append(trial)
            # A guess of zero has no size, so Newton's first proposal sets it.
            first_caps = np.where(trial.proposal, np.abs(trial.proposal), 0.1)
            caps = np.where(caps > 0, growth * caps, first_caps)
        elif not trials:
            return Outcome(guess)
        else:
            failed.append(prices[0])
            caps = shrinkage * caps
        last = trials[-1]
        if len(names) == 1:
            prices = np.array([_next_price(trials, failed, caps[0])])
        else:
            prices = last.prices + last.proposal / max(np.abs(last.proposal / caps).max(), 1.0)
    # A price that balances births and deaths cannot be varied alone, since the mass moves with it.
    if (outcome := run.newton(trials[0].state)).converged:
        return outcome
    return Outcome(guess, cause=_diagnosis(names, trials))


def unclearable_market(run: Workspace, guess: State) -> str:
    """For a game in time: a sentence on a market whose excess keeps its sign at some time.

    Each price is tried from very low to very high. Agents answer both at once, by their speed, and
    over the whole horizon.
    """
    system = guess.system
    if system.mesh.stationary:
        return ""
    for name in system.problem.excess:
        number = system.numbers[name]
        tried = []
        excesses = []
        size = np.abs(guess.scalars[number]).max() or 1.0
        for distance in FAR_PRICES:
            trial = replace(guess, scalars=guess.scalars.copy())
            trial.scalars[number] += distance * size
            tried.append(trial.scalars[number])
            for state in (system.with_integrals(trial), swept(run, trial)):
                excesses.append(system.residual(state).closing[number])
        # Where the game's functions cannot bear such prices, nothing is known.
        if not np.isfinite(excesses).all():
            continue
        lowest = np.min(excesses, axis=0)
        highest = np.max(excesses, axis=0)
        for node in np.flatnonzero(lowest * highest > 0)[:1]:
            return (
                f"The market for {name!r} does not clear: no price moves its excess to zero. At "
                f"t = {system.mesh.time.value_times[node]:.4g} it stays between {lowest[node]:.4g} "
                f"and {highest[node]:.4g} at the prices tried, from {tried[0][node]:.4g} to "
                f"{tried[-1][node]:.4g}."
            )
    return ""


def _diagnosis(names: list[str], trials: list[Trial]) -> str:
    prices, excess = (np.array([getattr(t, key) for t in trials]).T for key in ("prices", "excess"))
    for name, tried, left in zip(names, prices, excess, strict=True):
        if not np.ptp(tried):
            continue
        span = f"from {tried.min():.4g} to {tried.max():.4g}"
        if np.ptp(left) <= 1e-9 * np.abs(left).max():
            return (
                f"The market for {name!r} does not clear: its excess is {left[0]:.4g} at every "
                f"price tried, {span}, so nothing in it depends on the price."
            )
        if left.min() * left.max() > 0:
            return (
                f"The market for {name!r} does not clear: its excess stays between "
                f"{left.min():.4g} and {left.max():.4g} at the prices tried, {span}."
            )
    return ""
