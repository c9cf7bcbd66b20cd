"""Picard's iteration: a backward HJB sweep and a forward Fokker-Planck sweep in turn.

    U ← (1 − θ) U + θ·(the best response to M),    M ← (1 − θ) M + θ·(the flow under U)

is the paper's. By default only M is damped, by a θ that adapts; see mixing.py.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import State, System
from ..linear.step_solver import SweepFailure
from ..options.settings import Acceleration, Settings
from ..runtime.parallel import global_largest, global_norm
from ..scheme.stencil import ALL_M, ALL_U
from ..scheme.variables import Regime
from .mixing import AdaptiveDamping, Anderson
from .outcome import INTERRUPTED, Interrupt, Iterate, Outcome, Rule, since_best
from .stopping import bounds, is_at_rounding_floor, is_converged
from .sweeps import HJB_TOLERANCE, Sweeps


@dataclass(frozen=True)
class _Iterate:
    """The paper damps Uᴺ like any other level, so `last_u` lags behind g."""

    state: State
    last_u: Array


class Picard:
    def __init__(self, system: System, settings: Settings) -> None:
        self.system = system
        self.settings = settings
        self.sweeps = Sweeps(
            system, settings.picard_solver, hjb_at_once=settings.picard_hjb == "global"
        )
        # The work done so far, in solves of one equation at all time steps.
        self.work = 0.0

    def solve(
        self, regime: Regime, guess: State | None, theta: float, budget: float, interrupt: Interrupt
    ) -> Outcome:
        """Iterate from the guess, if there is one, until converged or `work` passes `budget`."""
        outcome = Outcome((guess or self.system.plain_guess(regime)).at(regime))
        measures = []
        iterations_before = self.sweeps.linear_iterations
        is_damped = self.settings.picard_acceleration == Acceleration.NONE
        try:
            first = self._first(outcome.state, is_guess=bool(guess))
            outcome.state = first.state
            solves = self.sweeps.hjb_solves
            outcome.iterates.append(Iterate(self.system.residual_norm(first.state)))
            later = (self._damped if is_damped else self._accelerated)(first, theta)
            for before, now in itertools.pairwise(itertools.chain([first], later)):
                measures.append(self._record(outcome, before, now, self.sweeps.hjb_solves - solves))
                solves = self.sweeps.hjb_solves
                self._judge(outcome, measures)
                if not (outcome.converged or outcome.failure):
                    if self.work > budget:
                        outcome.failure = "dearer than Newton"
                    elif interrupt():
                        outcome.failure = INTERRUPTED
                if outcome.converged or outcome.failure:
                    break
        except SweepFailure as failure:
            outcome.failure = str(failure)
        outcome.linear_iterations = self.sweeps.linear_iterations - iterations_before
        return outcome

    def _first(self, state: State, *, is_guess: bool) -> _Iterate:
        """Without a guess, U = 0 and M diffused from m₀."""
        if is_guess:
            return _Iterate(state, self.system.terminal(state))
        flowed = self.sweeps.flow(state, is_controlled=False, rescale=self.settings.picard_rescale)
        flowed.u[...] = 0.0
        return _Iterate(flowed, zeros(flowed.u[:, -1].shape))

    def _with(self, state: State, part: slice, values: Array) -> State:
        fields = state.values.copy("F")
        fields[part] = values
        return self.system.with_moments(replace(state, values=fields))

    def _damped(self, now: _Iterate, theta: float) -> Iterator[_Iterate]:
        """The paper's iteration, which damps U and then M."""
        system = self.system
        response = None
        while True:
            state = now.state
            is_warm = response is not None and self.settings.picard_hjb == "global"
            start = system.state(state.regime, response if is_warm else 0.0, state.m, state.named)
            response = self._best_response(start, is_warm).u
            last_u = (1 - theta) * now.last_u + theta * system.terminal(state)
            state = self._with(state, ALL_U, (1 - theta) * state.u + theta * response)
            state = self._with(state, ALL_M, (1 - theta) * state.m + theta * self._flow(state).m)
            now = _Iterate(system.with_integrals(state), last_u)
            yield now

    def _accelerated(self, first: _Iterate, theta: float) -> Iterator[_Iterate]:
        """Mix the densities only; the value is always the best response to the last mixture."""
        system = self.system
        state = first.state
        kind = (
            Anderson
            if self.settings.picard_acceleration == Acceleration.ANDERSON
            else AdaptiveDamping
        )
        mix = kind(theta, system.comm)
        state = system.state(state.regime, state.u, state.m, state.named)
        for count in itertools.count():
            state = self._best_response(state, count > 0)
            image = self._flow(state)
            yield _Iterate(image, system.terminal(image))
            state = system.with_integrals(self._with(state, ALL_M, mix(state.m, image.m)))

    def _best_response(self, state: State, is_guess: bool) -> State:
        bound = bounds(state, self.settings.tol)[: self.system.shape[0]][ALL_U].min()
        is_plain = self.settings.picard_stop == Rule.SCALED_RESIDUAL or not is_guess
        tolerance = min(
            HJB_TOLERANCE * self.system.mesh.inverse_dt,
            (self.settings.tol if is_plain else bound) / 5,
        )
        return self.sweeps.best_response(state, is_guess=is_guess, tolerance=tolerance)

    def _flow(self, state: State) -> State:
        return self.sweeps.flow(state, rescale=self.settings.picard_rescale)

    def _record(self, outcome: Outcome, before: _Iterate, now: _Iterate, solves: int) -> float:
        """Note the new iterate, and return what the stopping rule looks at."""
        system = self.system
        comm = self.system.comm
        rule = self.settings.picard_stop
        self.work += 1 + solves / len(self.sweeps.hjb_parts)
        old = before.state
        new = now.state
        outcome.state = system.state(new.regime, new.u, new.m, new.named)
        residual = system.residual(outcome.state)

        def norm(*parts: Array) -> float:
            return math.hypot(*(global_norm(comm, part) for part in parts))

        change_u = norm(new.u - old.u, now.last_u - before.last_u) / (
            norm(old.u, before.last_u) or np.nan
        )
        change_m = norm(new.m - old.m) / (norm(old.m, system.initial) or np.nan)
        sizes = system.sizes(residual)
        outcome.iterates.append(Iterate(float(sizes.max()), change_u, change_m, solves))
        if is_converged(outcome.state, sizes, self.settings.tol) and rule == Rule.RESIDUAL:
            outcome.rule = Rule.RESIDUAL
        if rule == Rule.SCALED_RESIDUAL:
            link = system.mesh.inverse_dt
            residual.rows[ALL_U, -1] += (system.terminal(new) - now.last_u) * link * system.free
            measure = global_largest(comm, residual.rows) / link
        else:
            measure = (
                float(np.max([change_u, change_m])) if rule == Rule.CHANGE else outcome.residual
            )
        if measure < self.settings.tol and rule != Rule.RESIDUAL:
            is_true = is_converged(outcome.state, sizes, self.settings.tol)
            outcome.rule = Rule.RESIDUAL if is_true else Rule(rule)
        return outcome.residual if rule == Rule.CHANGE else measure

    def _judge(self, outcome: Outcome, measures: list[float]) -> None:
        settings = self.settings
        if outcome.converged:
            return
        stalled = 0 < settings.picard_stall <= since_best(measures)
        is_still = stalled and outcome.iterates[-1].change_m < 1e-9
        if is_still and is_at_rounding_floor(outcome.state, settings.tol):
            outcome.rule = Rule.ROUNDING
        elif not np.isfinite(outcome.residual):
            outcome.failure = "the residual is not finite"
        elif stalled:
            outcome.failure = "stalled"
        elif outcome.iterations >= settings.picard_max_it:
            outcome.failure = "too many iterations"

    def destroy(self) -> None:
        self.sweeps.destroy()
