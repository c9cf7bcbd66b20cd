"""What failed attempts have cost, and what the user is told of their likely cause."""

from __future__ import annotations

from ..base.tuning import TUNING
from ..grid.system import System
from ..solvers.outcome import Outcome
from .journal import Journal, Stopped


class Setbacks:
    """Work is counted in Krylov iterations on the game's own grid, so any machine stops alike."""

    def __init__(self, target: System, journal: Journal) -> None:
        self.target = target
        self.journal = journal
        self.wasted = 0.0

    def note(self, outcome: Outcome) -> None:
        """Raises `Stopped` once failures have cost too much."""
        if outcome.converged:
            return
        iterations = outcome.linear_iterations + TUNING.update_work * outcome.iterations
        self.wasted += iterations * _work_on(outcome.state.system) / _work_on(self.target)
        if self.wasted > TUNING.work_before_warning and (cause := rippling_kernel(self.target)):
            self.journal.warn(cause)
        if self.wasted > TUNING.work_before_stopping:
            raise Stopped(cause=rippling_kernel(self.target))


def _work_on(system: System) -> float:
    return system.mesh.unknowns + TUNING.overhead_unknowns


def rippling_kernel(system: System) -> str:
    """A sentence on the kernel that is furthest from positive definite, if there is one."""
    gains = {name: c.lowest_gain for name, c in system.convolutions.items() if c.rewards_ripples}
    if not gains:
        return ""
    name = min(gains, key=gains.__getitem__)
    return (
        f"The kernel of {name!r} has negative Fourier coefficients, down to {gains[name]:.2g} of "
        "its mass, so a cost of crowding rewards some ripples of the density. With little noise "
        "such a game has many equilibria, and Newton's method may find none. Use more viscosity, "
        "or a kernel without that fault, such as a Gaussian that has died out within the box."
    )
