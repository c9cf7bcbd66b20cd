"""The default V-cycle, on packed vectors in single precision. On each level,

    x = ω M⁻¹ b,    x += P cycle(Pᵀ(b − A x)),    x += ω M⁻¹ (b − A x),

where M is the incomplete factorisation by time lines. The coarsest level is solved by LU.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.compiled_matrix import SMOOTHER, CompiledMatrix
from ..grid.matrix import StencilMatrix
from ..grid.system import System
from ..scheme.stencil import Stencil, space_time, star
from .coarsest import CoarsestFactors
from .hierarchy import Grid, coarse_grids, merged_grid, on_finest
from .merging import Merging

RELAXATION = 0.9
# A grid is whole on every rank once that costs little beside a rank's share of the finest.
WHOLE_SHARE = 1 / 16
WHOLE_POINTS = 256


def _grids(system: System, coarsest: int) -> list[Grid]:
    ranks = system.comm.size
    share = int(WHOLE_SHARE * math.prod(system.layout.partition.shape) / ranks)
    grids = coarse_grids(system, coarsest, max(share, WHOLE_POINTS, coarsest, ranks))
    return grids or [merged_grid(system.layout, system.free, [], is_whole=True)]


class VCycle:
    """`apply` takes packed vectors; `CycleContext` serves PETSc's."""

    def __init__(self, system: System, fine: CompiledMatrix, coarsest: int) -> None:
        self.system = system
        self.fine = fine
        self.stiff_damping = 0.0
        self.grids = _grids(system, coarsest)
        self.mergings: list[Merging] = []
        for grid in self.grids:
            self.mergings.append(Merging(fine, grid, system.mesh.inverse_dt))
            fine = self.mergings[-1].coarse
        self.work = [merging.fine.level.vector() for merging in self.mergings]
        self.coarse_vectors = [
            (merging.coarse.level.vector(), merging.coarse.level.vector())
            for merging in self.mergings
        ]
        self.last = fine.level
        (fields, nodes) = system.shape[:2]
        offsets = space_time(star(system.mesh.dim))
        self.matrix = StencilMatrix(fine.layout, range(fields), nodes, offsets, "aij")
        self.factors = CoarsestFactors(self.matrix.mat)

    def attach(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(CycleContext(self))

    def add(self, stencil: Stencil) -> None:
        """The kernels coarsen the fine matrix itself."""

    def update(self) -> None:
        for merging in self.mergings:
            merging.fine.factor(self.stiff_damping)
            merging.coarsen()
        self.matrix.fill(self.last.stencil(), self.grids[-1].unknowns > 0)

    def damp_firmly(self) -> None:
        """From now on, the smoother damps the links from U to M more where the crowd is stiff.

        It may otherwise magnify some errors there. Other games would lose iterations by this, and
        more damping of the flow itself would let the coarse correction diverge.
        """
        if self.stiff_damping < TUNING.stiff_damping:
            self.stiff_damping = TUNING.stiff_damping
            for merging in self.mergings:
                merging.fine.factor(self.stiff_damping)

    def keep_smoothers(self, keep: bool) -> None:
        """They change only in `update`."""

    def apply(self, b: Array, x: Array, depth: int = 0) -> None:
        if depth == len(self.mergings):
            right = np.empty((self.last.line * self.last.rates.size, 1))
            self.last.unpack(b, right)
            self.last.pack(self.factors.solve(right), x)
            return
        merging = self.mergings[depth]
        (coarse_b, coarse_x) = self.coarse_vectors[depth]
        level = merging.fine.level
        faces = merging.fine.faces
        level.smooth(RELAXATION, b, x)
        merging.restrict_residual(b, x, coarse_b)
        self.apply(coarse_b, coarse_x, depth + 1)
        merging.add_prolonged(coarse_x, x)
        level.improve(RELAXATION, b, x, faces.of_packed(x), self.work[depth])

    def coarsest_numbers(self) -> Array:
        return on_finest(self.grids, np.arange(self.last.rates.size), self.system.free)

    def coarsest_factors(self) -> CoarsestFactors:
        return self.factors

    def destroy(self) -> None:
        self.factors.destroy()


class CycleContext:
    """A Python PC's context."""

    def __init__(self, cycle: VCycle) -> None:
        self.cycle = cycle
        self.level = cycle.fine.level

    @functools.cached_property
    def _vectors(self) -> tuple[Array, Array]:
        return self.level.vector(), self.level.vector()

    def apply(self, _: Any, right: Any, solution: Any) -> None:
        b, x = self._vectors
        self.level.pack(right.array_r, b)
        self.cycle.apply(b, x)
        self.level.unpack(x, solution.array)

    def view(self, _: Any, viewer: Any) -> None:
        layouts = [self.cycle.fine.layout, *(grid.layout for grid in self.cycle.grids)]
        shapes = ", ".join("x".join(map(str, layout.partition.shape)) for layout in layouts)
        viewer.printfASCII(f"  multigrid V-cycle on {shapes} (-pc_type mg for PETSc's)\n")
        viewer.printfASCII(f"  smoother: {SMOOTHER}; coarsest level: LU\n")
