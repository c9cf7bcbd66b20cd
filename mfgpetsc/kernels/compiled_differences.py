"""The compiled differences in space and time of one population on a patch."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import c_double
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..scheme.patch import Patch
from ..scheme.space_differences import Differences
from ..scheme.stencil import Entry, M, Stencil, U, star
from . import call
from .fields import Fields, block
from .star import LINK


class Jump(NamedTuple):
    """The derivatives of H̃ in the slopes towards one neighbour; see space_differences.c."""

    speed: Any = 0.0
    compact: Any = 0.0
    curvature: Any = 0.0
    crowding: Any = 0.0


class Given(NamedTuple):
    """What the terms give towards one neighbour; see space_differences.c."""

    fixed: Any = 0.0
    compact: Any = 0.0
    chosen: Any = 0.0
    curvature: Any = 0.0


class CompiledDifferences(Differences):
    """The new methods take U and M as views of the ring in padded arrays.

    Results by direction have that axis last.
    """

    def __init__(self, patch: Patch, population: int) -> None:
        super().__init__(patch, population)
        self.dim = patch.mesh.dim
        self._links = self._fields(
            *((way.slope, way.flux, way.diffusion, way.ahead, way.behind) for way in self.links)
        )

    def _fields(self, *groups: Sequence[Any]) -> Fields:
        return Fields(self.dim, chain(*groups))

    def _by_direction(self, shape: tuple[int, ...]) -> Array:
        return np.empty((*shape, 2 * self.dim), order="F")

    def _owned(self, field: Array) -> tuple[int, ...]:
        return (len(field), *self.patch.shape)

    def second_order_slope(self, j: int, u: Array, correction: float) -> Array:
        return self._of_slopes("upwind_slope", self.patch.trim(u), correction, j)

    def norm(self, u: Array, correction: float, floor: float) -> Array:
        """Godunov's p on the ring, raised to `floor`."""
        return self._of_slopes("upwind_norm", u, correction, c_double(floor))

    def _of_slopes(self, name: str, u: Array, correction: float, setting: Any) -> Array:
        result = np.empty(u.shape, order="F")
        inputs = self._fields([u]), c_double(correction), setting
        call(name, block(u.shape, 0), self._links, *inputs, result)
        return result

    def sum_terms(
        self,
        u: Array,
        correction: float,
        mobility: Any,
        given: Sequence[Given],
        value: Any,
        *,
        curvature: bool,
    ) -> tuple[Array, Array]:
        """The speeds of all terms on the ring, and either their curvatures or the value of H̃."""
        speeds = self._by_direction(u.shape)
        second = self._by_direction(u.shape) if curvature else np.empty(u.shape, order="F")
        outputs = (None, speeds, second) if curvature else (second, speeds, None)
        inputs = self._fields([u, mobility, value]), self._fields(*given), c_double(correction)
        call("sum_terms", block(u.shape, 0), self._links, *inputs, *outputs)
        return speeds, second

    def flux_balance(
        self, m: Array, jumps: Sequence[Jump], correction: float, is_limited: bool
    ) -> Array:
        """The outflow less the inflow, on the owned points."""
        rows = np.empty(self._owned(m), order="F")
        inputs = self._fields([m]), self._fields(*jumps), c_double(correction), int(is_limited)
        call("flux_balance", block(rows.shape, self.patch.ring), self._links, *inputs, rows)
        return rows

    def entries(
        self,
        fields: tuple[Array, Array, Any],
        jumps: Sequence[Jump],
        correction: float,
        is_limited: bool,
        wanted: Sequence[tuple[int, int]],
    ) -> Stencil:
        """The jumps' part of the Jacobian, for the `wanted` rows and columns among `LINK`.

        `fields` has U, M, and the nodes' shares of time.
        """
        shape = self._owned(fields[0])
        offsets = star(self.dim, 2 if correction else 1)
        arrays = {kind: np.empty((*shape, len(offsets)), order="F") for kind in wanted}
        inputs = self._fields(fields), self._fields(*jumps), c_double(correction), int(is_limited)
        outputs = map(arrays.get, LINK)
        call("jump_entries", block(shape, self.patch.ring), self._links, *inputs, *outputs)
        return {
            Entry(self.u + row, self.u + column, offset): array[..., number]
            for (row, column), array in arrays.items()
            for number, offset in enumerate(offsets)
        }

    def add_in_time(
        self, which: int, field: Array, beyond: Any, correction: float, rows: Array
    ) -> None:
        """Add the time differences of an owned U or M, given its value `beyond` these nodes."""
        name = {U: "add_backward", M: "add_forward"}[which]
        self._in_time(name, field, beyond, correction, rows)

    def forward_bands(self, m: Array, before: Any, correction: float) -> dict[int, Array]:
        """The links in time of the Fokker-Planck rows at order 2, by their distance."""
        distances = range(-2, 2)
        bands = np.empty((*m.shape, len(distances)), order="F")
        self._in_time("forward_bands", m, before, correction, bands)
        return {k: bands[..., number] for number, k in enumerate(distances) if abs(k) < len(m)}

    def _in_time(self, name: str, field: Array, beyond: Any, correction: float, out: Array) -> None:
        numbers = c_double(self.patch.mesh.inverse_dt), c_double(correction)
        call(name, block(field.shape, 0), self._fields([field, beyond]), *numbers, out)
