"""An earlier state from which a route goes on."""

from __future__ import annotations

from dataclasses import dataclass

from ..grid.system import State, System
from ..grid.transfer import Source
from .guesses import refined_guess
from .workspace import Workspace


@dataclass(frozen=True)
class Start:
    """A restart, or the result of a coarser grid.

    is_solution: it solves this very game on its own mesh, at its own viscosity.
    theta: the damping with which Picard found it; None if Newton did.
    """

    source: Source
    is_solution: bool = False
    theta: float | None = None

    def on(self, system: System, run: Workspace) -> tuple[State, bool]:
        """The state on this grid, and whether it is a finished stage, which the run then keeps."""
        state = refined_guess(run, self.source, system)
        is_finished = self.is_solution and self.source.mesh == system.mesh
        if is_finished:
            run.adopt(state)
        return state, is_finished
