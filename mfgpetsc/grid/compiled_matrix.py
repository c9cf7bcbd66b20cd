"""A star-stencil matrix in the compiled kernels' format, with its smoother."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..kernels.level import Level
from ..runtime.petsc import PETSc
from ..scheme.stencil import Stencil, neighbours
from .layout import Layout

SMOOTHER_DAMPING = 0.1


class CompiledMatrix:
    """Filled like a `StencilMatrix`. See `Level` for `unknowns`."""

    def __init__(
        self, layout: Layout, steps: int, unknowns: Array, inverse_dt: float, populations: int = 1
    ) -> None:
        self.layout, self.steps = layout, steps
        table, ghosts = _neighbour_table(layout)
        self.level = Level(table, unknowns, steps, inverse_dt, populations)
        sizes = [(2 * populations * steps * layout.size, None)] * 2
        self.product = _Product(self.level, ghosts, sizes[0], layout)
        self.mat = PETSc.Mat().createPython(sizes, self.product, comm=layout.comm)
        self.mat.setUp()
        self.smoother = TimeLineSmoother(self.level)

    def begin(self) -> None:
        """Every row is overwritten, so there is nothing to clear."""

    def add(self, stencil: Stencil, free: Array, owned: tuple) -> None:
        self.level.set_rows(stencil, owned)

    def end(self) -> None:
        self.level.set_identity_on_data()
        self.mat.assemble()

    def factor(self) -> None:
        self.level.factor(SMOOTHER_DAMPING)

    def destroy(self) -> None:
        for item in (self.product.scatter, self.product.ghosts, self.mat):
            item.destroy()


def _neighbour_table(layout: Layout) -> tuple[Array, Array]:
    """Each point's neighbours by local number, and the global numbers of the ghosts among them."""
    dim = len(layout.shape)
    own = layout.numbers([0] * dim)
    numbers = np.array([layout.numbers(direction[1:]) for direction in neighbours(dim)])
    numbers = np.where(numbers < 0, own, numbers)
    table = numbers - own.min()
    is_ghost = (table < 0) | (table >= layout.size)
    ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
    table[is_ghost] = layout.size + places
    return table, ghosts


class _Product:
    """The shell matrix's context."""

    def __init__(self, level: Level, ghosts: Array, size: tuple, layout: Layout) -> None:
        self.level, dof = level, size[0] // layout.size
        self.ghosts = PETSc.Vec().createSeq(dof * len(ghosts), comm=PETSc.COMM_SELF)
        self.ghost_values, self.is_parallel = self.ghosts.array, layout.comm.size > 1
        wanted = PETSc.IS().createBlock(dof, ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        source = PETSc.Vec().createWithArray(np.empty(size[0]), size, comm=layout.comm)
        self.scatter = PETSc.Scatter().create(source, wanted, self.ghosts, None)
        wanted.destroy()
        source.destroy()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        if self.is_parallel:
            self.scatter.scatter(x, self.ghosts)
        self.level.multiply(x.array_r, self.ghost_values, y.array)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  assembled block stencil (-mat_type aij or baij for PETSc's)\n")


class TimeLineSmoother:
    """A Python PC's context: block Jacobi over the ranks, incomplete LU by time lines on each."""

    def __init__(self, level: Level) -> None:
        self.level = level

    def apply(self, _: Any, right: Any, x: Any) -> None:
        self.level.smooth(right.array_r, x.array)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  incomplete LU by time lines, damping {SMOOTHER_DAMPING}\n")
