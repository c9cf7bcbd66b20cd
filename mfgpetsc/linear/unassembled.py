"""A stand-in for the fields' matrix, where neither the product nor the preconditioner needs one."""

from __future__ import annotations

import math
from typing import Any

from ..base.arrays import Array
from ..grid.system import System
from ..runtime.petsc import PETSc
from ..scheme.stencil import Stencil


class Unassembled:
    """Filled like a `StencilMatrix`. It keeps nothing, and only tells PETSc the sizes."""

    def __init__(self, system: System) -> None:
        sizes = [(math.prod(system.shape), None)] * 2
        self.mat = PETSc.Mat().createPython(sizes, _Context(), comm=system.comm)
        self.mat.setUp()

    def begin(self) -> None:
        """There is nothing to clear."""

    def add(self, stencil: Stencil, free: Array, owned: tuple) -> None:
        """The Jacobian keeps the stencils themselves."""

    def end(self) -> None:
        self.mat.assemble()

    def destroy(self) -> None:
        self.mat.destroy()


class _Context:
    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  not assembled (-mat_type aij for PETSc's)\n")
