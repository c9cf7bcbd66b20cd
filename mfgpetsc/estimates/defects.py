"""What a solution leaves unsolved in a better scheme, brought back to its own points and nodes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..base.arrays import Array
from ..grid.system import Residual, System
from ..problem.mesh import Mesh
from ..strategies.workspace import Workspace
from .estimate import Origin


@dataclass(frozen=True)
class Defect:
    """The better scheme's residual, and what it changes even if the solution stays as it is.

    gain: what multiplies that change, since the better scheme shows only a part of the error.
    costs: the change of each population's cost.
    growth: the share by which M grows everywhere.
    masses: the change of M if each point stands for a mass and not for a density, as it may on a
        state constraint.
    """

    origin: Origin
    residual: Residual
    costs: Any = 0.0
    gain: float = 1.0
    growth: float = 0.0
    masses: Array | None = None


def less(defect: Defect, own: Residual) -> Defect:
    """The defect with this residual subtracted, in place."""
    rows, closing = defect.residual
    rows -= own.rows
    closing -= own.closing
    return defect


@contextlib.contextmanager
def system_on(run: Workspace, mesh: Mesh, **changes: Any) -> Iterator[System]:
    problem = replace(run.problem, **changes) if changes else run.problem
    system = System(problem, mesh, run.ranks, run.journal.comm)
    try:
        yield system
    finally:
        system.destroy()
