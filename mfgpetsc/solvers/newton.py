"""Newton's method on the whole space-time system, through SNES."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..grid.system import State, System
from ..options import database
from ..options.settings import Settings
from ..parallel import global_largest
from ..petsc import PETSc, reason_name
from ..scheme.stencil import M, U
from .jacobian import Jacobian
from .linear import MULTIGRIDS, linear_options, matrix_kind
from .multigrid import CompiledMultigrid, Multigrid
from .outcome import Interrupt, Iterate, Outcome
from .rounding import is_at_rounding_floor
from .sweep_preconditioner import SweepPreconditioner

REASON = PETSc.SNES.ConvergedReason
# An update may take no more than this share of the density at a point.
LARGEST_CUT = 0.9
# A residual often rises on the way to a solution, but not by this much.
HOPELESS_GROWTH = 1e8
# Relative sizes of an update: after one below the first, the Jacobian has hardly changed and the
# preconditioner is kept; one below the second changes nothing but the last digits.
SMALL_UPDATE, NEGLIGIBLE_UPDATE = 0.02, 1e-9


@dataclass(frozen=True)
class Variant:
    """The linear solver's name (see `linear_options`), and whether to search along each update."""

    linear: str
    line_search: bool = False


@dataclass(frozen=True)
class Goal:
    """Stop below this residual, or, on the way to another solve, after so small an update."""

    residual: float
    update: float = 0.0
    max_iterations: int = 20


class Newton:
    """A SNES for one grid. Its matrices and preconditioner serve any number of solves."""

    def __init__(self, system: System, settings: Settings, variant: Variant) -> None:
        self.system, self.settings, self.variant = system, settings, variant
        given = database.current()
        self.chooses_accuracy = not {"ksp_rtol", "snes_ksp_ew"} & given.keys()
        self.chooses_limit = "snes_max_it" not in given
        self.chooses_reuse = "snes_lag_preconditioner" not in given
        kind = matrix_kind(variant.linear, settings, system.mesh, given)
        self.options = linear_options(variant.linear, kind, system.comm.size, given)
        self.options["snes_linesearch_type"] = "bt" if variant.line_search else "basic"
        self.options["snes_max_funcs"] = 10**9
        multigrid = variant.linear in MULTIGRIDS
        star_only = multigrid or variant.linear == "sweep"
        dense = settings.jacobian == "assembled"
        self.jacobian = Jacobian(system, kind, star_only=star_only, dense=dense)
        self.preconditioner: Multigrid | SweepPreconditioner | None = None
        if kind == "stencil":
            fine = self.jacobian.assembled
            self.preconditioner = CompiledMultigrid(system, fine, settings.coarse_points)
        elif multigrid:
            self.preconditioner = Multigrid(system, kind, settings.coarse_points)
        elif star_only:
            self.preconditioner = SweepPreconditioner(system)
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
        with database.defaults(self.options):
            snes.setFromOptions()
        return snes

    def solve(self, guess: State, goal: Goal, interrupt: Interrupt) -> Outcome:
        self.goal, self.interrupt, self.outcome = goal, interrupt, Outcome(guess)
        self.update_size, self.last_linear_iterations = np.inf, 0
        self._fields(self.x.array)[...] = guess.values
        self._extras(self.x.array)[:1] = guess.constant
        if self.chooses_limit:
            self.snes.setTolerances(max_it=goal.max_iterations)
        with database.defaults(self.options):
            self.snes.solve(None, self.x)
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
            keep = self.update_size < SMALL_UPDATE and snes.getKSP().getIterationNumber() < 12
            self.preconditioner.keep_smoothers(keep)
        self.jacobian.update(self._state(x), None if keep else self.preconditioner)
        if self.chooses_accuracy:
            snes.getKSP().setTolerances(rtol=self._linear_accuracy())

    def _linear_accuracy(self) -> float:
        """Loose while the linearisation is poor, and never much tighter than the goal needs."""
        wanted = float(np.clip(self.update_size, 1e-3, 1e-2))
        return min(max(wanted, 0.1 * self.goal.residual / self.outcome.residual), 0.1)

    def _limit_update(self, x: Any, y: Any) -> bool:
        """SNES steps from x to x − y."""
        fields, update = self._fields(x.array_r), self._fields(y.array)
        update[:, :, ~self.system.free] = 0.0
        self._extras(y.array)[1:] = 0.0
        comm = self.system.comm
        self.update_size = max(
            global_largest(comm, update[k]) / (global_largest(comm, fields[k]) or 1.0)
            for k in (U, M)
        )
        if self.settings.positivity:
            np.minimum(update[M], LARGEST_CUT * fields[M], out=update[M])
        return True

    def _test(self, snes: Any, iteration: int, _: Any) -> int:
        outcome, goal = self.outcome, self.goal
        before, residual = outcome.residual, global_largest(self.system.comm, self.f.array_r)
        outcome.iterates.append(Iterate(residual))
        stuck = residual > before / 2 and self.update_size < NEGLIGIBLE_UPDATE
        if residual < goal.residual:
            outcome.rule = "residual"
        elif self.update_size < goal.update:
            outcome.rule = "update"
        elif stuck and is_at_rounding_floor(self._state(self.x)):
            outcome.rule = "rounding"
        elif residual > HOPELESS_GROWTH * max(outcome.iterates[0].residual, 1.0):
            outcome.failure = "the residual blew up"
        elif self.interrupt():
            outcome.failure = "interrupted"
        if outcome.converged:
            return REASON.CONVERGED_FNORM_ABS
        return REASON.DIVERGED_DTOL if outcome.failure else REASON.ITERATING

    def destroy(self) -> None:
        for item in (self.snes, self.preconditioner, self.jacobian, self.x, self.f):
            if item is not None:
                item.destroy()
