"""The arrays of one multigrid level on one rank, laid out as packs.h describes them.

A packed vector is a float32 array [pack, node and field, lane], which is zero in empty slots. All
others are ordered by points, as PETSc's are.
"""

from __future__ import annotations

import ctypes
import functools

import numpy as np

from ..base.arrays import Array
from ..scheme.stencil import Stencil, centre
from . import LANES, address, aligned, call
from .ordering import Ordering
from .star import LINK, block_entries, check_time_links, link_entries, time_entries, varying_rates

SPARE_LINES = 8


class _Level(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("packs", "nodes", "sides", "populations")),
        ("rates_vary", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in ("points", "sources", "routes", "rates")),
        *((name, ctypes.c_void_p) for name in ("row_sums", "links", "pivots", "scratch", "zeros")),
    )


class Level:
    """`unknowns[*point]` counts the free points of the finest level that a point stands for.

    The link in time is that count over Δt. If `rates_vary`, it is whatever the stencil says.
    """

    def __init__(
        self,
        ordering: Ordering,
        unknowns: Array,
        nodes: int,
        inverse_dt: float,
        populations: int,
        *,
        rates_vary: bool = False,
    ) -> None:
        self.rates_vary = rates_vary and nodes > 1
        self.ordering = ordering
        self.shape = (nodes, *unknowns.shape)
        dim = unknowns.ndim
        packs = ordering.packs
        fields = 2 * populations
        self.line = nodes * fields
        self.block = block_entries(dim, populations)
        self.in_space = link_entries(dim, populations)
        self.in_time = time_entries(dim, populations)
        self.entries = {*self.block, *self.in_space, *self.in_time}
        counts = ordering.by_slot(unknowns, 0, np.float32)
        self.idle = np.flatnonzero(counts == 0).astype(np.int32)
        self.rates = np.asarray(unknowns * inverse_dt, np.float32, "F")
        self.row_sums = aligned((packs, self.line * fields, LANES), 0)
        self.links = aligned((2 * dim, packs, nodes * populations * len(LINK), LANES), 0)
        self.pivots = aligned(self.row_sums.shape)
        self.packed_rates = ordering.by_slot(self.rates, 0, np.float32)
        if self.rates_vary:
            self._given_rates = np.zeros((populations, *self.shape), np.float32, "F")
            self.packed_rates = aligned((packs, nodes * populations, LANES), 0)
        self._arrays = (
            ordering.points,
            ordering.sources,
            np.empty((packs, 2 * dim), np.int32),
            self.packed_rates,
            self.row_sums,
            self.links,
            self.pivots,
            aligned((SPARE_LINES, *self.row_sums.shape[1:])),
            aligned((self.line * fields,), 0),
        )
        sizes = packs, nodes, 2 * dim, populations, self.rates_vary
        self.c = ctypes.byref(_Level(*sizes, *map(address, self._arrays)))
        call("find_routes", self.c)

    def vector(self) -> Array:
        """A packed vector, not yet set."""
        return aligned((self.ordering.packs, self.line, LANES))

    def pack(self, values: Array, packed: Array) -> None:
        name = "pack_floats" if values.dtype == np.float32 else "pack_doubles"
        call(name, self.c, packed.shape[1], values, packed)

    def unpack(self, packed: Array, doubles: Array) -> None:
        call("unpack_doubles", self.c, packed.shape[1], packed, doubles)

    def sum_lines(self, packed: Array, places: Array, floats: Array) -> None:
        """Add each slot's line to the line `places[slot]`, unless that is negative."""
        call("sum_lines", self.c, packed.shape[1], places, packed, floats)

    def spread_lines(self, floats: Array, places: Array, packed: Array) -> None:
        """The transpose of `sum_lines`."""
        call("spread_lines", self.c, packed.shape[1], places, floats, packed)

    def set_rows(self, stencil: Stencil, owned: tuple) -> None:
        """Take a star stencil's rows on a slab of the last axis; its links in time are known."""
        if unknown := stencil.keys() - self.entries:
            raise ValueError(f"The compiled matrix cannot hold {min(unknown)}.")
        rates = self.rates[owned]
        slots = self.ordering.slots[owned]
        if self.rates_vary:
            self._given_rates[owned] = varying_rates(stencil, self.in_time)
        else:
            check_time_links(stencil, self.in_time, rates, self.shape[0])
        shape = (self.shape[0], *rates.shape)
        arrays = [_full(stencil.get(entry), shape) for entry in (*self.block, *self.in_space)]
        pointers = np.array([address(array) or 0 for array in arrays], np.uintp)
        first = int(self.ordering.points[slots.flat[0]])
        packs = int(slots.min()) // LANES, int(slots.max()) // LANES + 1
        links = pointers[len(self.block) :]
        if call("set_rows", self.c, first, first + slots.size, *packs, pointers, links):
            raise ValueError("The compiled matrix cannot hold a link that leads out of the box.")

    def finish_rows(self) -> None:
        if self.rates_vary:
            self.pack(self._given_rates, self.packed_rates)
        self.set_identity_where_idle()

    def set_identity_where_idle(self) -> None:
        """On the points that hold data, and in empty slots."""
        call("set_identity", self.c, self.idle.size, self.idle)

    def reduce_diffusion(self, side: int, share: float) -> None:
        call("reduce_diffusion", self.c, side, share)

    def stencil(self) -> Stencil:
        """The operator in the general form, for a level that PETSc is to factorise."""
        stencil = dict(zip(self.block, self._by_entry(self.row_sums), strict=True))
        links = (values for side in self.links for values in self._by_entry(side))
        for entry, values in zip(self.in_space, links, strict=True):
            stencil[entry] = values
            stencil[entry._replace(offset=centre(self.rates.ndim))] -= values
        if self.shape[0] > 1:
            for entry in self.in_time:
                stencil[entry] = -self.rates
                if self.rates_vary:
                    rates = self._by_entry(self.packed_rates)[entry.row // 2]
                    stencil[entry] = -np.roll(rates, entry.row % 2, axis=0)
        return stencil

    def _by_entry(self, packed: Array) -> Array:
        values = np.empty((packed.shape[1] // self.shape[0], *self.shape), order="F")
        self.unpack(packed, values)
        return values

    @functools.cached_property
    def _packed_doubles(self) -> Array:
        return aligned((self.ordering.packs, self.line, LANES), dtype=float)

    def multiply_doubles(self, x: Array, ghosts: Array | None, y: Array) -> None:
        call("multiply_doubles", self.c, x, ghosts, self._packed_doubles, y)

    def multiply(self, x: Array, ghosts: Array | None, y: Array) -> None:
        call("multiply_packed", self.c, x, ghosts, y)

    def factor(self, damping: float, stiff_damping: float) -> None:
        call("factor", self.c, damping, stiff_damping)

    def smooth(self, scale: float, b: Array, x: Array) -> None:
        """x = scale · M⁻¹ b, where M is the incomplete factorisation."""
        call("smooth", self.c, scale, b, None, None, x)

    def improve(self, scale: float, b: Array, x: Array, ghosts: Array | None, work: Array) -> None:
        """x += scale · M⁻¹ (b − A x)."""
        call("smooth", self.c, scale, b, x, ghosts, work)

    def restrict_residual(
        self, b: Array, x: Array, ghosts: Array | None, parents: Array, floats: Array
    ) -> None:
        """`sum_lines` of b − A x."""
        call("restrict_residual", self.c, b, x, ghosts, parents, floats)


def _full(values: Array | None, shape: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    return np.asfortranarray(
        values if np.shape(values) == shape else np.broadcast_to(values, shape), float
    )
