"""Flexible GMRES, as a Python KSP whose basis grows as needed and is freed after each solve.

With zⱼ the preconditioned vⱼ, Gram–Schmidt gives A Z = V H, and x = Z y minimises ‖β e₁ − H y‖.

Where A is a compiled matrix and the preconditioner the V-cycle, V and Z stay packed in single
precision. That minimum is then trusted only down to the rounding in A Z y. To go further, the
method restarts from the true residual in double precision, as iterative refinement does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..kernels.gram_schmidt import combine, project
from ..runtime.parallel import Comm, global_sum
from ..runtime.petsc import PETSc, for_this_version, timed
from .cycle import CycleContext, VCycle
from .jacobian import JacobianShell

REASON = PETSc.KSP.ConvergedReason
UNDERSTOOD = {
    f"ksp_{name}"
    for name in ("rtol", "atol", "divtol", "max_it", "monitor", "converged_reason", "view")
}
# If Gram–Schmidt leaves less than this share of a vector, what is left gets a second pass.
CANCELLATION = 1e-3
CANCELLATION_IF_REFINED = math.sqrt(0.5)


def options(given: Iterable[str]) -> dict[str, object]:
    """The options that select this method, unless the user's need one of PETSc's own."""
    if any(name.startswith("ksp_") and name not in UNDERSTOOD for name in given):
        return {}
    return {"ksp_type": "python", "ksp_python_type": f"{__name__}.{FlexibleGmres.__name__}"}


class PackedSpace:
    """The vectors of the V-cycle."""

    rounding = 1e-6

    def __init__(self, cycle: VCycle, multiply: Callable[[Array, Array], None]) -> None:
        self.cycle = cycle
        self.multiply = multiply
        self.level = cycle.fine.level
        self.residuals: list[float] = []

    def taken(self, doubles: Array) -> Array:
        v = self.level.vector()
        self.level.pack(doubles, v)
        return v

    def give(self, z: Array, doubles: Array) -> None:
        self.level.unpack(z, doubles)

    def step(self, v: Array) -> tuple[Array, Array]:
        """The preconditioned vector z, and A z."""
        z = self.level.vector()
        w = self.level.vector()
        with timed("MFGCycle"):
            self.cycle.apply(v, z)
        self.multiply(z, w)
        return z, w

    def note(self, residual: float) -> None:
        """Take the residual of an unfinished solve, and damp the cycle firmly if it stagnates."""
        span, share = TUNING.stagnation
        self.residuals.append(residual)
        if len(self.residuals) > span and residual > share * self.residuals[-1 - span]:
            self.cycle.damp_firmly()


class PlainSpace:
    """PETSc's vectors, for any operator and preconditioner."""

    rounding = 0.0

    def __init__(self, operator: Any, pc: Any) -> None:
        self.operator = operator
        self.pc = pc

    def taken(self, doubles: Array) -> Array:
        return doubles.copy()

    def give(self, z: Array, doubles: Array) -> None:
        doubles[:] = z

    def step(self, v: Array) -> tuple[Array, Array]:
        z = np.zeros_like(v)
        w = np.zeros_like(v)
        sizes = self.operator.getSizes()[0]
        comm = self.operator.comm
        views = [PETSc.Vec().createWithArray(array, sizes, comm=comm) for array in (v, z, w)]
        try:
            self.pc.apply(views[0], views[1])
            self.operator.mult(views[1], views[2])
        finally:
            for view in views:
                view.destroy()
        return z, w

    def note(self, residual: float) -> None:
        """This preconditioner stays as it is."""


def _space(ksp: Any) -> PackedSpace | PlainSpace:
    operator = ksp.getOperators()[0]
    pc = ksp.getPC()
    context = pc.getPythonContext() if pc.getType() == "python" else None
    if not isinstance(context, CycleContext):
        return PlainSpace(operator, pc)
    if operator == context.cycle.fine.mat:
        return PackedSpace(context.cycle, context.cycle.fine.multiply)
    shell = operator.getPythonContext() if operator.getType() == "python" else None
    if isinstance(shell, JacobianShell) and (multiply := shell.jacobian.packed_product()):
        return PackedSpace(context.cycle, multiply)
    return PlainSpace(operator, pc)


class Arnoldi:
    """One run between restarts. V is only roughly normalised, and H is reduced by rotations."""

    def __init__(self, first: Array, norm: float, comm: Comm, cancellation: float) -> None:
        self.comm = comm
        self.cancellation = cancellation
        self.v = [first]
        self.norms = [norm]
        self.z: list[Array] = []
        self.columns: list[list[float]] = []
        self.rotations: list[tuple[float, float]] = []
        self.right = [norm]

    @property
    def residual(self) -> float:
        return abs(self.right[-1])

    def extend(self, z: Array, w: Array) -> None:
        column = np.zeros(len(self.v))
        scale = 1.0
        for _ in range(2):
            *products, square = global_sum(self.comm, project([*self.v, w], w))
            along = np.divide(products, self.norms)
            # Pythagoras tells what will be left, so that one pass can also normalise it.
            left = math.sqrt(max(square - along @ along, 1e-6 * square, 0)) or 1.0
            weights = np.append(-along / self.norms, 1.0) / left
            norm = math.sqrt(global_sum(self.comm, combine([*self.v, w], weights, w)))
            column = column + scale * along
            scale = scale * left
            if not norm * left < self.cancellation * math.sqrt(square):
                break
        self.z.append(z)
        self.v.append(w)
        self.norms.append(norm)
        self._rotate([*column.tolist(), scale * norm])

    def _rotate(self, h: list[float]) -> None:
        for i, (cos, sin) in enumerate(self.rotations):
            h[i], h[i + 1] = cos * h[i] + sin * h[i + 1], cos * h[i + 1] - sin * h[i]
        # A column of zeros is a breakdown, which then shows as a residual that is no number.
        length = math.hypot(*h[-2:]) or math.nan
        cos = h[-2] / length
        sin = h[-1] / length
        self.rotations.append((cos, sin))
        self.columns.append([*h[:-2], length])
        self.right[-1:] = cos * self.right[-1], -sin * self.right[-1]

    def weights(self) -> Array:
        y = np.array(self.right[:-1])
        for j, column in reversed(list(enumerate(self.columns))):
            y[j] /= column[j]
            y[:j] -= y[j] * np.array(column[:j])
        return y

    def largest_term(self) -> float:
        """The size of the terms of A Z y, before they cancel."""
        return float(np.abs(self.weights()) @ [math.hypot(*column) for column in self.columns])


class FlexibleGmres:
    """A Python KSP's context. It starts from zero."""

    def __init__(self) -> None:
        self.restart = 30
        self.cancellation = CANCELLATION

    def setFromOptions(self, ksp: Any) -> None:
        options = PETSc.Options(ksp.getOptionsPrefix())
        self.restart = options.getInt("ksp_gmres_restart", self.restart)
        (refinement,) = for_this_version({"ksp_gmres_cgs_refinement_type": None})
        if options.getString(refinement, "refine_never") != "refine_never":
            self.cancellation = CANCELLATION_IF_REFINED

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII(
            f"  flexible GMRES, restart {self.restart} (-ksp_type fgmres for PETSc's)\n"
        )

    def solve(self, ksp: Any, b: Any, x: Any) -> None:
        space = _space(ksp)
        norm = b.norm()
        reason = _tested(ksp, 0, norm)
        if not reason:
            reason = self._run(ksp, space, b.array_r, norm, x.array)
        while not reason:
            residual = b.duplicate()
            ksp.getOperators()[0].mult(x, residual)
            residual.aypx(-1.0, b)
            norm = residual.norm()
            reason = _tested(ksp, ksp.getIterationNumber(), norm)
            if not reason:
                reason = self._run(ksp, space, residual.array_r, norm, residual.array)
                x.axpy(1.0, residual)
            residual.destroy()
        ksp.setConvergedReason(reason)

    def _run(
        self, ksp: Any, space: PackedSpace | PlainSpace, right: Array, norm: float, out: Array
    ) -> int:
        """Write a correction to `out`, which may be `right`. Returns the reason to stop, or 0."""
        # A norm far from 1 would use up the range of single precision.
        scale = 1.0 if 1e-8 < norm < 1e8 else norm
        first = space.taken(right if scale == 1 else right / scale)
        arnoldi = Arnoldi(first, norm / scale, ksp.comm.tompi4py(), self.cancellation)
        reason = 0
        is_trusted = True
        while not reason and is_trusted and len(arnoldi.z) < self.restart:
            z, w = space.step(arnoldi.v[-1])
            with np.errstate(all="ignore"):
                arnoldi.extend(z, w)
                noise = space.rounding and space.rounding * arnoldi.largest_term()
            is_trusted = not arnoldi.residual < noise
            estimate = noise if arnoldi.residual < noise else arnoldi.residual
            reason = _tested(ksp, ksp.getIterationNumber() + 1, scale * estimate)
            if not reason:
                space.note(scale * estimate)
        with np.errstate(all="ignore"):
            combine(arnoldi.z, arnoldi.weights(), first)
        space.give(first, out)
        if scale != 1:
            out *= scale
        return reason


def _tested(ksp: Any, iteration: int, norm: float) -> int:
    """Record and show the residual. Returns the reason to stop, or 0."""
    norm = math.inf if math.isnan(norm) else norm
    ksp.setIterationNumber(iteration)
    ksp.setResidualNorm(norm)
    ksp.logConvergenceHistory(norm)
    ksp.monitor(iteration, norm)
    reason = ksp.callConvergenceTest(iteration, norm)
    return reason or (REASON.DIVERGED_MAX_IT if iteration >= ksp.getTolerances()[-1] else 0)
