"""The equations linearised at a state: products with the Jacobian, and solves with it.

Newton's method, the error estimate, the search for prices and Picard's spectrum all use this.
`apply`, `solve` and `solve_transposed` take and give plain fields and scalars. The rows' weights,
the shift of a stationary game and the scalars' border stay inside.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.system import Residual, State, System
from ..options.settings import Settings
from ..runtime import database
from ..runtime.petsc import PETSc
from ..scheme.stencil import ALL_M, ALL_U
from .border import Elimination, Feedback, coarse_feedback
from .compiled_sweeps import CompiledSweeps
from .damping import UNDAMPED, Damping
from .direct import asks_for_lu, direct_options
from .jacobian import Jacobian, is_wide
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
    sweeps_are_compiled,
    wide_options,
)
from .multigrid import CompiledMultigrid, Multigrid
from .sweep_preconditioner import SweepPreconditioner
from .transposed import TransposedJacobian, with_roles_exchanged

# From fields and scalars to fields and scalars.
Operation: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class Linearisation:
    """One serves any number of states on its grid. All methods are collective.

    With scalars or weighted rows, a Python PC stands between the KSP and the fields' own PC.
    """

    # Where `solve` and `solve_transposed` take place; `Newton.linearised_at` sets it.
    state: State

    def __init__(self, system: System, settings: Settings, name: Linear) -> None:
        self.system = system
        self.settings = settings
        self.name = name
        given = database.current()
        ranks = system.comm.size
        kind = matrix_kind(name, settings, system.mesh, given)
        if name == Linear.SWEEP and sweeps_are_compiled(settings, system, given):
            kind = "unassembled"
        PETSc.Options().hasName("mat_type")  # Tells PETSc that it has been read.
        self.is_direct = name == Linear.DIRECT or asks_for_lu(given)
        self.is_flexible = given.get("ksp_type", "fgmres") == "fgmres"
        self.options = linear_options(name, kind, ranks, given)
        is_ours = name == Linear.DIRECT and "pc_factor_mat_solver_type" not in given
        if is_ours and system.mesh.stationary and factorisation_seconds(system) < 0.5:
            # The shift leaves nothing to pivot on, and then PETSc's own LU is the quickest.
            self.options = KRYLOV | direct_options(ranks, built_in=True)
        problem = system.problem
        if name in MULTIGRIDS and is_wide(system):
            self.options |= wide_options(system.mesh, ranks)
        if problem.game.couplings or problem.excess or problem.has_stiff_end:
            self.options |= nonlocal_options(system.mesh, ranks)
        if kind == "unassembled" and self.is_flexible and not system.scalars:
            # Each iteration holds a whole inner solve.
            self.options["ksp_max_it"] = TUNING.outer_limit
            self.options["ksp_converged_maxits"] = True
        star_only = name in (*MULTIGRIDS, Linear.SWEEP) and kind != "unassembled"
        dense = settings.jacobian == "assembled"
        self.jacobian = Jacobian(
            system, kind, star_only=star_only, dense=dense, is_monotone=name == Linear.MONOTONE
        )
        self.preconditioner: Multigrid | CompiledSweeps | SweepPreconditioner | None = None
        coarsest = coarsest_points(name, settings)
        if kind == "stencil":
            self.preconditioner = CompiledMultigrid(system, self.jacobian.assembled, coarsest)
        elif name in MULTIGRIDS:
            self.preconditioner = Multigrid(system, kind, coarsest)
        elif kind == "unassembled":
            self.preconditioner = CompiledSweeps(system)
        elif name == Linear.SWEEP:
            self.preconditioner = SweepPreconditioner(system, settings.picard_solver)
        self.inner: Any = None
        self.elimination: Elimination | None = None
        # Its owner lends the KSP; see `configure`. Products need none.
        self.ksp: Any = None
        # Whether the last update left the Jacobian as it is, with no damping and no price held.
        self.is_exact = False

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
        self.ksp = ksp
        pc = ksp.getPC()
        is_wrapped = self.jacobian.is_weighted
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

    def update(
        self,
        state: State,
        damping: Damping = UNDAMPED,
        *,
        held: Sequence[int] = (),
        keep: bool | None = False,
    ) -> None:
        """Linearise at this state, with the scalars `held` fixed.

        With `keep`, multigrid goes on with its smoothers; None leaves that to PETSc's options.
        """
        self.is_exact = not (damping.crowding or damping.relaxation or damping.is_monotone or held)
        if self.system.mesh.stationary:
            share = TUNING.direct_shift if self.is_direct else TUNING.multigrid_shift
            damping = replace(damping, shift=share * state.rates.max())
        jacobian = self.jacobian
        preconditioner = self.preconditioner
        multigrid = preconditioner if isinstance(preconditioner, Multigrid) else None
        with database.defaults(self.options):
            if multigrid and keep is not None:
                multigrid.keep_smoothers(keep)
            jacobian.update(state, None if multigrid and keep else preconditioner, damping)
            # The scalars' elimination needs the very same solve for all its parts.
            may_iterate = self.ksp and self.is_flexible and not self.system.scalars
            if may_iterate and isinstance(preconditioner, CompiledSweeps):
                preconditioner.iterate_on_couplings(jacobian.product.parts, self.ksp)
            if self.system.scalars and self.ksp:
                jacobian.border.hold(list(held))
                self.inner.setUp()
                with np.errstate(all="ignore"):
                    self.elimination = self._eliminating()
                    jacobian.closing_weights = self.elimination.row_weights()
        jacobian.operator.assemble()

    @property
    def inner_iterations(self) -> int:
        """Those that the preconditioner has taken in all solves so far."""
        sweeps = self.preconditioner
        return sweeps.inner_iterations if isinstance(sweeps, CompiledSweeps) else 0

    def _eliminating(self) -> Elimination:
        border = self.jacobian.border
        return Elimination(
            border, self.solve_fields, self._feedback, is_wanted=self._wants_feedback
        )

    def renew_elimination(self) -> None:
        """Within a solve, if an old Schur complement has become dear and the KSP can bear it."""
        sweeps = self.preconditioner
        if isinstance(sweeps, CompiledSweeps) and sweeps.is_overdue and self.is_flexible:
            self.elimination = self._eliminating()

    @property
    def _feedback(self) -> Feedback | None:
        """A quicker way to C A⁻¹ B than a solve for each column, if there is one."""
        if isinstance(self.preconditioner, Multigrid):
            return partial(coarse_feedback, self.preconditioner)
        if isinstance(self.preconditioner, CompiledSweeps):
            return self.preconditioner.feedback
        return None

    @property
    def _wants_feedback(self) -> bool:
        if isinstance(self.preconditioner, CompiledSweeps):
            return self.preconditioner.wants_feedback
        columns = len(self.system.scalars) * self.system.shape[1]
        return self.is_direct and columns <= 10 * TUNING.few_scalars

    def apply(self, change: State) -> Residual:
        """The change of the residual that goes with this change of the unknowns."""
        jacobian = self.jacobian
        with self._vectors(change.values, change.scalars) as (x, y):
            jacobian.operator.mult(x, y)
            jacobian.weigh(y.array, -1)
            return Residual(*self._parts(y))

    def solve(self, right: Residual, accuracy: float, limit: int, aim: float = 1.0) -> State | None:
        """The change of the unknowns that changes the residual by `right`.

        None if the solve falls far short of the relative accuracy within `limit` iterations.
        If it can, it goes on to the relative accuracy `aim`.
        """
        ksp = self.ksp
        before = ksp.getTolerances()
        ksp.setOperators(*self.matrices)
        ksp.setTolerances(rtol=min(accuracy, aim), max_it=limit)
        with self._vectors(*right) as (b, x), database.defaults(self.options):
            self.jacobian.weigh(b.array)
            ksp.solve(b, x)
            is_solved = ksp.getResidualNorm() <= 3 * accuracy * b.norm()
            values, scalars = self._parts(x)
        ksp.setTolerances(*before)
        return replace(self.state, values=values, scalars=scalars) if is_solved else None

    def solve_transposed(self, right: State, accuracy: float, limit: int) -> Residual | None:
        """The weights of the equations whose sum has the derivatives `right` in the unknowns.

        So with the gradient of a quantity, it gives that quantity's response to any residual.
        None if the solve does not reach the relative accuracy within `limit` iterations.
        """
        transposed = TransposedJacobian(self.state)
        comm = self.system.comm
        with contextlib.ExitStack() as stack:
            stack.enter_context(database.defaults(self.options))
            stack.enter_context(np.errstate(all="ignore"))
            b, x = stack.enter_context(self._vectors(right.values, right.scalars))
            sizes = [b.getSizes()] * 2
            operator = PETSc.Mat().createPython(sizes, _Map(self, transposed.apply), comm=comm)
            stack.callback(operator.destroy)
            operator.setUp()
            ksp = PETSc.KSP().create(comm)
            stack.callback(ksp.destroy)
            ksp.setOperators(operator)
            ksp.setType("fgmres")
            ksp.setGMRESRestart(limit)
            ksp.setTolerances(rtol=accuracy, max_it=limit)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Map(self, self._transposed_preconditioner(transposed)))
            ksp.solve(b, x)
            return Residual(*self._parts(x)) if ksp.getConvergedReason() > 0 else None

    def _transposed_preconditioner(self, transposed: TransposedJacobian) -> Operation:
        self.ksp.setOperators(*self.matrices)
        self.ksp.setUp()
        solve = with_roles_exchanged(self.solve_fields)
        if self.is_direct:
            solve = partial(self.jacobian.on_fields, self.fields_pc.applyTranspose)
        if self.system.scalars:
            is_wanted = self.is_direct and self._wants_feedback
            return Elimination(transposed.border, solve, None, is_wanted=is_wanted).apply
        return lambda fields, scalars: (solve(fields), scalars)

    @contextlib.contextmanager
    def _vectors(self, fields: Array, scalars: Array) -> Iterator[tuple[Any, Any]]:
        """A vector that holds these, and one for the result."""
        given = self.jacobian.vector()
        result = self.jacobian.vector()
        self.put(given, fields, scalars)
        try:
            yield given, result
        finally:
            given.destroy()
            result.destroy()

    def put(self, vector: Any, fields: Array, scalars: Array) -> None:
        self.jacobian.fields(vector.array)[...] = fields
        self.jacobian.put_scalars(vector.array, scalars)

    def _parts(self, vector: Any) -> tuple[Array, Array]:
        return self.jacobian.fields(vector.array_r).copy("F"), self.jacobian.scalars(vector.array_r)

    @property
    def fields_pc(self) -> Any:
        return self.inner or self.ksp.getPC()

    def solve_fields(self, right: Any) -> Any:
        jacobian = self.jacobian
        if not jacobian.is_relative:
            return jacobian.on_fields(self.fields_pc.apply, right)
        right = right.copy("F")
        right[ALL_U] *= jacobian.density_weights
        fields = jacobian.on_fields(self.inner.apply, right)
        fields[ALL_M] *= jacobian.density_weights
        return fields

    def destroy(self) -> None:
        for item in (self.ksp, self.inner, self.preconditioner, self.jacobian):
            if item is not None:
                item.destroy()
        # These refer back to this object, and would keep their arrays until a collection.
        self.elimination = self.ksp = None
        vars(self).pop("state", None)
        self.jacobian.product.parts = []


class _Map:
    """The context of a Python matrix or PC that carries out an operation."""

    def __init__(self, owner: Linearisation, operation: Operation) -> None:
        self.owner = owner
        self.operation = operation

    def apply(self, _: Any, x: Any, y: Any) -> None:
        jacobian = self.owner.jacobian
        given = jacobian.fields(x.array_r), jacobian.scalars(x.array_r)
        self.owner.put(y, *self.operation(*given))

    mult = apply


class _Outer:
    """A Python PC's context: take the rows' weights off, and eliminate the scalars."""

    def __init__(self, step: Linearisation) -> None:
        self.step = step

    def apply(self, _: Any, x: Any, y: Any) -> None:
        step = self.step
        jacobian = self.step.jacobian
        y.array[:] = x.array_r
        jacobian.weigh(y.array, -1)
        if step.elimination is None:
            fields = step.solve_fields(jacobian.fields(y.array))
        else:
            with np.errstate(all="ignore"):
                step.renew_elimination()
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
