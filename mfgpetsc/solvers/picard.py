"""Picard's iteration: a backward HJB sweep and a forward Fokker-Planck sweep in turn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, filled, zeros
from ..grid.system import State, System
from ..options.settings import Settings
from ..parallel import global_norm
from ..scheme.stencil import M, U
from ..scheme.upwind import Regime
from .mixing import AdaptiveDamping, Anderson
from .outcome import Interrupt, Iterate, Outcome
from .rounding import is_at_rounding_floor
from .step_solver import SweepFailure
from .sweeps import HJB_TOLERANCE, Sweeps


class Picard:
    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings
        at_once = settings.picard_hjb == "global"
        self.sweeps = Sweeps(system, settings.picard_solver, hjb_at_once=at_once)
        # The work done so far, in solves of one equation at all time steps.
        self.work = 0.0

    def first_guess(self, regime: Regime) -> State:
        """U = 0, and M diffused from m₀."""
        shape = self.system.shape[1:]
        m = self._flow(regime, None, filled(self.system.initial, shape))
        return State(self.system, regime, _stacked(zeros(shape), m))

    def solve(
        self, regime: Regime, guess: State | None, theta: float, budget: float, interrupt: Interrupt
    ) -> Outcome:
        """Iterate from the guess, if there is one, until converged or `work` passes `budget`."""
        outcome = Outcome(guess or self.system.plain_guess(regime))
        iterations_before = self.sweeps.linear_iterations
        try:
            outcome.state = (guess or self.first_guess(regime)).at(regime)
            outcome.iterates.append(Iterate(self.system.residual_norm(outcome.state)))
            damped = self.settings.picard_acceleration == "none"
            states = (self._damped if damped else self._accelerated)(outcome.state, theta)
            while not (outcome.converged or outcome.failure):
                self._advance(outcome, states)
                self._judge(outcome, budget, interrupt)
        except SweepFailure as failure:
            outcome.failure = str(failure)
        outcome.linear_iterations = self.sweeps.linear_iterations - iterations_before
        return outcome

    def _advance(self, outcome: Outcome, states: Iterator[State]) -> None:
        comm, before, solves = self.system.comm, outcome.state.values, self.sweeps.hjb_solves
        outcome.state = state = next(states)
        solves = self.sweeps.hjb_solves - solves
        self.work += 1 + solves / len(self.sweeps.hjb_parts)
        changes = [
            global_norm(comm, state.values[k] - before[k]) / (self._norm(k, before) or np.nan)
            for k in (U, M)
        ]
        residual = self.system.residual_norm(state)
        outcome.iterates.append(Iterate(residual, changes[U], changes[M], solves))

    def _norm(self, field: int, values: Array) -> float:
        """The 2-norm over all time levels, the given one included."""
        comm, size = self.system.comm, global_norm(self.system.comm, values[field])
        if size == 0:
            return 0.0
        given = self.system.initial
        if field == U:
            given = self.system.terminal(self.system.seen(values[M], self.regime))
        return float(np.hypot(size, global_norm(comm, given)))

    def _judge(self, outcome: Outcome, budget: float, interrupt: Interrupt) -> None:
        settings, last = self.settings, outcome.iterates[-1]
        measures = {
            "residual": last.residual,
            "scaled_residual": last.residual / self.system.mesh.inverse_dt,
            "change": np.max([last.change_u, last.change_m]),
        }
        residuals = [iterate.residual for iterate in outcome.iterates[1:]]
        stalled = 0 < settings.picard_stall <= len(residuals) - 1 - np.argmin(residuals)
        if measures[settings.picard_stop] < settings.tol:
            outcome.rule = "residual" if last.residual < settings.tol else settings.picard_stop
        elif stalled and measures["change"] < 1e-9 and is_at_rounding_floor(outcome.state):
            outcome.rule = "rounding"
        elif not np.isfinite(last.residual):
            outcome.failure = "the residual is not finite"
        elif stalled:
            outcome.failure = "stalled"
        elif outcome.iterations >= settings.picard_max_it:
            outcome.failure = "too many iterations"
        elif self.work > budget:
            outcome.failure = "dearer than Newton"
        elif interrupt():
            outcome.failure = "interrupted"

    def _best_response(self, regime: Regime, m: Array, guess: Array | None) -> Array:
        tolerance = min(HJB_TOLERANCE * self.system.mesh.inverse_dt, self.settings.tol / 5)
        return self.sweeps.best_response(regime, m, guess, tolerance)

    def _flow(self, regime: Regime, u: Array | None, lagged: Array) -> Array:
        return self.sweeps.flow(regime, u, lagged, rescale=self.settings.picard_rescale)

    def _damped(self, state: State, theta: float) -> Iterator[State]:
        """The paper's iteration, which damps U and then M."""
        self.regime = regime = state.regime
        u, m = state.values
        response = None
        while True:
            warm = self.settings.picard_hjb == "global"
            response = self._best_response(regime, m, response if warm else None)
            u = (1 - theta) * u + theta * response
            m = (1 - theta) * m + theta * self._flow(regime, u, m)
            yield State(self.system, regime, _stacked(u, m))

    def _accelerated(self, state: State, theta: float) -> Iterator[State]:
        """Mix the densities only; the value is always the best response to the last mixture."""
        self.regime = regime = state.regime
        kind = Anderson if self.settings.picard_acceleration == "anderson" else AdaptiveDamping
        mix, m, u = kind(theta, self.system.comm), state.values[M], None
        while True:
            u = self._best_response(regime, m, u)
            image = self._flow(regime, u, m)
            yield State(self.system, regime, _stacked(u, image))
            m = mix(m, image)

    def destroy(self) -> None:
        self.sweeps.destroy()


def _stacked(u: Array, m: Array) -> Array:
    values = zeros((2, *u.shape))
    values[U], values[M] = u, m
    return values
