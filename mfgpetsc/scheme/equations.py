"""The coupled discrete system on one patch, at all time steps.

Step n pairs Uⁿ with Mⁿ⁺¹, which makes the Jacobian a star in space-time with 2×2 blocks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Array, filled, zeros
from .patch import HALO, Patch
from .stencil import Entry, M, Offset, Stencil, U, accumulate, in_time, inner
from .upwind import EXACT, Caution, Regime, Upwind

ALL_STEPS = slice(None)


@dataclass
class Linearisation:
    """The Jacobian's rows on a patch. Rows and columns of points that are not free are zero.

    star: the derivatives with respect to u and m, kept to nearest neighbours.
    exact: the same with nothing left out; `star` itself where that is exact.
    couplings: the derivatives with respect to each coupling's value.
    """

    star: Stencil
    exact: Stencil
    couplings: dict[str, Stencil] = field(default_factory=dict)


def seen_on_ring(patch: Patch, padded: Mapping[str, Array]) -> dict[str, Array]:
    """The density and the couplings as H takes them."""
    seen = {name: patch.trim(values) for name, values in padded.items()}
    if not patch.all_free:
        # Where there is no one and nothing to solve for, a term like log m must stay finite.
        seen["m"] = m = seen["m"].copy(order="F")
        m[patch.not_free_on_ring] = np.where(
            m[patch.not_free_on_ring] > 0, m[patch.not_free_on_ring], 1.0
        )
    return seen


def terminal_variables(patch: Patch, seen: Mapping[str, Array]) -> dict[str, Any]:
    return {
        **patch.fields(0 if patch.mesh.stationary else -1),
        "x": patch.x,
        **{name: values[-1] for name, values in seen.items()},
    }


def terminal_cost(patch: Patch, seen: Mapping[str, Array]) -> Array:
    """Uᴺ on the owned points."""
    cost = patch.problem.terminal.value(terminal_variables(patch, seen))
    return np.where(patch.obstacle, 0.0, patch.trim(filled(cost, patch.x.shape[1:])))


def on_free_points(patch: Patch, stencil: Stencil, *, columns: bool = True) -> Stencil:
    """Drop the rows of points that hold data and, as their values never change, their columns."""
    if not patch.has_data:
        return stencil
    kept = {}
    for entry, values in stencil.items():
        kept[entry] = values.copy(order="F")
        kept[entry][patch.touching_data(entry.offset if columns else patch.centre)] = 0.0
    return kept


def block(row: int, column: int, stencil: Mapping[Offset, Array]) -> Stencil:
    return {Entry(row, column, offset): values for offset, values in stencil.items()}


def with_time_derivative(patch: Patch, which: int, spatial: Mapping[Offset, Array]) -> Stencil:
    """Add 1/Δt: u looks forward to the next step, m back to the one before."""
    stencil = block(which, which, spatial)
    diagonal, rate = Entry(which, which, patch.centre), patch.mesh.inverse_dt
    stencil[diagonal] = stencil[diagonal] + rate
    steps = len(stencil[diagonal])
    if steps > 1:
        link = filled(-rate, (steps, *patch.shape))
        link[-1 if which == U else 0] = 0.0
        stencil[Entry(which, which, in_time(patch.mesh.dim, 1 if which == U else -1))] = link
    return stencil


class Equations:
    """Both equations, from padded u and m that hold their data and what H sees of m."""

    def __init__(
        self, patch: Patch, regime: Regime, u: Array, m: Array, seen: Mapping[str, Array]
    ) -> None:
        self.patch, self.regime = patch, regime
        self.seen = seen_on_ring(patch, seen)
        self.upwind = Upwind(patch, regime, ALL_STEPS, u, self.seen)
        self.u, self.m = patch.trim(u, HALO), patch.trim(m)

    def residual(self, state: Array, initial: Array, constant: float, out: Array) -> None:
        """Write the left-hand sides into `out`; `constant` is the ergodic λ, or 0."""
        patch, u, m = self.patch, self.u, self.patch.trim(self.m)
        hjb, fokker_planck = self.upwind.hjb(), self.upwind.fokker_planck(self.m)
        if patch.mesh.stationary:
            out[U], out[M] = hjb + constant, fokker_planck
        else:
            change = np.empty_like(hjb)
            change[:-1], change[-1] = u[1:], terminal_cost(patch, self.seen)
            out[U] = hjb + (u - change) * patch.mesh.inverse_dt
            change[1:], change[0] = m[:-1], initial
            out[M] = fokker_planck + (m - change) * patch.mesh.inverse_dt
        if patch.has_data:
            fixed = patch.touching_data(patch.centre)
            out[U][fixed], out[M][fixed] = state[U][fixed] - u[fixed], state[M][fixed] - m[fixed]

    def outflow(self) -> Array:
        """The net flux at each step from free points to exits and Dirichlet nodes."""
        patch, net = self.patch, np.zeros(len(self.m))
        for k, direction in enumerate(patch.directions if patch.has_data else ()):
            edge = patch.free & ~inner(patch.padded_free, direction, HALO)
            out, back = (self.upwind.rates[j] * self.m for j in (k, k ^ 1))
            net += (patch.trim(out) - inner(back, direction))[:, edge].sum(axis=1)
        return net

    def linearise(
        self, *, exact: bool, local_shares: Mapping[str, float], caution: Caution = EXACT
    ) -> Linearisation:
        """`local_shares` says how much of each coupling the local stencils treat as m itself."""
        patch, upwind = self.patch, self.upwind
        upwind.set_blur(caution.blur)
        star = with_time_derivative(patch, U, upwind.hjb_stencil())
        star |= with_time_derivative(patch, M, upwind.balance_stencil(upwind.rates))
        couplings = self._responses()
        for name, share in {"m": 1.0, **local_shares}.items():
            for entry, values in couplings[name].items() if share else ():
                accumulate(star, entry, values if share == 1 else share * values)
        del couplings["m"]
        if caution.inertia:
            star[Entry(U, M, patch.centre)] = star[Entry(U, M, patch.centre)] - caution.inertia
        result = on_free_points(patch, star | block(M, U, upwind.steering_star(self.m)))
        wide = result
        if exact:
            wide = result | on_free_points(patch, block(M, U, upwind.steering_exact(self.m)))
        couplings = {k: on_free_points(patch, v, columns=False) for k, v in couplings.items()}
        return Linearisation(result, wide, couplings)

    def _responses(self) -> dict[str, Stencil]:
        """The derivatives of both equations with respect to each density that H and g see."""
        patch, upwind, problem = self.patch, self.upwind, self.patch.problem
        first = [(name,) for name in problem.densities]
        running = upwind.derivatives(*first, *(("p", *name) for name in first))
        final = {}
        if not patch.mesh.stationary:
            final = problem.terminal.derivatives(terminal_variables(patch, self.seen), first)
        responses = {}
        for name in problem.densities:
            cost = (
                filled(running[name,], self.m.shape) if (name,) in running else zeros(self.m.shape)
            )
            if (name,) in final:
                cost[-1] -= final[name,] * patch.mesh.inverse_dt
            stencil = {Entry(U, M, patch.centre): patch.trim(cost)}
            if np.any(running.get(("p", name), 0.0)):
                changes = upwind.flux_changes(running["p", name], self.m)
                stencil |= block(M, M, upwind.balance_stencil(changes))
            responses[name] = {k: self._tamed(values) for k, values in stencil.items()}
        return responses

    def _tamed(self, values: Array) -> Array:
        # A cost like sqrt(m) has an infinite slope at m = 0. Newton can do without that entry.
        if not np.isfinite(values.sum()):
            values = np.where(np.isfinite(values), values, 0.0)
        return values if self.regime.strength == 1 else self.regime.strength * values
