"""Start from the game's own guess, and stay near it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.tuning import TUNING
from ..grid.system import State, System
from ..problem.binding import require_arguments
from ..problem.sampling import sampled
from ..runtime.parallel import collectively
from ..solvers.outcome import Outcome
from .continuation import Leg
from .guesses import first_regime, swept
from .workspace import Workspace


def from_given_guess(run: Workspace, grid_leg: Leg) -> Leg:
    """The leg to the game's own grid, from its guess and with no continuation."""
    return replace(
        grid_leg,
        predictor=lambda *_: _given_guess(run.target),
        corrector=lambda guess, _: _solved_near(run, guess),
        remedies={},
    )


def warn_if_far_from_guess(run: Workspace, state: State) -> None:
    distance = _distance(state, _given_guess(state.system))
    if distance >= TUNING.far_from_guess:
        run.journal.warn(
            f"The solution is far from the game's guess: their densities differ by {distance:.0%}. "
            "If the game has several equilibria, this may be another one than you meant."
        )


def _given_guess(system: System) -> State:
    problem = system.problem
    guess = problem.game.guess
    assert guess

    def part(population: str, name: str, t: Any, x: Any) -> Any:
        found: Any = guess(t, x)
        if population and isinstance(found, Mapping):
            found = found.get(population)
        if not isinstance(found, Mapping) or name not in found:
            each = " under the name of each population" if population else ""
            raise InputError(f'The guess must return a dict with the keys "u" and "m"{each}.')
        return found[name]

    def field(name: str, kind: Any, times: Any) -> Any:
        parts = (partial(part, agents.name, name) for agents in problem.populations)
        return np.array([sampled(f, system.x, f"guess of {name}", kind, times) for f in parts])

    with collectively(system.comm):
        require_arguments(guess, "tx", "guess")
        u = field("u", "number", system.mesh.time.value_times)
        m = field("m", "density", system.mesh.time.density_times)
    return system.with_integrals(system.state(first_regime(system, problem.nu), u, m))


def _distance(state: State, guess: State) -> float:
    system = state.system
    gap = system.integral(np.abs(state.m - guess.m)).sum()
    return float(gap / (system.integral(np.maximum(state.m, guess.m)).sum() or 1.0))


def _solved_near(run: Workspace, guess: State) -> Outcome:
    """Newton may leap from a rough guess to another equilibrium. Best responses stay near it."""
    first = run.newton(guess)
    distance = _distance(first.state, guess) if first.converged else np.inf
    can_sweep = run.settings.fallbacks and not (run.problem.charged or run.problem.has_target)
    if distance < TUNING.far_from_guess or not can_sweep:
        return first
    run.journal.say("  trying again after some best responses to the game's guess")
    better = guess
    for _ in range(TUNING.responses_to_guess):
        image = swept(run, better, is_guess=True)
        image.m[...] = (image.m + better.m) / 2
        better = guess.system.with_moments(image)
    second = run.newton(better)
    is_nearer = second.converged and _distance(second.state, guess) < distance
    if is_nearer or not first.converged:
        return second
    # The history ends with the solve whose answer is kept.
    return run.newton(first.state)
