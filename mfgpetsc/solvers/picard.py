"""Picard's iteration: a backward HJB sweep and a forward Fokker-Planck sweep in turn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, filled, zeros
from ..grid.system import State, System
from ..linear.step_solver import SweepFailure
from ..options.settings import Settings
from ..runtime.parallel import global_largest, global_norm
from ..scheme.stencil import M, U
from ..scheme.upwind import Regime
from .mixing import AdaptiveDamping, Anderson
from .outcome import Interrupt, Iterate, Outcome, since_best
from .rounding import is_at_rounding_floor
from .scale import bounds, is_small_for_its_scale
from .sweeps import HJB_TOLERANCE, Sweeps


@dataclass(frozen=True)
class _Fields:
    """One iterate. The paper damps Uᴺ like any other level, so `last_u` lags behind g."""

    u: Array
    last_u: Array
    m: Array


class Picard:
    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings
        at_once = settings.picard_hjb == "global"
        self.sweeps = Sweeps(system, settings.picard_solver, hjb_at_once=at_once)
        # The work done so far, in solves of one equation at all time steps.
        self.work = 0.0
        self.hjb_bound = settings.tol

    def solve(
        self, regime: Regime, guess: State | None, theta: float, budget: float, interrupt: Interrupt
    ) -> Outcome:
        """Iterate from the guess, if there is one, until converged or `work` passes `budget`."""
        self.progress: list[float] = []
        self.regime, self.budget, self.interrupt = regime, budget, interrupt
        outcome = Outcome((guess or self.system.plain_guess(regime)).at(regime))
        iterations_before = self.sweeps.linear_iterations
        is_damped = self.settings.picard_acceleration == "none"
        try:
            first = self._first(guess)
            outcome.state = self.system.state(regime, first.u, first.m)
            outcome.iterates.append(Iterate(self.system.residual_norm(outcome.state)))
            later = (self._damped if is_damped else self._accelerated)(first, theta)
            self.hjb_solves = self.sweeps.hjb_solves
            for before, now in itertools.pairwise(itertools.chain([first], later)):
                self._judge(outcome, before, now)
                if outcome.converged or outcome.failure:
                    break
        except SweepFailure as failure:
            outcome.failure = str(failure)
        outcome.linear_iterations = self.sweeps.linear_iterations - iterations_before
        return outcome

    def _first(self, guess: State | None) -> _Fields:
        """Without a guess, U = 0 and M diffused from m₀."""
        if guess:
            return _Fields(guess.values[U], self._terminal(guess.values[M]), guess.values[M])
        u = zeros(self.system.shape[1:])
        return _Fields(u, u[-1], self._flow(None, filled(self.system.initial, u.shape)))

    def _damped(self, now: _Fields, theta: float) -> Iterator[_Fields]:
        """The paper's iteration, which damps U and then M."""
        response = None
        while True:
            is_warm = self.settings.picard_hjb == "global"
            response = self._best_response(now.m, response if is_warm else None)
            u = (1 - theta) * now.u + theta * response
            last_u = (1 - theta) * now.last_u + theta * self._terminal(now.m)
            now = _Fields(u, last_u, (1 - theta) * now.m + theta * self._flow(u, now.m))
            yield now

    def _accelerated(self, first: _Fields, theta: float) -> Iterator[_Fields]:
        """Mix the densities only; the value is always the best response to the last mixture."""
        kind = Anderson if self.settings.picard_acceleration == "anderson" else AdaptiveDamping
        mix, m, u = kind(theta, self.system.comm), first.m, None
        while True:
            u = self._best_response(m, u)
            image = self._flow(u, m)
            yield _Fields(u, self._terminal(image), image)
            m = mix(m, image)

    def _terminal(self, m: Array) -> Array:
        return self.system.terminal(self.system.seen(m, self.regime))

    def _best_response(self, m: Array, guess: Array | None) -> Array:
        tolerance = min(HJB_TOLERANCE * self.system.mesh.inverse_dt, self.hjb_bound / 5)
        return self.sweeps.best_response(self.regime, m, guess, tolerance)

    def _flow(self, u: Array | None, lagged: Array) -> Array:
        return self.sweeps.flow(self.regime, u, lagged, rescale=self.settings.picard_rescale)

    def _measure(self, outcome: Outcome, before: _Fields, now: _Fields) -> float:
        """Record the new iterate, and return what the stopping rule looks at."""
        system, comm, rate = self.system, self.system.comm, self.system.mesh.inverse_dt
        solves, self.hjb_solves = self.sweeps.hjb_solves - self.hjb_solves, self.sweeps.hjb_solves
        self.work += 1 + solves / len(self.sweeps.hjb_parts)
        outcome.state = system.state(self.regime, now.u, now.m)
        rows = system.residual(outcome.state)

        def norm(*parts: Array) -> float:
            return math.hypot(*(global_norm(comm, part) for part in parts))

        change_u = norm(now.u - before.u, now.last_u - before.last_u)
        change_u /= norm(before.u, before.last_u) or np.nan
        change_m = norm(now.m - before.m) / (norm(before.m, system.initial) or np.nan)
        outcome.iterates.append(Iterate(global_largest(comm, rows), change_u, change_m, solves))
        if self.settings.picard_stop == "scaled_residual":
            rows[U][-1] += (self._terminal(now.m) - now.last_u) * rate * system.free
            return global_largest(comm, rows) / rate
        self.hjb_bound = bounds(outcome.state, self.settings.tol)[U]
        if self.settings.picard_stop == "residual" and outcome.residual < self.settings.tol:
            is_small = is_small_for_its_scale(outcome.state, rows, self.settings.tol)
            return outcome.residual if is_small else self.settings.tol + outcome.residual
        is_change = self.settings.picard_stop == "change"
        return float(np.max([change_u, change_m])) if is_change else outcome.residual

    def _judge(self, outcome: Outcome, before: _Fields, now: _Fields) -> None:
        settings, measure = self.settings, self._measure(outcome, before, now)
        self.progress.append(outcome.residual if settings.picard_stop == "change" else measure)
        stalled = 0 < settings.picard_stall <= since_best(self.progress)
        if measure < settings.tol:
            outcome.rule = "residual" if outcome.residual < settings.tol else settings.picard_stop
        elif (
            stalled and outcome.iterates[-1].change_m < 1e-9 and is_at_rounding_floor(outcome.state)
        ):
            outcome.rule = "rounding"
        elif not np.isfinite(outcome.residual):
            outcome.failure = "the residual is not finite"
        elif stalled:
            outcome.failure = "stalled"
        elif outcome.iterations >= settings.picard_max_it:
            outcome.failure = "too many iterations"
        elif self.work > self.budget:
            outcome.failure = "dearer than Newton"
        elif self.interrupt():
            outcome.failure = "interrupted"

    def destroy(self) -> None:
        self.sweeps.destroy()
