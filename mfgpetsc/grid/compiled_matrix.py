"""A star-stencil matrix in the compiled kernels' format, with its smoother."""

from __future__ import annotations

import functools
import math
from typing import Any

from ..base.arrays import Array
from ..kernels.level import Level
from ..runtime.petsc import PETSc
from ..scheme.stencil import Stencil
from .faces import Faces
from .layout import Layout

SMOOTHER_DAMPING = 0.1
SMOOTHER = f"incomplete LU by time lines, damping {SMOOTHER_DAMPING}"


class CompiledMatrix:
    """Filled like a `StencilMatrix`. See `Level` for `unknowns`."""

    def __init__(
        self,
        layout: Layout,
        steps: int,
        unknowns: Array,
        inverse_dt: float,
        populations: int = 1,
        *,
        rates_vary: bool = False,
    ) -> None:
        self.layout = layout
        self.faces = Faces(layout)
        self.level = Level(
            self.faces.ordering, unknowns, steps, inverse_dt, populations, rates_vary=rates_vary
        )

    @functools.cached_property
    def mat(self) -> Any:
        """The matrix as PETSc sees it. The first use is collective."""
        line = self.level.line
        layout = self.layout
        sizes = [(line * layout.size, line * math.prod(layout.partition.shape))] * 2
        mat = PETSc.Mat().createPython(sizes, _Product(self.level, self.faces), comm=layout.comm)
        mat.setUp()
        return mat

    def begin(self) -> None:
        """Every row is overwritten, so there is nothing to clear."""

    def add(self, stencil: Stencil, free: Array, owned: tuple) -> None:
        self.level.set_rows(stencil, owned)

    def end(self) -> None:
        self.level.finish_rows()
        self.mat.assemble()

    def factor(self, stiff_damping: float = 0.0) -> None:
        self.level.factor(SMOOTHER_DAMPING, stiff_damping)

    def multiply(self, x: Array, y: Array) -> None:
        """On packed vectors."""
        self.level.multiply(x, self.faces.of_packed(x), y)

    def destroy(self) -> None:
        if "mat" in vars(self):
            self.mat.destroy()


class _Product:
    """The shell matrix's context."""

    def __init__(self, level: Level, faces: Faces) -> None:
        self.level = level
        self.faces = faces

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.level.multiply_doubles(x.array_r, self.faces.of_doubles(x.array_r), y.array)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  assembled block stencil (-mat_type aij or baij for PETSc's)\n")


class TimeLineSmoother:
    """A Python PC's context: block Jacobi over the ranks, incomplete LU by time lines on each."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self.right = level.vector()
        self.solution = level.vector()

    def apply(self, _: Any, right: Any, x: Any) -> None:
        self.level.pack(right.array_r, self.right)
        self.level.smooth(1.0, self.right, self.solution)
        self.level.unpack(self.solution, x.array)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  {SMOOTHER}\n")
