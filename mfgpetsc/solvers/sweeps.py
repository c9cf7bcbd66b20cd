"""Solve one equation with all else held fixed: HJB backward in time, Fokker-Planck forward.

Each time step is solved by Newton's method, which for HJB is policy iteration, and which the
Fokker-Planck equation needs only for its limiter. A stationary equation has a singular matrix, so
its updates take a very long step in a fictitious time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.conserved_masses import with_conserved_masses
from ..grid.system import State, System
from ..linear.jacobian import exact_offsets
from ..linear.marching import sweep
from ..linear.step_solver import StepSolver, SweepFailure
from ..runtime.parallel import collectively, global_largest
from ..runtime.petsc import timed
from ..scheme.patch import ALL_NODES
from ..scheme.scalars import stationary_keys
from ..scheme.stencil import Entry, M, Stencil, U, accumulate, field_of, is_local
from ..scheme.terms.term import Part
from ..scheme.time_differences import by_step
from ..scheme.variables import Need

# The paper's bound on Δt times an HJB row.
HJB_TOLERANCE = 1e-9
MAX_ITERATIONS = 100
# One over the fictitious time step, as a share of the game's rate.
STATIONARY_SHIFT = 1e-7


class Sweeps:
    """`is_second_order` says whether the states will have second-order corrections."""

    def __init__(
        self,
        system: System,
        method: str = "auto",
        *,
        hjb_at_once: bool = False,
        is_second_order: bool = False,
    ) -> None:
        self.system = system
        self.patch = system.patch
        self.link = system.mesh.inverse_dt
        nodes = system.shape[1]
        self.length = system.mesh.time.order if is_second_order else 1
        self.steps = [slice(n, n + self.length) for n in range(0, nodes, self.length)]
        self.hjb_parts = [ALL_NODES] if hjb_at_once else self.steps
        offsets = exact_offsets(system) if is_second_order else None
        self.solvers = {
            U: StepSolver(
                system, U, "hjb_", method, nodes if hjb_at_once else self.length, offsets
            ),
            M: StepSolver(system, M, "fp_", method, self.length, offsets),
        }
        self.is_second_order = is_second_order
        self.hjb_solves = 0

    @property
    def linear_iterations(self) -> int:
        return sum(solver.iterations for solver in self.solvers.values())

    def _linearised(
        self,
        state: State,
        mean_field: Mapping[Any, Array],
        which: int,
        nodes: slice,
        u: Array | None,
        m: Array | None,
        time_boundary: Array,
    ) -> tuple[Array, Stencil]:
        """The rows of U or of M at some nodes, and their derivatives by the same.

        With no `u`, it is flat even beyond the exits. With no `m`, the mean field stands in.
        """
        system = self.system
        patch = self.patch
        count = len(time_boundary)
        now = {key: values[nodes] for key, values in mean_field.items()}
        fields = [now[field_of(index // 2, M)] for index in range(2 * count)]
        padded = {k: system.layout.padded(v) for k, v in ((U, u), (M, m)) if v is not None}
        with collectively(system.comm), np.errstate(all="ignore"):
            for index in range(2 * count):
                if index % 2 == M and m is not None:
                    fields[index] = patch.with_data(index, padded[M][index // 2], nodes)
                elif index % 2 == U and u is not None:
                    # The paper damps U on a Dirichlet side too, so that stays as it is given.
                    own = np.asfortranarray(padded[U][index // 2])
                    fields[index] = patch.with_exit_costs(index // 2, own, nodes)
                elif index % 2 == U:
                    fields[index] = zeros(fields[index].shape)
            parts = (Part.MOTION, Part.OTHER)
            both = [end for end in time_boundary for _ in (U, M)]
            equations = system.whole.equations(state.regime, fields, now, Need(), nodes, parts)
            found = equations.rows(both, [which])
            rows = np.array(
                [np.where(patch.free, found[field_of(k, which)], 0.0) for k in range(count)]
            )
            stencil = {e: v for e, v in equations.linearised(both, [which]).items() if is_local(e)}
        return rows, stencil

    def _update(
        self, state: State, which: int, stencil: Stencil, rows: Array, accuracy: float
    ) -> Array:
        if self.system.mesh.stationary:
            shift = STATIONARY_SHIFT * state.rates.max() * self.patch.free
            for index in range(which, self.system.shape[0], 2):
                accumulate(stencil, Entry(index, index, self.patch.centre), shift)
        self.solvers[which].set_operator(stencil)
        return self.solvers[which].solve(rows, accuracy) * self.patch.free

    def _backward(
        self,
        state: State,
        final: Array,
        solve_step: Callable[[slice, Array], Array],
        steps: Sequence[slice] | None = None,
    ) -> None:
        system = self.system
        correction = partial(by_step, system.problem, system.mesh, state.regime.correction)
        with timed("MFGSweepHJB"):
            sweep(U, steps or self.steps, final, solve_step, self.length, correction)

    def best_response(
        self,
        state: State,
        *,
        is_guess: bool = False,
        tolerance: float | None = None,
    ) -> State:
        """The state with the value against its densities and scalars.

        Unless its U `is_guess`, each step starts from the next.
        """
        mean_field = self.system.mean_field(state)
        result = state.copy()
        bound = tolerance or HJB_TOLERANCE * (self.link or state.rates.max())

        def solve_step(nodes: slice, later: Array) -> Array:
            u = result.u[:, nodes]
            if self.link and not is_guess:
                np.copyto(u, later[:, None], where=self.patch.free)
            elif nodes.stop and nodes.stop < state.u.shape[1]:
                # A guess is wrong in much the same way at neighbouring steps.
                following = slice(nodes.stop, nodes.stop + 1)
                u += (result.u[:, following] - state.u[:, following]) * self.patch.free
            self._solve_hjb(result, mean_field, nodes, later, bound)
            return u

        self._backward(state, self.system.terminal(state), solve_step, self.hjb_parts)
        return result

    def _solve_hjb(
        self,
        state: State,
        mean_field: dict[Any, Array],
        nodes: slice,
        later: Array,
        tolerance: float,
    ) -> None:
        comm = self.system.comm
        change = np.inf
        u = state.u[:, nodes]
        for _ in range(1, MAX_ITERATIONS):
            rows, stencil = self._linearised(state, mean_field, U, nodes, u, None, later)
            size = global_largest(comm, rows)
            if not np.isfinite(size):
                raise SweepFailure("the HJB residual is not finite")
            if size < tolerance or change <= 1e-13 * global_largest(comm, u):
                return
            accuracy = min(max(0.1 * tolerance / size, 1e-6), 1e-2)
            update = self._update(state, U, stencil, rows, accuracy if self.link else 1e-10)
            self._take_ergodic_part(state, update)
            if self.system.mesh.stationary:
                mean_field = self.system.mean_field(state)  # It holds λ, which has just changed.
            u -= update
            change = global_largest(comm, update)
            self.hjb_solves = self.hjb_solves + 1
        raise SweepFailure("Newton's method for HJB did not converge")

    def _take_ergodic_part(self, state: State, update: Array) -> None:
        """Over the long fictitious step, U grows evenly by the error in λ. Move that to λ."""
        system = self.system
        if system.mesh.stationary:
            for group in system.problem.groups:
                ergodic, balance = stationary_keys(system.problem, group[0])
                if ergodic and balance:
                    mean = system.integral(update[group]).mean() / system.volume
                    update[group] -= mean * self.patch.free
                    shift = STATIONARY_SHIFT * state.rates.max()
                    state.scalars[system.numbers[ergodic]] -= shift * mean

    def flow(
        self,
        state: State,
        *,
        is_controlled: bool = True,
        accuracy: float = 1e-12,
        rescale: bool = False,
    ) -> State:
        """The state with the density under the control that its U and its own density imply."""
        system = self.system
        mean_field = system.mean_field(state)
        result = state.copy()
        if rescale:  # The last rescaling changed M on the Dirichlet sides too.
            result.m[...] = system.state(state.regime, state.u, state.m, state.named).m
        is_linear = self.link and not self.is_second_order

        def solve_step(nodes: slice, earlier: Array) -> Array:
            u = state.u[:, nodes] if is_controlled else None
            m = result.m[:, nodes]
            if is_linear:
                m *= ~self.patch.free
            for _ in range(MAX_ITERATIONS):
                rows, stencil = self._linearised(state, mean_field, M, nodes, u, m, earlier)
                update = self._update(state, M, stencil, rows, accuracy)
                # The exact solution cannot be negative, but a solver's error can.
                m[...] = np.maximum(m - update, 0.01 * m if self.is_second_order else 0.0)
                if rescale:
                    self._restore_mass(m)
                if not self.link:
                    m[...] = with_conserved_masses(result).m
                if is_linear or self._is_negligible(update, m):
                    break
            return m

        with timed("MFGSweepFP"):
            sweep(M, self.steps, system.initial, solve_step)
        return system.with_moments(result)

    def _is_negligible(self, update: Array, m: Array) -> bool:
        comm = self.system.comm
        return global_largest(comm, update) <= 1e-9 * global_largest(comm, m)

    def _restore_mass(self, m: Array) -> None:
        system = self.system
        for group in system.problem.groups:
            m[group] *= sum(system.masses[k] for k in group) / system.integral(m[group]).sum()

    def policy_value(self, state: State) -> State:
        """The state with what it costs, amid its densities, to follow the control of its U.

        With the control frozen, HJB is linear, and is its own linearisation about U.
        """
        mean_field = self.system.mean_field(state)
        result = state.copy()

        def solve_step(nodes: slice, later: Array) -> Array:
            rows, stencil = self._linearised(
                state, mean_field, U, nodes, state.u[:, nodes], None, later
            )
            update = self._update(state, U, stencil, rows, 1e-12)
            self._take_ergodic_part(result, update)
            result.u[:, nodes] -= update
            return result.u[:, nodes]

        self._backward(state, self.system.terminal(state), solve_step)
        return result

    def expected_sum(self, state: State, rates: Array) -> Array:
        """What an agent who follows the control of the state's U will pay at these rates.

        They are shaped like U, and multiplied by their node's share of time.
        """
        mean_field = self.system.mean_field(state)
        sums = zeros(rates.shape)

        def solve_step(nodes: slice, later: Array) -> Array:
            stencil = self._linearised(state, mean_field, U, nodes, state.u[:, nodes], None, later)[
                1
            ]
            right = rates[:, nodes].copy()
            right[:, -1] += self.link * later
            self.solvers[U].set_operator(stencil)
            sums[:, nodes] = self.solvers[U].solve(right, 1e-10) * self.patch.free
            return sums[:, nodes]

        self._backward(state, zeros(rates[:, 0].shape), solve_step)
        return sums

    def destroy(self) -> None:
        for solver in self.solvers.values():
            solver.destroy()
