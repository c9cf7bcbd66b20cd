"""Fields with their ghost values for the compiled loops, without a padded copy of the whole."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..kernels import call
from ..kernels.ordering import NOWHERE
from ..runtime.petsc import PETSc
from .layout import Layout


class Halo:
    """A point's *line* has its values at all nodes, with all fields together at each node."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._scatters: dict[int, tuple[Any, Any, Any]] = {}

    @functools.cached_property
    def _routes(self) -> tuple[Array, Array]:
        """Each padded point's line, with the ghosts after the own; and the ghosts' numbers.

        The DMDA tells which point each ghost stands for, so the first use is collective.
        """
        layout = self.layout
        own = layout.numbers([0] * len(layout.shape))
        numbers = layout.padded(own + 1.0).astype(np.int64) - 1
        first = own.flat[0]
        sources = np.where(numbers < 0, NOWHERE, numbers - first)
        is_ghost = (numbers >= 0) & ((sources < 0) | (sources >= layout.size))
        sources[is_ghost] = layout.size + np.arange(np.count_nonzero(is_ghost))
        return np.asfortranarray(sources, np.int32), numbers[is_ghost].astype(PETSc.IntType)

    def ghosts(self, fields: Array) -> Array | None:
        """The lines that other ranks own, of fields in Fortran order. Collective."""
        if self.layout.comm.size == 1:
            return None
        # Lines have an even length, so floats travel in pairs, as PETSc's doubles.
        flat = fields.ravel(order="F").view(float)
        scatter, own, received = self._scatter(flat.size // self.layout.size)
        own.placeArray(flat if flat.flags.writeable else flat.copy())
        scatter.scatter(own, received)
        own.resetArray()
        return received.array_r.view(fields.dtype).copy()

    def _scatter(self, length: int) -> tuple[Any, Any, Any]:
        if length not in self._scatters:
            numbers = self._routes[1]
            # It only stands in for the arrays that are placed in it, and takes no memory.
            untouched = np.empty(length * self.layout.size)
            sizes = (untouched.size, None)
            own = PETSc.Vec().createWithArray(untouched, size=sizes, comm=self.layout.comm)
            received = PETSc.Vec().createSeq(length * len(numbers), comm=PETSc.COMM_SELF)
            wanted = PETSc.IS().createBlock(length, numbers, comm=PETSc.COMM_SELF)
            scatter = PETSc.Scatter().create(own, wanted, received, None)
            wanted.destroy()
            self._scatters[length] = scatter, own, received
        return self._scatters[length]

    def split(self, fields: Array, ghosts: Array | None, padded: tuple, spare: int = 0) -> Array:
        """Each field on the `padded` points of a slab, as [field, value].

        A field's values are in Fortran order, and `spare` zeros follow them.
        """
        sources = self._routes[0][padded]
        count, nodes = fields.shape[:2]
        size = nodes * sources.size
        result = np.empty((count, size + spare), fields.dtype)
        result[:, size:] = 0.0
        name = "split_float" if fields.dtype == np.float32 else "split_double"
        lines = sources, self.layout.size, fields, ghosts
        call(name, sources.size, count, nodes, *lines, result.shape[1], result)
        return result

    def padded(self, fields: Array, ghosts: Array | None, padded: tuple) -> list[Array]:
        """The same as [field][node, *point]."""
        shape = (fields.shape[1], *self._routes[0][padded].shape)
        return [values.reshape(shape, order="F") for values in self.split(fields, ghosts, padded)]

    def destroy(self) -> None:
        for items in self._scatters.values():
            for item in items:
                item.destroy()
        self._scatters.clear()
