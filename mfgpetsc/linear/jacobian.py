"""The space-time Jacobian, as the pair of PETSc matrices that SNES wants."""

from __future__ import annotations

import math
from typing import Any, Protocol

from ..grid.compiled_matrix import CompiledMatrix
from ..grid.matrix import StencilMatrix
from ..grid.system import Slab, State, System
from ..runtime.petsc import PETSc, timed
from ..scheme.equations import Equations
from ..scheme.stencil import M, Offset, Stencil, U, diamond, space_time, star
from ..scheme.upwind import EXACT, Caution
from .constraints import Constraints
from .nonlocal_part import NonlocalPart, add_dense


class StencilUser(Protocol):
    """A preconditioner that is built from the Jacobian's star stencil."""

    def add(self, stencil: Stencil) -> None: ...
    def update(self) -> None: ...


def is_wide(system: System) -> bool:
    """Whether the exact Jacobian reaches beyond nearest neighbours."""
    return not system.problem.quadratic or system.problem.lax_friedrichs_speed is not None


class Jacobian:
    """`operator` is the exact Jacobian. `assembled` is what the preconditioner is built from.

    The two differ if couplings are applied matrix-free, or if `star_only` asks for a
    nearest-neighbour matrix where the exact one is wider.
    """

    def __init__(self, system: System, kind: str, *, star_only: bool, dense: bool) -> None:
        self.system, dim = system, system.mesh.dim
        self.constraints = Constraints(system) if system.mesh.stationary else None
        self.dense = dense and bool(system.couplings)
        self.shares = {k: 0.0 if dense else c.local_share for k, c in system.couplings.items()}
        if is_wide(system) or self.dense:
            offsets = diamond(dim) if is_wide(system) else star(dim)
            spare = math.prod(system.mesh.shape) * self.dense
            general = "aij" if self.dense else kind.replace("stencil", "baij")
            self.exact = self._matrix(offsets, general, spare)
            self.assembled = self._matrix(star(dim), kind) if star_only else self.exact
        else:
            self.exact = self.assembled = self._matrix(star(dim), kind)
        self.operator = self.exact.mat
        self.nonlocal_part = None
        if system.couplings and not self.dense:
            self.nonlocal_part = NonlocalPart(system, self.exact.mat, self.shares)
            sizes = self.exact.mat.getSizes()
            self.operator = PETSc.Mat().createPython(sizes, self.nonlocal_part, comm=system.comm)
            self.operator.setUp()

    def _matrix(self, offsets: list[Offset], kind: str, spare: int = 0) -> Any:
        layout, mesh, border = self.system.layout, self.system.mesh, bool(self.constraints)
        if kind == "stencil":
            return CompiledMatrix(layout, mesh.steps, self.system.free, mesh.inverse_dt)
        return StencilMatrix(layout, (U, M), mesh.steps, space_time(offsets), kind, spare, border)

    def update(
        self, state: State, preconditioner: StencilUser | None = None, caution: Caution = EXACT
    ) -> None:
        matrices = list(dict.fromkeys([self.exact, self.assembled]))
        responses: list[tuple[Slab, dict[str, Stencil]]] = []
        if self.nonlocal_part:
            self.nonlocal_part.responses = responses

        def add_rows(slab: Slab, equations: Equations) -> None:
            rows = equations.linearise(
                exact=is_wide(self.system), local_shares=self.shares, caution=caution
            )
            for matrix, stencil in zip(matrices, (rows.exact, rows.star), strict=False):
                matrix.add(stencil, slab.patch.free, slab.owned)
            if preconditioner:
                preconditioner.add(rows.star)
            responses.append((slab, rows.couplings))

        with timed("MFGJacobian"):
            for matrix in matrices:
                matrix.begin()
            self.system.each_slab(state, add_rows)
            if self.dense:
                add_dense(self.exact, self.system, responses)
            for matrix in matrices:
                if self.constraints:
                    self.constraints.add_to(matrix)
                matrix.end()
        if preconditioner:
            with timed("MFGPrecondition"):
                preconditioner.update()

    def vector(self) -> Any:
        return self.exact.mat.createVecRight()

    def destroy(self) -> None:
        for item in (self.operator, self.exact, self.assembled):
            item.destroy()
