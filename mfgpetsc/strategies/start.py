"""An earlier state from which a route goes on."""

from __future__ import annotations

from dataclasses import dataclass

from ..grid.transfer import Source


@dataclass(frozen=True)
class Start:
    """A restart, or the solution of a similar game.

    is_solution: it solves this very game on its own mesh, at its own viscosity.
    theta: the damping with which Picard found it; None if Newton did.
    """

    source: Source
    is_solution: bool = False
    theta: float | None = None
