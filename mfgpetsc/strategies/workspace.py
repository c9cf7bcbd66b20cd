"""One problem being solved: its grids and solvers, through which every attempt passes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..options.settings import Settings
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..runtime.petsc import stage
from ..scheme.upwind import Regime
from ..solvers.newton import Newton, Variant
from ..solvers.outcome import Outcome
from ..solvers.picard import Picard
from ..solvers.stopping import Goal
from .journal import Journal
from .linear_choice import LinearChoice

# A solve that only supplies the next one's guess may stop after an update of this relative size.
WAYPOINT_UPDATE = 0.02


class Workspace:
    def __init__(
        self, problem: Problem, settings: Settings, ranks: Sequence[int], journal: Journal
    ) -> None:
        self.problem, self.settings, self.ranks, self.journal = problem, settings, ranks, journal
        self.target = System(problem, problem.mesh, ranks, journal.comm)
        self.regime = Regime(problem.nu)
        self.systems = {problem.mesh: self.target}
        self.linear = LinearChoice(self.target, settings, journal)
        self.safeguard = ""
        # An iterate that a signal cut short, to be taken up when its attempt comes again.
        self.unfinished: Source | None = None
        self.phase_name = ""
        self._newton: Newton | None = None
        self._picard: Picard | None = None

    def system(self, mesh: Mesh) -> System:
        if mesh not in self.systems:
            self.systems[mesh] = System(self.problem, mesh, self.ranks, self.journal.comm)
            # A coarse grid samples m₀ badly, but should at least carry the same crowd.
            self.systems[mesh].scale_mass_to(self.target.mass)
        return self.systems[mesh]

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
        self.journal.good = Outcome(state, rule="restart")

    def newton(self, guess: State) -> Outcome:
        """One attempt, repeated with a stronger linear solver while that is what fails."""
        guess = self._resumed(guess.system, guess.regime) or guess
        while True:
            solver = self._newton_for(guess.system)
            outcome = solver.solve(guess, self._goal(guess), self.journal.interrupted)
            self.journal.record(outcome, "newton", self.phase_name)
            if outcome.linear_failure:
                self.release_solvers()  # A failed factorisation cannot be used again.
            # Once the iterate has strayed, a better linear solver will not bring it back.
            has_gained = outcome.iterates and outcome.residual <= outcome.iterates[0].residual
            may_retry = outcome.linear_failure and has_gained
            has_changed = self.linear.change_if_slow(guess, outcome)
            if not (may_retry and (has_changed or self.linear.strengthen(guess.system))):
                return outcome
            guess = outcome.state

    def _goal(self, guess: State) -> Goal:
        is_waypoint = self.settings.method == "auto" and not self.is_final(guess)
        goal = Goal(self.settings.tol, WAYPOINT_UPDATE * is_waypoint)
        if self.safeguard == "inertia":
            return replace(goal, max_iterations=200, patience=60)
        return replace(goal, max_iterations=100, patience=6) if self.settings.fallbacks else goal

    def _newton_for(self, system: System) -> Newton:
        variant = Variant(self.linear.on(system), self.safeguard)
        if not self._newton or (self._newton.system, self._newton.variant) != (system, variant):
            self.release_solvers()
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
