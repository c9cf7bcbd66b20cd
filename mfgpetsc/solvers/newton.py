"""Newton's method on the whole space-time system, through SNES."""

from __future__ import annotations

import contextlib
import math
import traceback
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, largest
from ..grid.system import State, System
from ..linear.jacobian import Jacobian, is_wide
from ..linear.methods import (
    MULTIGRIDS,
    coarsest_points,
    factors_only_a_part,
    linear_options,
    matrix_kind,
    nonlocal_options,
)
from ..linear.multigrid import CompiledMultigrid, Multigrid
from ..linear.sweep_preconditioner import SweepPreconditioner
from ..options.settings import Settings
from ..runtime import database
from ..runtime.parallel import global_largest, global_sum
from ..runtime.petsc import PETSc, reason_name
from ..scheme.stencil import M, U
from ..scheme.upwind import Caution
from .inertia import Inertia
from .outcome import Interrupt, Iterate, Outcome
from .stopping import Goal

REASON = PETSc.SNES.ConvergedReason
LIBRARY_ERROR = 76
# An update may take no more than this share of the density at a point.
LARGEST_CUT = 0.9
# After an update of this relative size the Jacobian has hardly changed, so its factors are kept.
SMALL_UPDATE = 0.005


@dataclass(frozen=True)
class Variant:
    """The linear solver's name (see `linear_options`), and "line_search", "inertia" or nothing."""

    linear: str
    safeguard: str = ""


class Newton:
    """A SNES for one grid. Its matrices and preconditioner serve any number of solves."""

    def __init__(self, system: System, settings: Settings, variant: Variant) -> None:
        self.system, self.settings, self.variant = system, settings, variant
        given = database.current()
        self.chooses_accuracy = not {"ksp_rtol", "snes_ksp_ew"} & given.keys()
        self.chooses_limit = "snes_max_it" not in given
        self.chooses_reuse = "snes_lag_preconditioner" not in given
        kind = matrix_kind(variant.linear, settings, system.mesh, system.comm.size, given)
        PETSc.Options().hasName("mat_type")  # Tells PETSc that it has been read.
        self.options = linear_options(variant.linear, kind, system.comm.size, given)
        if system.couplings:
            self.options |= nonlocal_options(system.mesh, system.comm.size)
        search = "bt" if variant.safeguard == "line_search" else "basic"
        self.options |= {"snes_linesearch_type": search, "snes_max_funcs": 10**9}
        multigrid = variant.linear in MULTIGRIDS
        if multigrid and is_wide(system):
            # Multigrid sees only a part of this Jacobian, so a solve may crawl; what it has helps.
            self.options["ksp_converged_maxits"] = True
        star_only = multigrid or variant.linear == "sweep"
        dense = settings.jacobian == "assembled"
        self.jacobian = Jacobian(system, kind, star_only=star_only, dense=dense)
        self.preconditioner: Multigrid | SweepPreconditioner | None = None
        coarsest = coarsest_points(variant.linear, settings)
        if kind == "stencil":
            fine = self.jacobian.assembled
            self.preconditioner = CompiledMultigrid(system, fine, coarsest)
        elif multigrid:
            self.preconditioner = Multigrid(system, kind, coarsest)
        elif star_only:
            self.preconditioner = SweepPreconditioner(system, settings.picard_solver)
        self.x, self.f = self.jacobian.vector(), self.jacobian.vector()
        self.snes = self._create_snes()

    def _create_snes(self) -> Any:
        snes = PETSc.SNES().create(self.system.comm)
        snes.setFunction(self._residual, self.f)
        snes.setJacobian(self._linearise, self.jacobian.operator, self.jacobian.assembled.mat)
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._limit_update)
        if self.preconditioner:
            self.preconditioner.attach(snes.getKSP().getPC())
        is_partial = factors_only_a_part(self.system.problem.game, self.settings)
        krylov = {"ksp_type": "fgmres"} if is_partial else {}
        with database.defaults(self.options), database.overriding(krylov):
            snes.setFromOptions()
        return snes

    def solve(self, guess: State, goal: Goal, interrupt: Interrupt) -> Outcome:
        self.goal, self.interrupt, self.outcome = goal, interrupt, Outcome(guess)
        self.update_size, self.blur, self.is_in_ksp = np.inf, 0.0, False
        self.inertia = Inertia(guess) if self.variant.safeguard == "inertia" else None
        self._fields(self.x.array)[...] = guess.values
        self._extras(self.x.array)[:1] = guess.constant
        if self.chooses_limit:
            self.snes.setTolerances(max_it=goal.max_iterations)
        try:
            with database.defaults(self.options):
                self.snes.solve(None, self.x)
        except BaseException as error:
            _release_callback_arguments(error)
            if self.is_in_ksp and getattr(error, "ierr", None) == LIBRARY_ERROR:
                # MUMPS reports some singular matrices in this way, on all ranks.
                return replace(
                    self.outcome, failure="the direct solver broke down", linear_failure=True
                )
            if self.is_in_ksp:
                # Cut short by Ctrl-C, PCMG holds borrowed vectors, and destroying it would crash.
                self.snes.incRef()
            if isinstance(error, PETSc.Error) and error.__cause__:
                raise error.__cause__ from None  # Newer petsc4py wraps what a callback raised.
            raise
        outcome, last = self.outcome, self._state(self.x)
        outcome.state = State(self.system, guess.regime, last.values.copy("F"), last.constant)
        outcome.linear_iterations = self.snes.getLinearSolveIterations()
        if not outcome.converged and not outcome.failure:
            self._explain(self.snes.getConvergedReason())
        return outcome

    def _explain(self, reason: int) -> None:
        name = reason_name(REASON, reason)
        self.outcome.failure = "the residual is not finite" if "NAN" in name else name.lower()
        if reason == REASON.DIVERGED_LINEAR_SOLVE:
            code = self.snes.getKSP().getConvergedReason()
            cause = reason_name(PETSc.KSP.ConvergedReason, code).lower()
            self.outcome.failure = f"the linear solve failed ({cause})"
            self.outcome.linear_failure = True
        elif reason == REASON.DIVERGED_MAX_IT:
            self.outcome.failure = "too many updates"

    def _fields(self, array: Array) -> Array:
        return array[: math.prod(self.system.shape)].reshape(self.system.shape, order="F")

    def _extras(self, array: Array) -> Array:
        """λ and μ on the rank that holds them; otherwise empty."""
        return array[math.prod(self.system.shape) :]

    def _state(self, x: Any) -> State:
        constant = 0.0
        if self.jacobian.constraints:
            comm = self.system.comm
            constant = comm.bcast(float(self._extras(x.array_r)[:1].sum()), root=comm.size - 1)
        return State(self.system, self.outcome.state.regime, self._fields(x.array_r), constant)

    def _residual(self, _: Any, x: Any, f: Any) -> None:
        state = self._state(x)
        self.system.residual(state, out=self._fields(f.array))
        if constraints := self.jacobian.constraints:
            self._extras(f.array)[:] = constraints.residual(state)[: 2 * constraints.is_mine]

    def _linearise(self, snes: Any, x: Any, *_: Any) -> None:
        keep = False
        if isinstance(self.preconditioner, Multigrid) and self.chooses_reuse:
            is_steady = self.update_size < SMALL_UPDATE and not self.inertia
            keep = is_steady and snes.getKSP().getIterationNumber() < 8
            self.preconditioner.keep_smoothers(keep)
        caution = Caution(self.inertia.value if self.inertia else 0.0, self.blur)
        self.jacobian.update(self._state(x), None if keep else self.preconditioner, caution)
        if self.chooses_accuracy:
            snes.getKSP().setTolerances(rtol=self._linear_accuracy())
        self.is_in_ksp = True

    def _linear_accuracy(self) -> float:
        """Loose while the linearisation is poor, and never much tighter than the goal needs."""
        # Without the couplings the preconditioner misses slow modes, and a loose solve skips them.
        loosest = 1e-3 if self.system.couplings else 1e-2
        wanted = float(np.clip(self.update_size, 1e-3, loosest))
        enough = 0.1 * self.goal.residual / self.outcome.residual
        return max(wanted, enough) if enough <= 0.1 else wanted

    def _limit_update(self, x: Any, y: Any) -> bool:
        """SNES steps from x to x − y."""
        fields, update = self._fields(x.array_r), self._fields(y.array)
        patch = self.system.whole.patch
        update[(slice(None), *patch.touching_data(patch.centre))] = 0.0
        self._extras(y.array)[1:] = 0.0
        sizes = self._relative_sizes(update, fields)
        self.update_size, self.is_in_ksp = float(sizes.max()), False
        if not self.system.problem.quadratic:
            self.blur = 2 * self._steepest_slope(update[U])
        if self.inertia:
            self.inertia.adapt(update, sizes[M])
        if self.settings.positivity:
            np.minimum(update[M], LARGEST_CUT * fields[M], out=update[M])
        return True

    def _steepest_slope(self, field: Array) -> float:
        axes = enumerate(self.system.mesh.axes, start=1)
        slopes = [largest(np.diff(field, axis=k)) / axis.spacing for k, axis in axes]
        return global_largest(self.system.comm, max(slopes))

    def _relative_sizes(self, update: Array, fields: Array) -> Array:
        """For U and for M, in the 1-norm, which one spike in the density cannot dominate."""
        sums = [np.abs(values[k]).sum() for values in (update, fields) for k in (U, M)]
        change, size = global_sum(self.system.comm, np.array(sums)).reshape(2, 2)
        return change / np.where(size > 0, size, 1.0)

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        outcome = self.outcome
        outcome.iterates.append(Iterate(global_largest(self.system.comm, self.f.array_r)))
        # A damped update is short by design, and says nothing of the distance to the solution.
        size = np.inf if self.inertia and not self.inertia.has_faded else self.update_size
        rows = self._fields(self.f.array_r)
        outcome.rule = self.goal.rule_met(outcome, self._state(self.x), rows, size)
        if outcome.rule in ("", "update") and iteration and self._got_nowhere(snes.getKSP()):
            outcome.rule, outcome.failure = "", "the linear solve got nowhere"
            outcome.linear_failure = True
        elif not outcome.converged:
            stop = "interrupted" if self.interrupt() else ""
            outcome.failure = self.goal.reason_to_give_up(outcome) or stop
        self.last_norm = norms[2]
        if outcome.converged:
            return REASON.CONVERGED_FNORM_ABS
        return REASON.DIVERGED_DTOL if outcome.failure else REASON.ITERATING

    def _got_nowhere(self, ksp: Any) -> bool:
        """A linear solve may be allowed to end unfinished, but not with so little done."""
        ran_out = ksp.getIterationNumber() >= max(ksp.getTolerances()[-1], 2)
        return ran_out and ksp.getResidualNorm() > 0.9 * self.last_norm

    def destroy(self) -> None:
        for item in (self.snes, self.preconditioner, self.jacobian, self.x, self.f):
            if item is not None:
                item.destroy()


def _release_callback_arguments(error: BaseException | None) -> None:
    """A traceback would keep PETSc objects alive until Python ends, too late to destroy them."""
    while error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_filename == __file__:
                with contextlib.suppress(RuntimeError):  # A frame that is still running.
                    frame.clear()
        error = error.__cause__
