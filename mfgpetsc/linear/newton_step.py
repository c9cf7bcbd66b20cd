"""The linear solver of Newton's method: the Jacobian, its preconditioner and their options."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.tuning import TUNING
from ..grid.system import State, System
from ..options.settings import Settings
from ..runtime import database
from ..runtime.petsc import PETSc
from ..scheme.stencil import ALL_M, ALL_U
from .border import Elimination
from .direct import asks_for_lu, direct_options
from .jacobian import Damping, Jacobian, is_wide
from .methods import (
    KRYLOV,
    MULTIGRIDS,
    Linear,
    coarsest_points,
    factorisation_seconds,
    factors_only_a_part,
    linear_options,
    matrix_kind,
    nonlocal_options,
)
from .multigrid import CompiledMultigrid, Multigrid
from .sweep_preconditioner import SweepPreconditioner


class NewtonStep:
    """With scalars or weighted rows, a Python PC stands between the KSP and the fields' own PC."""

    def __init__(self, system: System, settings: Settings, name: Linear) -> None:
        self.system, self.settings, self.name = system, settings, name
        given, ranks = database.current(), system.comm.size
        kind = matrix_kind(name, settings, system.mesh, ranks, given)
        PETSc.Options().hasName("mat_type")  # Tells PETSc that it has been read.
        self.is_direct = name == Linear.DIRECT or asks_for_lu(given)
        self.options = linear_options(name, kind, ranks, given)
        is_ours = name == Linear.DIRECT and "pc_factor_mat_solver_type" not in given
        if is_ours and system.mesh.stationary and factorisation_seconds(system) < 0.5:
            # The shift leaves nothing to pivot on, and then PETSc's own LU is the quickest.
            self.options = KRYLOV | direct_options(ranks, built_in=True)
        problem = system.problem
        if problem.game.couplings or problem.excess or problem.has_stiff_end:
            self.options |= nonlocal_options(system.mesh, ranks)
        if name in MULTIGRIDS and is_wide(system):
            # Multigrid sees only a part of this Jacobian, so a solve may crawl; what it has helps.
            self.options["ksp_converged_maxits"] = True
        star_only = name in (*MULTIGRIDS, Linear.SWEEP)
        dense = settings.jacobian == "assembled"
        self.jacobian = Jacobian(system, kind, star_only=star_only, dense=dense)
        self.preconditioner: Multigrid | SweepPreconditioner | None = None
        coarsest = coarsest_points(name, settings)
        if kind == "stencil":
            self.preconditioner = CompiledMultigrid(system, self.jacobian.assembled, coarsest)
        elif name in MULTIGRIDS:
            self.preconditioner = Multigrid(system, kind, coarsest)
        elif name == Linear.SWEEP:
            self.preconditioner = SweepPreconditioner(system, settings.picard_solver)
        self.inner: Any = None
        self.elimination: Elimination | None = None

    @property
    def matrices(self) -> tuple[Any, Any]:
        """The KSP's operator, and the matrix of its PC."""
        jacobian = self.jacobian
        return (
            jacobian.operator,
            jacobian.operator if jacobian.is_weighted else jacobian.assembled.mat,
        )

    def configure(self, solver: Any, ksp: Any) -> None:
        """Set up `ksp`, and let `solver`, which is that or the SNES around it, read its options."""
        pc, is_wrapped = ksp.getPC(), self.jacobian.is_weighted
        if is_wrapped:
            pc = self.inner = PETSc.PC().create(self.system.comm)
            pc.setOperators(self.jacobian.assembled.mat, self.jacobian.assembled.mat)
        if self.preconditioner:
            self.preconditioner.attach(pc)
        is_bare = PETSc.Options().getString("ksp_type", "") == "preonly"
        is_partial = is_wrapped or self.system.mesh.stationary
        is_partial = (is_partial and is_bare) or factors_only_a_part(
            self.system.problem.game, self.settings
        )
        krylov = {"ksp_type": "fgmres"} if is_partial else {}
        with database.defaults(self.options):
            if is_wrapped:
                pc.setFromOptions()
            with database.overriding(krylov | ({"pc_type": "none"} if is_wrapped else {})):
                solver.setFromOptions()
            if is_wrapped:
                PETSc.Options().hasName("pc_type")
                ksp.getPC().setType("python")
                ksp.getPC().setPythonContext(_Outer(self))

    def shift(self, rate: float) -> float:
        share = TUNING.direct_shift if self.is_direct else TUNING.multigrid_shift
        return share * rate if self.system.mesh.stationary else 0.0

    def update(
        self, state: State, damping: Damping, *, held: list[int], keep: bool | None = None
    ) -> None:
        """Linearise at this state, with the scalars `held` fixed.

        With `keep`, multigrid goes on with its smoothers; None leaves that to PETSc's options.
        """
        jacobian, preconditioner = self.jacobian, self.preconditioner
        multigrid = preconditioner if isinstance(preconditioner, Multigrid) else None
        if multigrid and keep is not None:
            multigrid.keep_smoothers(keep)
        jacobian.update(state, None if multigrid and keep else preconditioner, damping)
        if self.system.scalars:
            jacobian.border.hold(held)
            self.inner.setUp()
            with np.errstate(all="ignore"):
                self.elimination = Elimination(
                    jacobian.border, self.solve_fields, multigrid, is_direct=self.is_direct
                )
                jacobian.closing_weights = self.elimination.row_weights()

    def solve_fields(self, right: Any) -> Any:
        jacobian = self.jacobian
        if not jacobian.is_relative:
            return jacobian.on_fields(self.inner.apply, right)
        right = right.copy("F")
        right[ALL_U] *= jacobian.density_weights
        fields = jacobian.on_fields(self.inner.apply, right)
        fields[ALL_M] *= jacobian.density_weights
        return fields

    def destroy(self) -> None:
        for item in (self.inner, self.preconditioner, self.jacobian):
            if item is not None:
                item.destroy()
        # These refer back to this object, and would keep their arrays until a collection.
        self.elimination = None
        self.jacobian.product.parts = []


class _Outer:
    """A Python PC's context: take the rows' weights off, and eliminate the scalars."""

    def __init__(self, step: NewtonStep) -> None:
        self.step = step

    def apply(self, _: Any, x: Any, y: Any) -> None:
        step, jacobian = self.step, self.step.jacobian
        y.array[:] = x.array_r
        jacobian.weigh(y.array, -1)
        if step.elimination is None:
            fields = step.solve_fields(jacobian.fields(y.array))
        else:
            with np.errstate(all="ignore"):
                fields, scalars = step.elimination.apply(
                    jacobian.fields(y.array), jacobian.scalars(y.array)
                )
            jacobian.put_scalars(y.array, scalars)
        jacobian.fields(y.array)[...] = fields

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(
            f"  elimination of {len(self.step.system.scalars)} scalars a node, around\n"
        )
        self.step.inner.view(viewer)
