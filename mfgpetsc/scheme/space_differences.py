"""The differences in space: how variables follow from U and M, and where fluxes go.

With δ = (U − U₊)/h the slope towards a neighbour, and δ₊ the same at that neighbour, the scheme's
slope is δ at order 1 and δ + (δ − δ₊)/2 at order 2. With F = M ∂H̃/∂δ the flux at a point, and F₋
that at the point before, the flux across the face to the neighbour is F at order 1 and
F + (F − F₋)/2 at order 2. Both fall back to order 1 where a point is missing. The Fokker-Planck
operator is the balance of these fluxes, so it conserves mass. It is the transpose of the linearised
HJB operator: everywhere at order 1, and at order 2 away from sides and from the limiter.

At order 2 an exit lies on the wall itself, half a cell away, and counts by its open share.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from .limiter import LOW_IN_SPACE, limited
from .patch import Patch
from .stencil import M, Offset, U, field_of, inner, scaled
from .variables import Role, Variable


class Form(NamedTuple):
    """`scale` times the sum of coefficient·field(offset) over the (field, offset, coefficient)s.

    Read as a way to spread X over equations, it adds coefficient·(scale·X)(offset) to each field's.
    """

    scale: Any
    parts: list[tuple[Any, Offset, Any]]


def _compact(values: Array) -> Any:
    """A number, if all values are equal."""
    return float(values.flat[0]) if (values == values.flat[0]).all() else np.asfortranarray(values)


class Link(NamedTuple):
    """The way from each ring point to one neighbour.

    is_open: 1 where agents can cross, else 0.
    slope, flux, diffusion: what multiplies the difference of U, the flux, and both for diffusion.
    ahead, behind: 1 where second order finds its further point.
    """

    is_open: Any
    slope: Any
    flux: Any
    diffusion: Any
    ahead: Any = 0.0
    behind: Any = 0.0


class Differences:
    """Those of one population on a patch."""

    def __init__(self, patch: Patch, population: int) -> None:
        self.patch, self.u, self.m = patch, field_of(population, U), field_of(population, M)
        opening = patch.edges[population].opening
        self.links = [self._link(opening, j) for j in range(len(patch.directions))]

    def _link(self, opening: Array, j: int) -> Link:
        patch, direction = self.patch, self.patch.directions[j]
        inverse_h = 1 / patch.mesh.axes[j // 2].spacing

        def is_present(distance: int) -> Array:
            return inner(patch.present, scaled(direction, distance), patch.ring)

        share = is_present(0) * inner(opening, direction, patch.ring)
        if patch.mesh.order == 1:
            weight = _compact(share * inverse_h)
            return Link(_compact(share), weight, weight, weight)
        nearness, flux = inverse_h * (2.0 - is_present(1)), inverse_h * np.sqrt(share)
        parts = [1.0 * (share > 0), nearness * np.sqrt(share), flux, nearness * share]
        parts += [1.0 * (is_present(0) & is_present(1) & is_present(2))]
        return Link(*map(_compact, [*parts, 1.0 * (is_present(-1) & (share == 1))]))

    def diffusive(self, j: int) -> Variable:
        """The slope that diffusion takes. At order 1 it is the same as that of all other terms."""
        return Variable(Role.UPWIND if self.patch.mesh.order == 1 else Role.COMPACT, j)

    def slope(self, jump: Variable, blend: float) -> Form:
        here = self.patch.centre
        if jump.role == Role.LEAVE:
            return Form(1.0, [(self.u, here, 1.0)])
        if jump.role == Role.SWITCH:
            return Form(1.0, [(self.u, here, 1.0), (field_of(jump.which, U), here, -1.0)])
        link, there = self.links[jump.which], self.patch.directions[jump.which]
        if jump.role == Role.COMPACT or not blend:
            scale = link.diffusion if jump.role == Role.COMPACT else link.slope
            return Form(scale, [(self.u, here, 1.0), (self.u, there, -1.0)])
        half = blend / 2 * link.ahead
        weights = [(here, 1 + half), (there, -1 - 2 * half), (scaled(there, 2), half)]
        return Form(link.slope, [(self.u, *weight) for weight in weights])

    def ahead(self, column: Any, j: int, blend: float) -> Form:
        """The density at the jump's destination; at order 2, extrapolated back from there."""
        link, there = self.links[j], self.patch.directions[j]
        further = blend * link.ahead
        parts = [(column, self.patch.centre, 1.0 - link.is_open)]
        parts += [(column, there, link.is_open + further), (column, scaled(there, 2), -further)]
        return Form(1.0, [part for part in parts if np.any(part[2])])

    def face_weights(self, j: int, flux: Array, blend: float) -> tuple[Array, Array]:
        """The weights of F and F₋ in the flux across a face, on one layer around the block."""
        back = self.patch.directions[j ^ 1]
        own = inner(flux, self.patch.centre)
        of_estimate, of_own = limited(1.5 * own - 0.5 * inner(flux, back), own, LOW_IN_SPACE)
        share = blend * inner(self.links[j].behind, self.patch.centre)
        return 1 + share * (1.5 * of_estimate + of_own - 1), -0.5 * share * of_estimate

    def balance(self, jump: Variable, flux: Any, blend: float) -> Form:
        """Outflow minus inflow. At order 2 its weights depend on the flux itself."""
        here = self.patch.centre
        if jump.role == Role.LEAVE:
            return Form(1.0, [(self.m, here, 1.0)])
        if jump.role == Role.SWITCH:
            return Form(1.0, [(self.m, here, 1.0), (field_of(jump.which, M), here, -1.0)])
        link, back = self.links[jump.which], self.patch.directions[jump.which ^ 1]
        if jump.role == Role.COMPACT or not blend:
            scale = link.diffusion if jump.role == Role.COMPACT else link.flux
            return Form(scale, [(self.m, here, 1.0), (self.m, back, -1.0)])
        own, behind = self.face_weights(jump.which, flux() * link.flux, blend)
        weights = [
            (here, inner(own, here)),
            (back, inner(behind, here) - inner(own, back)),
            (scaled(back, 2), -inner(behind, back)),
        ]
        return Form(link.flux, [(self.m, *weight) for weight in weights])

    def face_flux(self, jump: Variable, flux: Array, blend: float) -> Array:
        """What crosses the face, per cell volume, on one layer around the block."""
        here, layers = self.patch.centre, self.patch.ring - 1
        flux = flux * self.balance(jump, None, 0.0).scale
        if jump.role == Role.COMPACT or not blend:
            return inner(flux, here, layers)
        own, behind = self.face_weights(jump.which, flux, blend)
        return own * inner(flux, here) + behind * inner(flux, self.patch.directions[jump.which ^ 1])
