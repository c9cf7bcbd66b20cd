"""The leg that Picard's method takes down the viscosities, alone or before Newton's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..base.tuning import TUNING
from ..grid.system import State
from ..linear.methods import MULTIGRIDS, separator
from ..options.settings import Handoff, Method
from ..scheme.variables import Regime
from ..solvers.outcome import Outcome
from .continuation import Coordinate, Leg, Position
from .start import Start
from .step_rules import ScheduledSteps
from .viscosities import first_viscosity, next_viscosity
from .workspace import Workspace

# The paper lowers the damping by this after each failure.
THETA_STEP = 0.1


@dataclass
class DampedPicard:
    """A corrector that tries ever stronger damping. Its θ never rises again."""

    run: Workspace
    theta: float

    def __call__(self, last: State | None, nu: float) -> Outcome:
        run = self.run
        settings = run.settings
        is_hybrid = settings.method == Method.HYBRID
        budget = math.inf
        # Picard always gets the first viscosity, where Newton has no good guess.
        if is_hybrid and settings.handoff == Handoff.COST and last:
            budget = run.picard_solver.work + newton_stage_work(run)
        first_attempt = len(run.journal.attempts)
        while True:
            outcome = run.picard(
                Regime(nu), last if settings.adaptive else None, self.theta, budget
            )
            if outcome.converged:
                return outcome
            if self.theta <= settings.theta_min or run.picard_solver.work > budget:
                break
            self.theta = max(round(self.theta - THETA_STEP, 12), settings.theta_min)
        if is_hybrid:
            for attempt in run.journal.attempts[first_attempt:]:
                attempt.row["phase"] = "2 Picard failure"
        return outcome


def picard_leg(run: Workspace, start: Start | None) -> Leg:
    """By itself Picard goes straight to the game's viscosity, unless there is a schedule."""
    settings = run.settings
    goal = run.problem.nu

    def following(nu: float | None) -> float:
        """`nu` is None until a viscosity has been solved."""
        if settings.method == Method.PICARD and not settings.nu_schedule:
            return goal
        if nu is not None:
            return next_viscosity(run.problem, settings, goal, nu)
        return start.source.regime.nu if start else first_viscosity(run.problem, settings, goal)

    theta = settings.theta
    if start and start.theta:
        theta = min(theta, start.theta)
    return Leg(
        Coordinate.VISCOSITY,
        goal,
        lambda position, _: position.state,
        DampedPicard(run, theta),
        ScheduledSteps(following),
        origin=lambda position: position.solution.regime.nu if position.is_solved else None,
        phase="Picard",
    )


def handing_over(run: Workspace, leg: Leg) -> Leg:
    """The first phase of the paper's Algorithm 4. Newton begins where it has last succeeded."""

    def afterwards(position: Position) -> Position:
        if position.value == leg.goal:
            return position
        if position.state:
            run.journal.say(f"  handing over to Newton at nu {position.state.regime.nu:.4g}")
        else:
            run.journal.say("  Picard solved no viscosity, so Newton starts from its own guess")
        return replace(position, is_solved=False)

    return replace(leg, may_stop_short=True, afterwards=afterwards, phase="1 Picard descent")


def newton_stage_work(run: Workspace) -> float:
    """What Newton should need for one viscosity, in Picard's unit: one sweep of linear solves.

    Work is counted, not timed, so that all ranks decide alike and every run repeats.
    """
    if run.linear.name in MULTIGRIDS:
        return TUNING.newton_stage_work
    # A space-time factorisation grows with its separator, and a step's solve does not.
    return max(TUNING.newton_stage_work, separator(run.target.mesh))
