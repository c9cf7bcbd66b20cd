"""Which linear solver Newton uses, and when each fallback among them is open."""

from __future__ import annotations

from ..base.tuning import TUNING
from ..grid.system import State, System
from ..linear.methods import (
    Linear,
    factorisation_seconds,
    first_linear_solver,
    general_matrix_is_affordable,
)
from ..linear.sweep_preconditioner import sweeps_suit
from ..options.settings import Settings
from ..runtime import database
from ..solvers.outcome import Outcome
from .fallbacks import FALLBACKS, Remedy, Trouble
from .journal import Journal

SOLVERS = {
    Remedy.STRONGER_SMOOTHING: Linear.STRONG,
    Remedy.SWEEP_PRECONDITIONER: Linear.SWEEP,
    Remedy.DIRECT_SOLVER: Linear.DIRECT,
}


class LinearChoice:
    """A solver that a problem has needed once stays, since the finer grids will need it too."""

    def __init__(self, target: System, settings: Settings, journal: Journal) -> None:
        self.target = target
        self.settings = settings
        self.journal = journal
        self.given = database.current()
        self.name = first_linear_solver(settings, target.mesh, self.given)
        # The user's -pc_type would override that of any other solver, and leave it half set up.
        self.may_replace = "pc_type" not in self.given
        fits = general_matrix_is_affordable(target.mesh, target.comm.size)
        self.may_sweep = self.may_replace and fits and not target.mesh.stationary
        # The grid on which a fallback chose the solver.
        self.chosen_on: System | None = None

    def on(self, system: System) -> Linear:
        """A direct solver that a coarse grid needed is too slow to keep untried."""
        is_inherited = self.name == Linear.DIRECT and self.chosen_on not in (None, system)
        if is_inherited and factorisation_seconds(system) > TUNING.quick_factorisation:
            self.name = Linear.STRONG
        is_small = first_linear_solver(self.settings, system.mesh, self.given) == Linear.DIRECT
        return Linear.DIRECT if is_small else self.name

    def change_if_slow(self, guess: State, outcome: Outcome) -> bool:
        """A strong coupling magnifies what multigrid leaves undone, and sweeps leave less."""
        is_slow = outcome.linear_iterations > TUNING.slow_multigrid * max(outcome.iterations, 1)
        may_change = self.settings.fallbacks and self.may_sweep and self.name == Linear.MULTIGRID
        suits = is_slow and may_change and sweeps_suit(guess, self.target)
        return suits and self._take(FALLBACKS[Trouble.SLOW_MULTIGRID][0], guess.system)

    def strengthen(self, system: System) -> bool:
        """After a failure, take the next solver, if there is one."""
        name = self.on(system)
        seconds = factorisation_seconds(system)
        is_open = {
            Remedy.STRONGER_SMOOTHING: name == Linear.MULTIGRID,
            Remedy.SWEEP_PRECONDITIONER: name == Linear.STRONG
            and self.may_sweep
            and seconds > TUNING.quick_factorisation,
            Remedy.DIRECT_SOLVER: name != Linear.DIRECT
            and self.may_replace
            and seconds < TUNING.slowest_factorisation,
        }
        remedy = next(filter(is_open.get, FALLBACKS[Trouble.LINEAR_SOLVE]), None)
        return bool(self.settings.fallbacks and remedy and self._take(remedy, system))

    def _take(self, remedy: Remedy, system: System) -> bool:
        self.name = SOLVERS[remedy]
        self.chosen_on = system
        self.journal.say(f"  falling back to {remedy}")
        return True
