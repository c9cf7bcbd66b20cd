"""The spatial operators of the HJB and Fokker-Planck equations, with their derivatives.

At each point, d_k = (U − U_k)/h is the slope towards neighbour k. The numerical Hamiltonian is
H(|p|) + Σ c_k d_k, where c_k holds the diffusion and the upwinded drift. Agents jump to neighbour
k at the rate r_k = (∂H̃/∂d_k)/h, and the Fokker-Planck operator is the balance of these jumps:
the transpose of the linearised HJB operator.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..problem.functions import Derivative
from .patch import Patch
from .stencil import Entry, M, Offset, Stencil, U, accumulate, added, inner

# Keeps p_k/|p| and ∂H/∂p/|p| finite where the gradient vanishes; H does not notice it.
SMALLEST_SQUARE = 1e-60


@dataclass(frozen=True)
class Regime:
    """Where continuation stands.

    With `strength` below 1, agents see that share of the true density, and a uniform one for
    the rest. At 0 the HJB equation no longer depends on m.
    """

    nu: float
    strength: float = 1.0


@dataclass(frozen=True)
class Caution:
    """Departures from the exact Jacobian that keep Newton's updates in bounds.

    inertia: agents expect this much more cost for each unit of added density.
    blur: how far slopes may be from their final values. Where H bends less than a parabola, as
        p**1.5 does, tangents overshoot at slopes below this, and secants take their place.
    """

    inertia: float = 0.0
    blur: float = 0.0


EXACT = Caution()


def total(terms: Sequence[Array]) -> Array:
    result = terms[0] + terms[1]
    for term in terms[2:]:
        result += term
    return result


class Upwind:
    """The operators on one patch, at some of the time steps.

    `u` is padded. `seen` holds the density and the couplings as H sees them, on the ring.
    Results are on the owned points.
    """

    def __init__(
        self, patch: Patch, regime: Regime, steps: slice, u: Array, seen: Mapping[str, Array]
    ) -> None:
        self.patch, self.regime, self.steps = patch, regime, steps
        self.problem = patch.problem
        self.u = patch.trim(u)
        self.blur = EXACT.blur
        self.slopes = [self.u - inner(u, direction) for direction in patch.directions]
        for slope, link in zip(self.slopes, patch.links, strict=True):
            slope *= link
        self.central = self.problem.lax_friedrichs_speed is not None
        # parts[k] is half the derivative of |p|² with respect to d_k.
        if self.central:
            self.parts = [(d - self.slopes[k ^ 1]) / 4 for k, d in enumerate(self.slopes)]
        else:
            self.parts = [np.maximum(d, 0.0) for d in self.slopes]
        fields = patch.fields(slice(*steps.indices(patch.mesh.steps)))
        self.variables = {**fields, **seen, "t": patch.times[steps], "x": patch.x}
        self._measure_gradient()

    def _measure_gradient(self) -> None:
        square = total([part * part for part in self.parts])
        self.p = np.sqrt(np.maximum(2 * square if self.central else square, SMALLEST_SQUARE))
        self.variables["p"] = self.p

    def set_blur(self, blur: float) -> None:
        """See `Caution`. Call it before anything is derived from the slopes."""
        self.blur = blur
        if not blur or self.central:
            return
        # Symmetry makes neighbours exactly equal. Their link would drop out of the Jacobian just
        # where p**1.5 makes it stiffest, so count the tie as a difference in the last digit.
        last_digit = np.spacing(np.abs(self.u))
        for k in range(0, len(self.parts), 2):
            np.copyto(self.parts[k], last_digit * self.patch.links[k], where=self.slopes[k] == 0)
        self._measure_gradient()

    def derivatives(self, *wanted: Derivative) -> dict[Derivative, Any]:
        return self.problem.hamiltonian.derivatives(self.variables, wanted)

    @cached_property
    def mobility(self) -> Array:
        """∂H/∂p / |p|: the speed that an agent chooses, for a unit slope."""
        return self.derivatives(("p",)).get(("p",), 0.0) / self.p

    @cached_property
    def passive_speeds(self) -> list[Any]:
        """The c_k: all motion that does not depend on u."""
        patch, nus = self.patch, self.problem.viscosities_at(self.regime.nu)
        numerical = (self.problem.lax_friedrichs_speed or 0.0) / 2
        speeds: list[Any] = [
            nus[k // 2] / patch.mesh.axes[k // 2].spacing + numerical
            for k in range(len(self.parts))
        ]
        if patch.drift_speeds is None:
            return speeds
        return [c + b[self.steps] for c, b in zip(speeds, patch.drift_speeds, strict=True)]

    @cached_property
    def rates(self) -> list[Array]:
        rates = [self.mobility * part for part in self.parts]
        for rate, speed, link in zip(rates, self.passive_speeds, self.patch.links, strict=True):
            rate += speed
            rate *= link
        return rates

    def velocity(self) -> list[Array]:
        """The agents' mean velocity along each axis."""
        speeds = [self.mobility * part for part in self.parts]
        if self.patch.drift_speeds is not None:
            speeds = [
                s + b[self.steps] for s, b in zip(speeds, self.patch.drift_speeds, strict=True)
            ]
        speeds = [s * (link > 0) for s, link in zip(speeds, self.patch.links, strict=True)]
        return [
            self.patch.trim(up - down) for down, up in zip(speeds[::2], speeds[1::2], strict=True)
        ]

    def hjb(self) -> Array:
        """−νΔu + ρu + H̃."""
        result = total([c * d for c, d in zip(self.passive_speeds, self.slopes, strict=True)])
        result += self.problem.hamiltonian.value(self.variables)
        if self.problem.game.discount:
            result += self.problem.game.discount * self.u
        return self.patch.trim(result)

    def fokker_planck(self, m: Array) -> Array:
        """−νΔm + Gᵀm, for m on the ring."""
        fluxes = [rate * m for rate in self.rates]
        result = self.patch.trim(total(fluxes))
        for k, direction in enumerate(self.patch.directions):
            result -= inner(fluxes[k ^ 1], direction)
        return result

    def hjb_stencil(self) -> dict[Offset, Array]:
        """The derivative of `hjb` with respect to u."""
        rates = [self.patch.trim(rate) for rate in self.rates]
        stencil = dict(zip(self.patch.directions, (-rate for rate in rates), strict=True))
        return {self.patch.centre: total(rates) + self.problem.game.discount, **stencil}

    def balance_stencil(self, rates: Sequence[Array]) -> dict[Offset, Array]:
        """Outflow minus inflow, as an operator on whatever jumps at these rates."""
        stencil = {self.patch.centre: total([self.patch.trim(rate) for rate in rates])}
        for k, direction in enumerate(self.patch.directions):
            stencil[direction] = -inner(rates[k ^ 1], direction)
        return stencil

    def flux_changes(self, mixed: Any, m: Array) -> list[Array]:
        """How the fluxes change with a density that H sees, given ∂²H/∂p∂(that density)."""
        factor = m * mixed / self.p
        return [
            factor * part * link for part, link in zip(self.parts, self.patch.links, strict=True)
        ]

    def steering_star(self, m: Array) -> dict[Offset, Array]:
        """The derivative of `fokker_planck` with respect to u, on nearest neighbours only.

        It is exact for Godunov's Hamiltonian with a quadratic H, and otherwise a preconditioner.
        """
        weights = []
        for k, link in enumerate(self.patch.links):
            # Central differences spread each link's weight over a wider stencil: gather it.
            weight = self.mobility / 2 if self.central else self.mobility * (self.parts[k] > 0)
            if not self.problem.quadratic:
                weight += self._bending * self.parts[k] ** 2 * (2 if self.central else 1)
            weight *= m
            weight *= link * link
            weights.append(weight)
        stencil = {
            direction: -self.patch.trim(weights[k]) - inner(weights[k ^ 1], direction)
            for k, direction in enumerate(self.patch.directions)
        }
        return {self.patch.centre: -total(list(stencil.values())), **stencil}

    def steering_exact(self, m: Array) -> dict[Offset, Array]:
        """The derivative of `fokker_planck` with respect to u, which reaches two points away."""
        stencil: Stencil = {}
        directions, links, here = self.patch.directions, self.patch.links, self.patch.centre
        for k in range(len(directions)):
            for j, direction in enumerate(directions):
                # The flux towards k answers to the slope towards j: it leaves here, and it
                # arrives from the neighbour on the opposite side.
                change = filled(self._curvature(k, j) * m * links[k] * links[j], m.shape)
                for source, sign in ((here, 1), (directions[k ^ 1], -1)):
                    values = sign * inner(change, source)
                    accumulate(stencil, Entry(M, U, source), values)
                    accumulate(stencil, Entry(M, U, added(source, direction)), -values)
        return {entry.offset: values for entry, values in stencil.items()}

    @cached_property
    def _bending(self) -> Array:
        """The part of H's curvature that lies along the gradient; zero for a quadratic H."""
        second = self.derivatives(("p", "p")).get(("p", "p"), 0.0)
        excess = second - self.mobility
        return excess / (self.p**2 + (excess < 0) * self.blur**2)

    def _curvature(self, k: int, j: int) -> Array:
        """∂²H̃/∂d_k∂d_j."""
        if self.central:
            own: Any = 0.25 * ((j == k) - (j == k ^ 1))
        else:
            own = (self.parts[k] > 0) if j == k else 0.0
        result = self.mobility * own
        if not self.problem.quadratic:
            result += self._bending * self.parts[k] * self.parts[j]
        return result
