"""The two extra unknowns and equations that close a stationary system.

| Domain | Game | λ is fixed by | μ is fixed by |
|---|---|---|---|
| closed | ergodic | Σ U = 0 | the mass |
| closed | discounted | λ = 0 | the mass |
| Dirichlet | ergodic | the mass | μ = 0 |
| Dirichlet | discounted | λ = 0 | μ = 0 |

λ is the ergodic constant. On a closed domain the Fokker-Planck rows sum to zero, so one is
redundant; adding μ to each of them keeps the matrix square and regular, and μ comes out as zero.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.matrix import StencilMatrix
from ..grid.system import State, System
from ..problem.box import Dirichlet
from ..problem.game import has_side
from ..runtime.petsc import PETSc
from ..scheme.stencil import M, U


class Constraints:
    """λ and μ form one more 2×2 block, at the end of the last rank's rows."""

    def __init__(self, system: System) -> None:
        self.system, self.is_mine = system, system.comm.rank == system.comm.size - 1
        game = system.problem.game
        closed, ergodic = not has_side(game, Dirichlet), not game.discount
        # The field whose sum each extra equation fixes; None sets its unknown to zero instead.
        self.summed = [(U if closed else M) if ergodic else None, M if closed else None]

    def residual(self, state: State) -> Array:
        sums = self.system.integral(state.values)[:, 0] - (0.0, self.system.mass)
        unknowns = (state.constant, 0.0)
        return np.array(
            [x if f is None else sums[f] for f, x in zip(self.summed, unknowns, strict=True)]
        )

    def add_to(self, matrix: StencilMatrix) -> None:
        mat, last = matrix.mat, np.array([matrix.mat.getSize()[0] // 2 - 1], PETSc.IntType)
        rows = matrix.rows[0][self.system.free]
        active = np.array([field is not None for field in self.summed], dtype=float)
        across = np.zeros((2, len(rows), 2))
        for equation, field in enumerate(self.summed):
            if field is not None:
                across[equation, :, field] = self.system.mesh.cell_volume
        mat.setValuesBlocked(rows, last, np.tile(np.diag(active), (len(rows), 1)), addv=True)
        mat.setValuesBlocked(last, rows, across, addv=True)
        if self.is_mine:
            mat.setValuesBlocked(last, last, np.diag(1 - active), addv=True)
