"""Solve one equation with the other field held fixed: HJB backward, Fokker-Planck forward."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import System
from ..linear.step_solver import StepSolver, SweepFailure
from ..runtime.parallel import collectively, global_largest
from ..runtime.petsc import timed
from ..scheme.equations import ALL_STEPS, on_free_points, seen_on_ring, with_time_derivative
from ..scheme.patch import HALO
from ..scheme.stencil import M, U
from ..scheme.upwind import Regime, Upwind

# The paper's bound on Δt times an HJB row.
HJB_TOLERANCE = 1e-9
MAX_HJB_ITERATIONS = 100


class Sweeps:
    def __init__(self, system: System, method: str = "auto", *, hjb_at_once: bool = False) -> None:
        self.system, self.patch, self.rate = system, system.whole.patch, system.mesh.inverse_dt
        steps = system.mesh.steps
        self.hjb_parts = [ALL_STEPS] if hjb_at_once else [slice(n, n + 1) for n in range(steps)]
        self.hjb_solver = StepSolver(system, U, "hjb_", method, steps if hjb_at_once else 1)
        self.fp_solver = StepSolver(system, M, "fp_", method)
        self.hjb_solves = 0

    @property
    def linear_iterations(self) -> int:
        return self.hjb_solver.iterations + self.fp_solver.iterations

    @contextlib.contextmanager
    def _upwind(
        self, regime: Regime, steps: slice, u: Array, seen: Mapping[str, Array]
    ) -> Iterator[Upwind]:
        padded = self.system.layout.padded(u)
        self.patch.put_exit_costs(padded, steps)
        with collectively(self.system.comm), np.errstate(all="ignore"):
            now = seen_on_ring(self.patch, {k: values[steps] for k, values in seen.items()})
            yield Upwind(self.patch, regime, steps, padded, now)

    def best_response(
        self,
        regime: Regime,
        m: Array,
        guess: Array | None = None,
        tolerance: float | None = None,
        updates: int | None = None,
    ) -> Array:
        """The value against the density m. Without a guess, each step starts from the next.

        `updates` asks for no more Newton updates than that at each step, converged or not.
        """
        seen = self.system.seen(m, regime)
        later, u = self.system.terminal(seen), self.system.with_data(U, zeros(m.shape))
        self.tolerance, self.updates = tolerance or HJB_TOLERANCE * self.rate, updates
        correction: Array | float = 0.0
        with timed("MFGSweepHJB"):
            for steps in reversed(self.hjb_parts):
                start = u[steps].copy(order="F")
                expected = later if guess is None else guess[steps] + correction
                np.copyto(start, expected, where=self.patch.free)
                u[steps] = self._solve_hjb(regime, steps, start, later, seen)
                later = u[steps][0]
                # A guess is wrong in much the same way at neighbouring steps.
                correction = 0.0 if guess is None else later - guess[steps][0]
        return u

    def _solve_hjb(
        self, regime: Regime, steps: slice, u: Array, last: Array, seen: Mapping[str, Array]
    ) -> Array:
        comm, change, tolerance = self.system.comm, np.inf, self.tolerance
        for count in range(1, MAX_HJB_ITERATIONS):
            with self._upwind(regime, steps, u, seen) as upwind:
                later = np.empty_like(u)
                later[:-1], later[-1] = u[1:], last
                residual = np.where(self.patch.free, upwind.hjb() + (u - later) * self.rate, 0.0)
                stencil = with_time_derivative(self.patch, U, upwind.hjb_stencil())
            size = global_largest(comm, residual)
            if not np.isfinite(size):
                raise SweepFailure("the HJB residual is not finite")
            if size < tolerance or change <= 1e-13 * global_largest(comm, u):
                return u
            self.hjb_solver.set_operator(on_free_points(self.patch, stencil))
            accuracy = 1e-2 if self.updates else min(max(0.1 * tolerance / size, 1e-6), 1e-2)
            update = self.hjb_solver.solve(residual, accuracy)
            u, change = u - update * self.patch.free, global_largest(comm, update)
            self.hjb_solves += 1
            if count == self.updates:
                return u
        raise SweepFailure("Newton's method for HJB did not converge")

    def flow(
        self,
        regime: Regime,
        u: Array | None,
        lagged: Array,
        *,
        accuracy: float = 1e-12,
        rescale: bool = False,
    ) -> Array:
        """The density under the control that u and the lagged density imply, or under none."""
        system, patch = self.system, self.patch
        seen, earlier, m = system.seen(lagged, regime), system.initial, zeros(lagged.shape)
        no_one = zeros((1, *(n + 2 * HALO for n in patch.shape)))
        with timed("MFGSweepFP"):
            for n in range(system.mesh.steps):
                step = slice(n, n + 1)
                with self._upwind(regime, step, m[step] if u is None else u[step], seen) as upwind:
                    if u is None:
                        upwind.mobility = np.zeros_like(upwind.p)
                    stencil = with_time_derivative(patch, M, upwind.balance_stencil(upwind.rates))
                    right, data = earlier * self.rate, patch.with_data(M, no_one, step)
                    if patch.has_data:
                        inflow = -upwind.fokker_planck(patch.trim(data))
                        right = np.where(patch.free, right + inflow, 0.0)
                self.fp_solver.set_operator(on_free_points(patch, stencil))
                # The exact solution cannot be negative, but a Krylov solver's error can.
                solved = np.maximum(self.fp_solver.solve(right, accuracy), 0.0)
                m[step] = earlier = np.where(patch.free, solved, patch.trim(data, HALO))
                if rescale:
                    m[step] = earlier = earlier * (system.mass / system.integral(earlier))
        return m

    def policy_value(self, regime: Regime, u: Array, m: Array) -> Array:
        """What it costs, amid the density m, to follow the control that u implies there.

        With the control frozen, HJB is linear, and is its own linearisation about u.
        """
        system, patch = self.system, self.patch
        seen = system.seen(m, regime)
        later, value = system.terminal(seen), zeros(u.shape)
        for n in reversed(range(system.mesh.steps)):
            step = slice(n, n + 1)
            with self._upwind(regime, step, u[step], seen) as upwind:
                defect = np.where(patch.free, upwind.hjb() + (u[step] - later) * self.rate, 0.0)
                stencil = with_time_derivative(patch, U, upwind.hjb_stencil())
            self.hjb_solver.set_operator(on_free_points(patch, stencil))
            value[step] = later = u[step] - self.hjb_solver.solve(defect, 1e-12)
        return value

    def destroy(self) -> None:
        self.hjb_solver.destroy()
        self.fp_solver.destroy()
