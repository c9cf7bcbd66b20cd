"""One problem being solved: its grids and solvers, through which every attempt passes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from ..base.tuning import TUNING
from ..checks.discontinuities import discontinuities
from ..grid.system import State, System
from ..grid.transfer import Source, interpolated
from ..linear.attraction import has_attraction
from ..linear.linearisation import Linearisation
from ..linear.methods import factorisation_seconds
from ..options.settings import Method, Settings
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..problem.staircase import has_leaping_terminal_cost
from ..runtime.parallel import collectively
from ..scheme.variables import Regime
from ..solvers.newton import Newton, Safeguard, Variant
from ..solvers.outcome import INTERRUPTED, Outcome, Rule
from ..solvers.picard import Picard
from ..solvers.stopping import Goal
from .fallbacks import FALLBACKS, Remedy, Trouble
from .journal import Journal
from .linear_choice import LinearChoice
from .setbacks import Setbacks

# The paper allows 20 updates, and does not give up before.
PAPER_LIMITS = (20, 0)


class Workspace:
    """`target` and `regime` are those of the game itself, and no solve changes them.

    `linear` and `safeguard` are what its failures have taught so far.
    """

    def __init__(
        self, problem: Problem, settings: Settings, ranks: Sequence[int], journal: Journal
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.ranks = ranks
        self.journal = journal
        self.target = System(problem, problem.mesh, ranks, journal.comm)
        self.regime = Regime(problem.nu)
        self.systems = {problem.mesh: self.target}
        self.linear = LinearChoice(self.target, settings, journal)
        # Once a problem has needed a safeguard, it will need it on the finer grids too.
        self.safeguard = Safeguard.NONE
        # Descent would leave the equilibrium that a guess or a path of parameters has chosen.
        is_chosen = settings.continue_in or problem.game.guess
        is_allowed = settings.fallbacks and Remedy.DESCENT in FALLBACKS[Trouble.ATTRACTION]
        self.may_descend = is_allowed and not is_chosen
        self.setbacks = Setbacks(self.target, journal)
        # An iterate that a signal cut short, to be taken up when its attempt comes again.
        self.unfinished: Source | None = None
        self._newton: Newton | None = None
        self._picard: Picard | None = None

    def system(self, mesh: Mesh) -> System:
        if mesh not in self.systems:
            # A coarse grid samples m₀ badly, but should at least carry the same crowd.
            masses = self.target.masses
            self.systems[mesh] = System(self.problem, mesh, self.ranks, self.journal.comm, masses)
        return self.systems[mesh]

    @functools.cached_property
    def discontinuities(self) -> list[float]:
        with collectively(self.journal.comm):
            return discontinuities(self.problem)

    @functools.cached_property
    def has_leaping_terminal_cost(self) -> bool:
        with collectively(self.journal.comm):
            return has_leaping_terminal_cost(self.problem)

    def is_final(self, state: State) -> bool:
        """Whether this is the game itself on its own grid, wherever the time steps lie."""
        own = self.problem.mesh
        mesh = state.system.mesh
        is_own = (mesh.cells, mesh.steps, mesh.order) == (own.cells, own.steps, own.order)
        return is_own and state.regime == self.regime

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
        goal = self._goal(guess, update, holds_prices)
        while True:
            outcome = self.newton_for(guess.system).solve(guess, goal, self.journal.interrupted)
            self.journal.record(outcome, "newton")
            self.setbacks.note(outcome)
            if outcome.linear_failure:
                self.release_solvers()  # A failed factorisation cannot be used again.
            if self._turns_to_descent(guess, outcome):
                goal = self._goal(guess, update, holds_prices)
                continue
            first = outcome.iterates[0].residual if outcome.iterates else -math.inf
            has_strayed = not outcome.residual <= TUNING.strayed * first
            # Starting again with a stronger solver is a gamble, which only a small grid can afford.
            is_small = factorisation_seconds(guess.system) < TUNING.trifling_factorisation
            may_retry = outcome.linear_failure and (self.linear.is_on_trial or not has_strayed)
            may_retry |= is_small and (outcome.linear_failure or outcome.has_unfinished_solves)
            if not (may_retry and self.linear.strengthen(guess.system)):
                return outcome
            if not has_strayed:
                guess = outcome.state

    def _turns_to_descent(self, guess: State, outcome: Outcome) -> bool:
        """After the first failure of a game that is not monotone. If descent fails too, it ends."""
        if outcome.converged or outcome.failure == INTERRUPTED:
            return False
        if self.safeguard == Safeguard.DESCENT and not outcome.linear_failure:
            self.safeguard = Safeguard.NONE
        is_slow = self.linear.is_on_trial and outcome.linear_failure
        if is_slow or not (self.may_descend and has_attraction(guess)):
            return False
        self.may_descend = False
        self.safeguard = Safeguard.DESCENT
        self.linear.leave_out_attraction()
        self.journal.say(f"  falling back to {Remedy.DESCENT}")
        return True

    def _goal(self, guess: State, update: float | None, holds_prices: bool) -> Goal:
        if self.is_final(guess) and not holds_prices:
            update = 0.0
        elif update is None and guess.system.mesh.order == 2:
            # Updates at order 1 are cheap beside those at order 2 that they save.
            update = TUNING.close_update
        elif update is None:
            update = TUNING.waypoint_update if self.settings.method == Method.AUTO else 0.0
        limits = TUNING.update_limits if self.settings.fallbacks else PAPER_LIMITS
        if self.safeguard == Safeguard.PSEUDO_TRANSIENT:
            limits = TUNING.damped_update_limits
        if self.safeguard == Safeguard.DESCENT:
            limits = (TUNING.descent_limit, 0)
        return Goal(self.settings.tol, update, *limits, holds_prices)

    def linearised_at(self, state: State) -> Linearisation:
        return self.newton_for(state.system).linearised_at(state)

    def newton_for(self, system: System) -> Newton:
        variant = Variant(self.linear.on(system), self.safeguard, self.linear.is_on_trial)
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
        self.journal.record(outcome, "picard", theta)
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
