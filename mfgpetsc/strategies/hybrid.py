"""Picard with falling damping, alone or as the first phase of the hybrid."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..grid.system import State
from ..linear.methods import MULTIGRIDS, separator
from ..options.settings import Handoff
from ..scheme.variables import Regime
from .journal import Stopped
from .viscosity import first_viscosity, newton_route, viscosities
from .workspace import Workspace

THETA_STEP = 0.1
UPDATES_PER_STAGE = 5
MULTIGRID_UPDATE_WORK = 2.0


@dataclass
class Descent:
    """Picard's way down the viscosities. Its damping never rises again."""

    run: Workspace
    theta: float
    state: State | None = None

    def solve(self, nu: float, allowance: float = math.inf) -> bool:
        """Try ever stronger damping at one viscosity, within an allowance of work."""
        run, settings = self.run, self.run.settings
        budget = run.picard_solver.work + allowance
        while True:
            guess = self.state if settings.adaptive else None
            outcome = run.picard(Regime(nu), guess, self.theta, budget)
            if outcome.converged:
                self.state = outcome.state
                return True
            if self.theta <= settings.theta_min or run.picard_solver.work > budget:
                return False
            self.theta = max(round(self.theta - THETA_STEP, 12), settings.theta_min)


def _remaining(run: Workspace, first: float, start: State | None, is_solution: bool) -> list[float]:
    """The viscosities that a restart has left to do; the target is always among them."""
    levels = list(viscosities(run, start.regime.nu if start else first))
    return levels[1:] if is_solution and len(levels) > 1 else levels


def picard_route(run: Workspace, start: State | None, theta: float, *, is_solution: bool) -> State:
    descent = Descent(run, theta, start)
    levels = [run.regime.nu]
    if run.settings.nu_schedule:
        levels = _remaining(run, first_viscosity(run), start, is_solution)
    with run.phase("Picard"):
        if not all(map(descent.solve, levels)):
            raise Stopped
    assert descent.state
    return descent.state


def newton_stage_work(run: Workspace) -> float:
    """What Newton should need for one viscosity, in Picard's unit: one sweep of linear solves.

    Work is counted, not timed, so that all ranks decide alike and every run repeats.
    """
    if run.linear.name in MULTIGRIDS:
        return UPDATES_PER_STAGE * MULTIGRID_UPDATE_WORK
    # A space-time factorisation grows with its separator, and a step's solve does not.
    return UPDATES_PER_STAGE * max(MULTIGRID_UPDATE_WORK, separator(run.target.mesh) / 5)


def hybrid_route(run: Workspace, start: State | None, theta: float, *, is_solution: bool) -> State:
    """The paper's Algorithm 4."""
    descent, journal = Descent(run, theta, start), run.journal
    by_cost = run.settings.handoff == Handoff.COST
    with run.phase("1 Picard descent"):
        for nu in _remaining(run, first_viscosity(run), start, is_solution):
            attempts = len(journal.attempts)
            # Picard always gets the first viscosity, where Newton has no good guess.
            allowance = newton_stage_work(run) if by_cost and descent.state else math.inf
            if not descent.solve(nu, allowance):
                for attempt in journal.attempts[attempts:]:
                    attempt.row["phase"] = "2 Picard failure"
                break
        else:
            assert descent.state
            return descent.state
    if descent.state:
        journal.say(f"  handing over to Newton at nu {descent.state.regime.nu:.4g}")
    else:
        journal.say("  Picard solved no viscosity, so Newton starts from its own guess")
    return newton_phase(run, descent.state, is_solution=False)


def newton_phase(run: Workspace, start: State | None, *, is_solution: bool) -> State:
    with run.phase("3 Newton"):
        return newton_route(run, start, is_solution=is_solution)
