"""The differences in space: how variables follow from U and M, and where fluxes go.

With δ = (U − U₊)/h the slope towards a neighbour, and δ₊ the same at that neighbour, the scheme's
slope is δ at order 1 and δ + (δ − δ₊)/2 at order 2. With F = M ∂H̃/∂δ the flux at a point, and F₋
that at the point before, the flux across the face to the neighbour is F at order 1 and
F + (F − F₋)/2 at order 2. Both pass through the limiter, and fall back to order 1 where a point is
missing. The Fokker-Planck operator is the balance of these fluxes, so it conserves mass. It is the
transpose of the linearised HJB operator: everywhere at order 1, and at order 2 away from the sides
and wherever the limiter is idle.

At order 2 an exit lies on the wall itself, half a cell away, and counts by its open share. A point
on a state constraint has half a cell, which its fluxes empty twice as fast.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from .limiter import LOW_IN_SPACE, limited, limiter_weights, ratio
from .patch import Patch
from .stencil import M, Offset, U, field_of, inner, scaled
from .variables import Role, Variable


class Form(NamedTuple):
    """`scale` times the sum of coefficient·field(offset) over the (field, offset, coefficient)s.

    Read as a way to spread X over equations, it adds coefficient·(scale·X)(offset) to each field's.
    """

    scale: Any
    parts: list[tuple[Any, Offset, Any]]


def _compact(values: Any) -> Any:
    """A number, if all values are equal."""
    values = np.asarray(values)
    return float(values.flat[0]) if (values == values.flat[0]).all() else np.asfortranarray(values)


class Link(NamedTuple):
    """The way from each ring point to one neighbour.

    is_open: 1 where agents can cross, else 0.
    slope, flux, diffusion: what multiplies the difference of U, the flux, and both for diffusion.
    ahead, behind: 1 where second order finds its further point.
    extra_way: how much further than a cell the fluxes carry what leaves a point. Beside a closed
        side it is half a cell, since the last point holds agents who are still on their way.
    """

    is_open: Any
    slope: Any
    flux: Any
    diffusion: Any
    ahead: Any = 0.0
    behind: Any = 0.0
    extra_way: Any = 0.0


class Differences:
    """Those of one population on a patch."""

    def __init__(self, patch: Patch, population: int) -> None:
        self.patch = patch
        self.u = field_of(population, U)
        self.m = field_of(population, M)
        self.agents = patch.problem.populations[population]
        opening = patch.edges[population].opening
        self.links = [self._link(opening, j) for j in range(len(patch.directions))]

    def _link(self, opening: Array, j: int) -> Link:
        patch = self.patch
        direction = self.patch.directions[j]
        inverse_h = 1 / patch.mesh.axes[j // 2].spacing

        def is_present(distance: int) -> Array:
            return inner(patch.present, scaled(direction, distance), patch.ring)

        share = is_present(0) * inner(opening, direction, patch.ring)
        if patch.mesh.order == 1:
            weight = _compact(share * inverse_h)
            return Link(_compact(share), weight, weight, weight)
        # An exit lies half a cell nearer than at order 1, which doubles the slope towards it. The
        # defect of a solution of order 1 is solved to first order, in which the slope gains a half.
        gain = 0.5 if patch.mesh.is_for_estimate and patch.problem.mesh.order == 1 else 1.0
        nearness = inverse_h * (1 + gain * ~is_present(1))
        thinness = 1 / patch.trim(patch.constrained_shares([j // 2]))
        has_behind = is_present(-1) & (share == 1)
        passes_on = is_present(1) & (inner(opening, scaled(direction, 2), patch.ring) == 1)
        moves_inside = patch.trim(patch.padded_free) & is_present(1)
        parts = Link(
            is_open=1.0 * (share > 0),
            slope=nearness * np.sqrt(share),
            flux=inverse_h * np.sqrt(share) * thinness,
            diffusion=nearness * share * thinness,
            ahead=1.0 * (is_present(-1) & is_present(0) & is_present(1) & is_present(2)),
            behind=1.0 * has_behind,
            extra_way=(thinness * (1 + has_behind / 2 - passes_on / 2) - 1) * moves_inside,
        )
        if j // 2 in self.agents.traits.leaping_axes:
            # Speeds that leap between their bounds leave nothing smooth to extrapolate.
            parts = Link(parts.is_open, parts.slope, parts.flux / thinness, parts.diffusion)
        return Link(*map(_compact, parts))

    def diffusive(self, j: int) -> Variable:
        """The slope that diffusion takes. At order 1 it is the same as that of all other terms."""
        return Variable(Role.UPWIND if self.patch.mesh.order == 1 else Role.COMPACT, j)

    def first_order_slope(self, jump: Variable) -> Form:
        here = self.patch.centre
        if jump.role == Role.LEAVE:
            return Form(1.0, [(self.u, here, 1.0)])
        if jump.role == Role.SWITCH:
            return Form(1.0, [(self.u, here, 1.0), (field_of(jump.which, U), here, -1.0)])
        link = self.links[jump.which]
        there = self.patch.directions[jump.which]
        scale = link.diffusion if jump.role == Role.COMPACT else link.slope
        return Form(scale, [(self.u, here, 1.0), (self.u, there, -1.0)])

    def _differences(self, j: int, u: Array) -> tuple[Array, Array]:
        """hδ, and the ratio of the second-order slope to δ."""
        here, there, beyond = (inner(u, scaled(self.patch.directions[j], n), 2) for n in range(3))
        own = here - there
        return own, 1.5 - 0.5 * ratio(there - beyond, own)

    def second_order_slope(self, j: int, u: Array, correction: float) -> Array:
        link = self.links[j]
        (own, r) = self._differences(j, u)
        own *= link.slope
        return own + own * (limited(r, LOW_IN_SPACE) - 1) * (correction * link.ahead)

    def second_order_form(self, j: int, u: Array, correction: float) -> Form:
        """The derivative of `second_order_slope`."""
        link = self.links[j]
        there = self.patch.directions[j]
        own, further = _weights(self._differences(j, u)[1], correction * link.ahead)
        weights = [(self.patch.centre, own), (there, further - own), (scaled(there, 2), -further)]
        return Form(link.slope, [(self.u, *weight) for weight in weights])

    def ahead(self, column: Any, j: int, correction: float, where: Any = 1.0) -> Form:
        """M at the jump's destination; at order 2, extrapolated back from there.

        It is M at the origin where the way is closed, and outside `where`.
        """
        link = self.links[j]
        there = self.patch.directions[j]
        near = link.is_open * where
        further = correction * link.ahead * where
        parts = [(column, self.patch.centre, 1.0 - near)]
        parts += [(column, there, near + further), (column, scaled(there, 2), -further)]
        return Form(1.0, [part for part in parts if np.any(part[2])])

    def _flux_ratio(self, j: int, flux: Array) -> tuple[Array, Array, Any]:
        """F, the ratio of the second-order flux to it, and where that counts: on one layer."""
        here = self.patch.centre
        own = inner(flux, self.patch.centre)
        r = 1.5 - 0.5 * ratio(inner(flux, self.patch.directions[j ^ 1]), own)
        return own, r, inner(self.links[j].behind, here)

    def balance(self, jump: Variable, flux: Any = None, correction: float = 0.0) -> Form:
        """Outflow minus inflow. At order 2 the limiter sees `flux()`, and is idle without it."""
        here = self.patch.centre
        if jump.role == Role.LEAVE:
            return Form(1.0, [(self.m, here, 1.0)])
        if jump.role == Role.SWITCH:
            return Form(1.0, [(self.m, here, 1.0), (field_of(jump.which, M), here, -1.0)])
        link = self.links[jump.which]
        back = self.patch.directions[jump.which ^ 1]
        if jump.role == Role.COMPACT or not correction:
            scale = link.diffusion if jump.role == Role.COMPACT else link.flux
            return Form(scale, [(self.m, here, 1.0), (self.m, back, -1.0)])
        fluxes = flux() * link.flux if flux else np.ones((1, *self.patch.x.shape[1:]))
        _, r, share = self._flux_ratio(jump.which, fluxes)
        own, behind = _weights(r, correction * share)
        weights = [
            (here, inner(own, here)),
            (back, inner(behind, here) - inner(own, back)),
            (scaled(back, 2), -inner(behind, back)),
        ]
        return Form(link.flux, [(self.m, *weight) for weight in weights])

    def face_flux(
        self, jump: Variable, flux: Array, correction: float, is_limited: bool = True
    ) -> Array:
        """What crosses the face, per cell volume, on one layer around the block."""
        flux = flux * self.balance(jump).scale
        if jump.role == Role.COMPACT or not correction:
            return inner(flux, self.patch.centre, self.patch.ring - 1)
        own, r, share = self._flux_ratio(jump.which, flux)
        if not is_limited:
            behind = inner(flux, self.patch.directions[jump.which ^ 1])
            return own + (own - behind) * (correction * share / 2)
        return own + own * (limited(r, LOW_IN_SPACE) - 1) * (correction * share)


def _weights(r: Array, share: Any) -> tuple[Array, Array]:
    """The derivatives of a + (a − b)/2, limited and mixed with a, in a and in b."""
    of_estimate, of_base = limiter_weights(r, LOW_IN_SPACE)
    return 1 + share * (1.5 * of_estimate + of_base - 1), (-0.5 * share) * of_estimate
