"""One problem being solved: its grids and solvers, through which every attempt passes."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..checks.discontinuities import discontinuities
from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..options.settings import Method, Settings
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..runtime.parallel import collectively
from ..runtime.petsc import stage
from ..scheme.variables import Regime
from ..solvers.newton import Newton, Safeguard, Variant
from ..solvers.outcome import Outcome, Rule
from ..solvers.picard import Picard
from ..solvers.stopping import Goal
from .journal import Journal
from .linear_choice import LinearChoice

# A solve that only supplies the next one's guess may stop after an update of this relative size.
WAYPOINT_UPDATE, CLOSE_UPDATE = 0.02, 1e-3


class Workspace:
    def __init__(
        self, problem: Problem, settings: Settings, ranks: Sequence[int], journal: Journal
    ) -> None:
        self.problem, self.settings, self.ranks, self.journal = problem, settings, ranks, journal
        self.target = System(problem, problem.mesh, ranks, journal.comm)
        self.regime = Regime(problem.nu)
        self.systems = {problem.mesh: self.target}
        self.linear = LinearChoice(self.target, settings, journal)
        # Once a problem has needed a safeguard, it will need it on the finer grids too.
        self.safeguard = Safeguard.NONE
        # An iterate that a signal cut short, to be taken up when its attempt comes again.
        self.unfinished: Source | None = None
        # Second-order solutions on coarser grids, for the error estimate.
        self.coarser: list[State] = []
        # What a search for the prices has learnt, in case the solve fails.
        self.diagnosis = ""
        self.phase_name = ""
        self._newton: Newton | None = None
        self._picard: Picard | None = None

    def system(self, mesh: Mesh) -> System:
        if mesh not in self.systems:
            # A coarse grid samples m₀ badly, but should at least carry the same crowd.
            masses = self.target.masses
            self.systems[mesh] = System(self.problem, mesh, self.ranks, self.journal.comm, masses)
        return self.systems[mesh]

    @functools.cached_property
    def jump_times(self) -> list[float]:
        with collectively(self.journal.comm):
            return discontinuities(self.problem)

    def take_steps_of(self, mesh: Mesh) -> None:
        """Let the target grid have the steps of this mesh, if it has as many and the solver may."""
        own, ends = self.target.mesh, mesh.time.ends
        if ends and own.order == 2 and mesh.steps == own.steps:
            assert own.horizon
            ends = (*(end * (own.horizon / ends[-1]) for end in ends[:-1]), own.horizon)
            self.target = self.system(replace(own, time=replace(own.time, ends=ends)))

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        before, self.phase_name = self.phase_name, name
        try:
            with stage(name):
                yield
        finally:
            self.phase_name = before

    def is_final(self, state: State) -> bool:
        return state.system is self.target and state.regime == self.regime

    def adopt(self, state: State) -> None:
        """Take a restart's finished stage as the last good state, so that no failure loses it."""
        self.journal.good = Outcome(state, Rule.RESTART)

    def newton(
        self, guess: State, *, update: float | None = None, holds_prices: bool = False
    ) -> Outcome:
        """One attempt, repeated with a stronger linear solver while that is what fails.

        Unless it is the final one, it may end after an `update` of this relative size.
        """
        guess = self._resumed(guess.system, guess.regime) or guess
        goal = replace(self._goal(guess, update), holds_prices=holds_prices)
        goal = replace(goal, update=update or 0.0) if holds_prices else goal
        while True:
            outcome = self.newton_for(guess.system).solve(guess, goal, self.journal.interrupted)
            self.journal.record(outcome, "newton", self.phase_name)
            if outcome.linear_failure:
                self.release_solvers()  # A failed factorisation cannot be used again.
            # Once the iterate has strayed, a better linear solver will not bring it back.
            is_near = outcome.iterates and outcome.residual <= 3 * outcome.iterates[0].residual
            may_retry = outcome.linear_failure and is_near
            has_changed = self.linear.change_if_slow(guess, outcome)
            if not (may_retry and (has_changed or self.linear.strengthen(guess.system))):
                return outcome
            guess = outcome.state

    def _goal(self, guess: State, update: float | None) -> Goal:
        if update is None:
            update = WAYPOINT_UPDATE * (self.settings.method == Method.AUTO)
            # Updates at order 1 are cheap beside those at order 2 that they save.
            update = CLOSE_UPDATE if guess.system.mesh.order == 2 else update
        goal = Goal(self.settings.tol, 0.0 if self.is_final(guess) else update)
        if self.safeguard == Safeguard.PSEUDO_TRANSIENT:
            return replace(goal, max_iterations=200, patience=60)
        return replace(goal, max_iterations=100, patience=6) if self.settings.fallbacks else goal

    def newton_for(self, system: System) -> Newton:
        variant = Variant(self.linear.on(system), self.safeguard)
        if not self._newton or (self._newton.system, self._newton.variant) != (system, variant):
            self.release_solvers()
            self.journal.linear_solvers.add(variant.linear)
            self._newton = Newton(system, self.settings, variant)
        return self._newton

    @property
    def picard_solver(self) -> Picard:
        if not self._picard:
            self.release_solvers()
            self._picard = Picard(self.target, self.settings)
        return self._picard

    def picard(
        self, regime: Regime, guess: State | None, theta: float, budget: float = math.inf
    ) -> Outcome:
        guess = self._resumed(self.target, regime) or guess
        outcome = self.picard_solver.solve(regime, guess, theta, budget, self.journal.interrupted)
        self.journal.record(outcome, "picard", self.phase_name, theta)
        return outcome

    def _resumed(self, system: System, regime: Regime) -> State | None:
        source = self.unfinished
        if source is None or (source.mesh, source.regime) != (system.mesh, regime):
            return None
        self.unfinished = None
        return interpolated(source, system)

    def release_solvers(self) -> None:
        for solver in (self._newton, self._picard):
            if solver:
                solver.destroy()
        self._newton = self._picard = None

    def destroy(self) -> None:
        self.release_solvers()
        for system in self.systems.values():
            system.destroy()
