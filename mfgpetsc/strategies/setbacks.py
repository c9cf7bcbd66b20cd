"""What failed attempts have cost, and what the user is told of their likely cause."""

from __future__ import annotations

from ..base.arrays import largest
from ..base.tuning import TUNING
from ..checks.jams import density_of_unseen_jam
from ..grid.system import System
from ..runtime.parallel import collectively, global_largest
from ..solvers.outcome import Outcome
from .journal import Journal, Stopped


class Setbacks:
    """Work is counted in Krylov iterations on the game's own grid, so any machine stops alike."""

    def __init__(self, target: System, journal: Journal) -> None:
        self.target = target
        self.journal = journal
        self.wasted = 0.0
        self.jam = ""

    def note(self, outcome: Outcome) -> None:
        """Raises `Stopped` once failures have cost too much."""
        if outcome.converged:
            return
        iterations = outcome.linear_iterations + TUNING.update_work * outcome.iterations
        self.wasted += iterations * _work_on(outcome.state.system) / _work_on(self.target)
        self.jam = self.jam or unseen_jam(self.target, self.journal.good)
        if self.jam:
            self.journal.warn(self.jam)
        if self.wasted > TUNING.work_before_warning and (cause := rippling_kernel(self.target)):
            self.journal.warn(cause)
        if self.wasted > TUNING.work_before_stopping:
            raise Stopped(cause=rippling_kernel(self.target) or self.jam)


def _work_on(system: System) -> float:
    return system.mesh.unknowns + TUNING.overhead_unknowns


def unseen_jam(system: System, good: Outcome | None) -> str:
    """A sentence on a jam that the scheme does not look ahead to, in m₀ or in the last solution."""
    problem = system.problem
    for k, agents in enumerate(problem.populations):
        with collectively(system.comm):
            critical = density_of_unseen_jam(problem, agents)
        peak = max(largest(system.initial[k]), largest(good.state.m[k]) if good else 0.0)
        if global_largest(system.comm, peak) > critical:
            return (
                f"The crowd jams: its flow falls beyond a density of about {critical:.2g}. The "
                f"{agents.label('Hamiltonian')} is not quadratic in p, so agents do not see a jam "
                "ahead of them, and with little noise the solve may stall or overfill it. State "
                "the speed in a crowd as a bound of `controls`, or use more viscosity."
            )
    return ""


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
