"""PETSc matrices filled in bulk from stencils."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..runtime.petsc import PETSc
from ..scheme.stencil import Offset, Stencil, centre
from .layout import Layout


class StencilMatrix:
    """A matrix over some fields and time steps at each point, in the DMDA's order.

    `spare` blocks are preallocated in each row for the caller to fill.
    """

    def __init__(
        self,
        layout: Layout,
        fields: Sequence[int],
        steps: int,
        offsets: Sequence[Offset],
        kind: str = "aij",
        spare: int = 0,
    ) -> None:
        self.layout = layout
        self.fields = list(fields)
        self.steps = steps
        # In order of the columns, which makes insertion fastest.
        self.offsets = sorted((k for k in offsets if steps > 1 or not k[0]), key=lambda k: k[::-1])
        self._slots = {offset: slot for slot, offset in enumerate(self.offsets)}
        self._centre = self._slots[centre(len(layout.shape))]
        self.columns = self._block_columns()
        self.rows = self.columns[self._centre]
        self.mat = self._preallocated(kind, spare)

    def _block_columns(self) -> Array:
        columns = np.empty((len(self.offsets), self.steps, *self.layout.shape), PETSc.IntType, "F")
        for slot, offset in enumerate(self.offsets):
            point = self.layout.numbers(offset[1:])
            step = (np.arange(self.steps) + offset[0]).reshape(-1, *[1] * point.ndim)
            columns[slot] = point * self.steps + step
            columns[slot][:, point < 0] = -1
            columns[slot][(step.ravel() < 0) | (step.ravel() >= self.steps)] = -1
        return columns

    def _preallocated(self, kind: str, spare: int) -> Any:
        comm = self.layout.comm
        size = len(self.fields)
        columns = self.columns.reshape(len(self.offsets), -1, order="F")
        count = columns.shape[1]
        first = columns[self._centre, 0]
        total = self.steps * math.prod(self.layout.partition.shape)
        mine = ((columns >= first) & (columns < first + count)).sum(axis=0)
        near = mine + spare
        far = (columns >= 0).sum(axis=0) - mine + spare
        counts = [np.minimum(near, count), np.minimum(far, total - count)]
        if "baij" not in kind:
            counts = [np.repeat(size * blocks, size) for blocks in counts]
        mat = PETSc.Mat().create(comm)
        mat.setSizes([(count * size, total * size)] * 2, bsize=size)
        mat.setType(kind)
        mat.setPreallocationNNZ([nnz.astype(PETSc.IntType) for nnz in counts])
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return mat

    def begin(self) -> None:
        self.mat.zeroEntries()

    def add(self, stencil: Stencil, free: Array, owned: tuple = (...,)) -> None:
        """Add the rows of the points `owned`. Those that are not free get the identity."""
        columns = self.columns[owned]
        slots = len(self.offsets)
        size = len(self.fields)
        # Built field by field and then transposed, which is faster than scattered writes.
        blocks = np.zeros((*columns.shape[1:], size, slots, size), order="F")
        for entry, values in stencil.items():
            if entry.row in self.fields and entry.column in self.fields:
                row = self.fields.index(entry.row)
                column = self.fields.index(entry.column)
                blocks[..., column, self._slots[entry.offset], row] = values
        if not free.all():
            for field in range(size):
                blocks[..., field, self._centre, field][:, ~free] = 1.0
        columns = columns.reshape(slots, -1, order="F").T
        self.mat.setValuesBlockedRCV(
            columns[:, self._centre, None],
            columns,
            np.ascontiguousarray(blocks.reshape(len(columns), -1, order="F")),
            addv=True,  # On a short periodic axis two neighbours can be one point.
        )

    def end(self) -> None:
        self.mat.assemble()

    def fill(self, stencil: Stencil, free: Array) -> None:
        self.begin()
        self.add(stencil, free)
        self.end()

    def destroy(self) -> None:
        self.mat.destroy()
