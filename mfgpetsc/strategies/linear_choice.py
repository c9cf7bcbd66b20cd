"""Which linear solver Newton uses, and what it falls back on."""

from __future__ import annotations

from ..grid.system import State, System
from ..linear.methods import (
    factorisation_seconds,
    first_linear_solver,
    general_matrix_is_affordable,
)
from ..linear.sweep_preconditioner import sweeps_suit
from ..options.settings import Settings
from ..runtime import database
from ..solvers.outcome import Outcome
from .journal import Journal

# With this many Krylov iterations an update, multigrid may be slower than sweeps in time.
SLOW_MULTIGRID = 20
# Seconds for a factorisation: below the first it comes before sweeps, above the second never.
QUICK_DIRECT, SLOWEST_DIRECT = 2.0, 60.0
DESCRIPTIONS = {
    "strong": "stronger smoothing",
    "sweep": "the sweep preconditioner",
    "direct": "a direct solver",
}


class LinearChoice:
    """A solver that a problem has needed once stays, since the finer grids will need it too."""

    def __init__(self, target: System, settings: Settings, journal: Journal) -> None:
        self.target, self.journal, self.may_change = target, journal, settings.fallbacks
        given = database.current()
        self.name = first_linear_solver(settings, target.mesh, given)
        # The user's -pc_type would override that of any other solver, and leave it half set up.
        self.may_replace = self.may_change and "pc_type" not in given
        self.sweeps_fit = general_matrix_is_affordable(target.mesh, target.comm.size)
        # The grid on which a fallback chose the solver.
        self.chosen_on: System | None = None

    def on(self, system: System) -> str:
        """The solver's name. A direct one that a coarse grid needed is too slow to keep untried."""
        is_inherited = self.name == "direct" and self.chosen_on not in (None, system)
        if is_inherited and factorisation_seconds(system) > QUICK_DIRECT:
            self.name = "strong"
        return self.name

    def change_if_slow(self, guess: State, outcome: Outcome) -> bool:
        """A strong coupling magnifies what multigrid leaves undone, and sweeps leave less."""
        is_slow = outcome.linear_iterations > SLOW_MULTIGRID * max(outcome.iterations, 1)
        may_sweep = self.may_replace and self.name == "multigrid" and self.sweeps_fit
        suits = is_slow and may_sweep and sweeps_suit(guess, self.target)
        return suits and self._take("sweep", guess.system)

    def strengthen(self, system: System) -> bool:
        """After a failure, take the next solver, if there is one."""
        if self.name == "multigrid":
            return self.may_change and self._take("strong", system)
        if not self.may_replace or self.name == "direct":
            return False
        seconds = factorisation_seconds(system)
        if self.name == "strong" and seconds > QUICK_DIRECT and self.sweeps_fit:
            return self._take("sweep", system)
        return seconds < SLOWEST_DIRECT and self._take("direct", system)

    def _take(self, name: str, system: System) -> bool:
        self.name, self.chosen_on = name, system
        self.journal.say(f"  falling back to {DESCRIPTIONS[name]}")
        return True
