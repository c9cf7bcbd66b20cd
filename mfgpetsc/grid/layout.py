"""The DMDA: who owns which points, and the exchange of ghost values."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..runtime.parallel import Comm
from ..runtime.petsc import PETSc
from .partition import Partition


class Layout:
    """A partitioned spatial grid. The leading axes of a field are the DMDA's degrees of freedom."""

    def __init__(
        self, partition: Partition, periodic: Sequence[bool], comm: Comm, halo: int = 1
    ) -> None:
        self.halo = halo
        self.partition = partition
        self.periodic = tuple(periodic)
        self.comm = comm
        self.block = partition.block(comm.rank)
        self.shape = tuple(part.stop - part.start for part in self.block)
        self.size = math.prod(self.shape)
        self._exchanges: dict[int, tuple[Any, Any]] = {}

    def padded(self, field: Array) -> Array:
        """The field with `halo` layers of ghost points, which are zero beyond the box."""
        leading = field.shape[: field.ndim - len(self.shape)]
        dmda, owned = self._exchange(math.prod(leading))
        result = np.zeros((*leading, *(n + 2 * self.halo for n in self.shape)), order="F")
        local = PETSc.Vec().createWithArray(result.ravel(order="F"), comm=PETSc.COMM_SELF)
        flat = field.ravel(order="F")
        owned.placeArray(flat if flat.flags.writeable else flat.copy())
        dmda.globalToLocal(owned, local)
        owned.resetArray()
        local.destroy()
        return result

    def folded(self, padded: Array) -> Array:
        """The transpose of `padded`: each ghost value is added to the point that it stands for."""
        leading = padded.shape[: padded.ndim - len(self.shape)]
        dmda, owned = self._exchange(math.prod(leading))
        local = PETSc.Vec().createWithArray(padded.ravel(order="F"), comm=PETSc.COMM_SELF)
        owned.zeroEntries()
        dmda.localToGlobal(local, owned, addv=True)
        local.destroy()
        return owned.array_r.reshape((*leading, *self.shape), order="F").copy("F")

    def _exchange(self, dof: int) -> tuple[Any, Any]:
        if dof not in self._exchanges:
            kinds = PETSc.DM.BoundaryType
            dmda = PETSc.DMDA().create(
                dof=dof,
                sizes=self.partition.shape,
                proc_sizes=self.partition.ranks,
                ownership_ranges=self.partition.counts,
                boundary_type=[
                    kinds.PERIODIC if wraps else kinds.GHOSTED for wraps in self.periodic
                ],
                stencil_type=PETSc.DMDA.StencilType.BOX,
                stencil_width=self.halo,
                comm=self.comm,
            )
            self._exchanges[dof] = dmda, dmda.createGlobalVec()
        return self._exchanges[dof]

    def numbers(self, offset: Sequence[int]) -> Array:
        """The global number of the point at `offset` from each owned one; −1 beyond the box."""
        shape = self.partition.shape
        wanted = [np.arange(b.start, b.stop) + k for b, k in zip(self.block, offset, strict=True)]
        numbers = self.partition.numbers([i % n for i, n in zip(wanted, shape, strict=True)])
        for axis, index in enumerate(wanted):
            if not self.periodic[axis]:
                numbers.swapaxes(0, axis)[(index < 0) | (index >= shape[axis])] = -1
        return numbers

    def fetch(self, field: Array, indices: Sequence[Array]) -> Array:
        """The field's values on a block of points, whichever ranks own them."""
        leading = field.shape[: field.ndim - len(self.shape)]
        result = np.empty((*leading, *map(len, indices)), order="F")
        with self._scatter(np.array(field, order="F"), result, indices) as (scatter, own, block):
            scatter.scatter(own, block)
        return result

    def deposited(self, values: Array, indices: Sequence[Array]) -> Array:
        """The transpose of `fetch`: all ranks' values are added to the points that they lie on."""
        leading = values.shape[: values.ndim - len(self.shape)]
        result = np.zeros((*leading, *self.shape), order="F")
        with self._scatter(result, np.asfortranarray(values), indices) as (scatter, own, block):
            scatter.scatter(block, own, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return result

    @contextlib.contextmanager
    def _scatter(self, field: Array, values: Array, indices: Sequence[Array]) -> Iterator[tuple]:
        """From a field to its values on a block of points, with the vectors that hold the two."""
        flat = field.ravel(order="F")
        own = PETSc.Vec().createWithArray(flat, size=(flat.size, None), comm=self.comm)
        block = PETSc.Vec().createWithArray(values.ravel(order="F"), comm=PETSc.COMM_SELF)
        wanted = self.partition.numbers(indices).ravel(order="F").astype(PETSc.IntType)
        index_set = PETSc.IS().createBlock(flat.size // self.size, wanted, comm=PETSc.COMM_SELF)
        scatter = PETSc.Scatter().create(own, index_set, block, None)
        yield scatter, own, block
        for item in (scatter, index_set, own, block):
            item.destroy()

    def merged(self, axes: Sequence[int]) -> Layout:
        return Layout(self.partition.merged(axes), self.periodic, self.comm)

    def destroy(self) -> None:
        for dmda, vector in self._exchanges.values():
            vector.destroy()
            dmda.destroy()
        self._exchanges.clear()
