"""Which linear solver Newton uses, and when each fallback among them is open."""

from __future__ import annotations

from enum import Enum, auto

from ..base.tuning import TUNING
from ..grid.system import System
from ..linear.methods import (
    Given,
    Linear,
    factorisation_seconds,
    first_linear_solver,
    general_matrix_is_affordable,
    sweeps_are_compiled,
)
from ..linear.multigrid import asks_for_pcmg
from ..linear.sweep_preconditioner import factors_stay_sparse, sweeps_suit
from ..options.settings import Settings
from ..runtime import database
from .fallbacks import FALLBACKS, Remedy, Trouble
from .journal import Journal

SOLVERS = {
    Remedy.STRONGER_SMOOTHING: Linear.STRONG,
    Remedy.SWEEP_PRECONDITIONER: Linear.SWEEP,
    Remedy.DIRECT_SOLVER: Linear.DIRECT,
}


class Sweeps(Enum):
    """Where the sweep preconditioner stands among the solvers."""

    NEVER = auto()
    AFTER_FAILURES = auto()
    IF_MULTIGRID_IS_SLOW = auto()
    FIRST = auto()


def _place_of_sweeps(target: System, settings: Settings, given: Given) -> Sweeps:
    mesh = target.mesh
    problem = target.problem
    is_compiled = sweeps_are_compiled(settings, target, given)
    fits = is_compiled or general_matrix_is_affordable(mesh, target.comm.size)
    if "pc_type" in given or mesh.stationary or not fits:
        return Sweeps.NEVER
    if not (settings.fallbacks and factors_stay_sparse(problem) and sweeps_suit(problem)):
        return Sweeps.AFTER_FAILURES
    is_chosen = "mfg_preconditioner" in given or asks_for_pcmg(given)
    # The scalars' elimination magnifies what multigrid leaves undone, most of all for prices.
    has_scalars = bool(target.scalars if mesh.dim == 1 else problem.excess)
    if is_compiled and has_scalars and not is_chosen:
        return Sweeps.FIRST
    return Sweeps.IF_MULTIGRID_IS_SLOW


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
        self.sweeps = _place_of_sweeps(target, settings, self.given)
        if self.sweeps == Sweeps.FIRST:
            self.name = Linear.SWEEP
        # The grid on which a fallback chose the solver.
        self.chosen_on: System | None = None

    def on(self, system: System) -> Linear:
        """A direct solver that a coarse grid needed is too slow to keep untried."""
        is_inherited = self.name == Linear.DIRECT and self.chosen_on not in (None, system)
        if is_inherited and factorisation_seconds(system) > TUNING.quick_factorisation:
            self.name = Linear.STRONG
        is_small = first_linear_solver(self.settings, system.mesh, self.given) == Linear.DIRECT
        return Linear.DIRECT if is_small else self.name

    @property
    def is_on_trial(self) -> bool:
        """Whether multigrid is to give way to sweeps as soon as it is slow."""
        return self.sweeps == Sweeps.IF_MULTIGRID_IS_SLOW and self.name == Linear.MULTIGRID

    def leave_out_attraction(self) -> None:
        """Multigrid cannot smooth an indefinite matrix."""
        if self.name in (Linear.MULTIGRID, Linear.STRONG):
            self.name = Linear.MONOTONE

    def strengthen(self, system: System) -> bool:
        """After a failure, take the next solver, if there is one."""
        if self.is_on_trial:
            return self._take(FALLBACKS[Trouble.SLOW_MULTIGRID][0], system)
        name = self.on(system)
        seconds = factorisation_seconds(system)
        is_open = {
            Remedy.STRONGER_SMOOTHING: name in (Linear.MULTIGRID, Linear.MONOTONE)
            # Sweeps that are not exact may fail where multigrid would not.
            or (name == Linear.SWEEP and self.sweeps == Sweeps.FIRST and system.mesh.dim > 1),
            Remedy.SWEEP_PRECONDITIONER: name == Linear.STRONG
            and self.sweeps in (Sweeps.AFTER_FAILURES, Sweeps.IF_MULTIGRID_IS_SLOW)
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
