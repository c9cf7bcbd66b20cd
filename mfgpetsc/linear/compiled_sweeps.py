"""The sweep preconditioner in C. Every rank holds and sweeps the whole grid.

A sweep passes through every step and along every path, so it cannot be shared out in space. The
ranks share the columns of the scalars' Schur complement instead.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..grid.system import Slab, System
from ..kernels.steps import Grid
from ..kernels.whole_sweeps import BATCH, WholeSweeps
from ..runtime.parallel import global_sum
from ..scheme.stencil import M, Stencil, U
from .border import Border
from .felt_iteration import FeltIteration, InnerAccuracy
from .jacobian import exact_offsets

# A batch of columns takes about as long as so many single sweeps.
SWEEPS_IN_A_BATCH = 2


class CompiledSweeps:
    """Inverts the Jacobian's local part without its block ∂HJB/∂M. All methods are collective."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.comm = system.comm
        self.counts = np.array(self.comm.allgather(system.layout.size))
        mesh = system.mesh
        neighbours = {
            offset: self._whole(system.layout.numbers(offset[1:])).astype(np.int32)
            for offset in exact_offsets(system)
            if not offset[0]
        }
        self.grid = Grid(neighbours, mesh.steps, mesh.time.order, len(system.masses))
        self.sweeps = WholeSweeps(self.grid, mesh.inverse_dt)
        self._slabs: list[Stencil] = []
        self._felt: FeltIteration | None = None
        self._accuracy: InnerAccuracy | None = None
        self.inner_iterations = 0
        self._feedback: Array | None = None
        self._sweeps_since = 0
        self._is_current = False

    def _whole(self, values: Array) -> Array:
        """This rank's values and all others', flat and in the order of a PETSc vector."""
        own = values.ravel(order="F")
        if self.comm.size == 1:
            return own
        counts = self.counts * (own.size // self.system.layout.size)
        whole = np.empty(counts.sum(), own.dtype)
        self.comm.Allgatherv(own, (whole, counts))
        return whole

    def _by_step(
        self, slabs: Sequence[Mapping[Any, Array]], widths: Sequence[int]
    ) -> dict[Any, Array]:
        """Each field of these slabs as [node of a step, step, point]. What is missing is zero."""
        keys = set().union(*self.comm.allgather(set().union(*slabs)))
        shape = (self.grid.order, self.grid.steps)
        face = self.system.layout.shape[:-1]
        ends = np.cumsum([0, *widths]) * math.prod(face)
        result = {}
        for key in sorted(keys):
            own = np.empty((*shape, ends[-1]))
            for slab, width, start, stop in zip(slabs, widths, ends, ends[1:], strict=False):
                values = np.broadcast_to(slab.get(key, 0.0), (math.prod(shape), *face, width))
                own[..., start:stop] = values.reshape((*shape, -1), order="F")
            result[key] = own if self.comm.size == 1 else np.dstack(self.comm.allgather(own))
        return result

    def attach(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(_Context(self))

    def add(self, stencil: Stencil) -> None:
        self._slabs.append(
            {e: v for e, v in stencil.items() if (e.row % 2, e.column % 2) != (U, M)}
        )

    def update(self) -> None:
        stencil = self._by_step(
            self._slabs, [slab.patch.free.shape[-1] for slab in self.system.slabs]
        )
        self._slabs = []
        self._is_current = False
        self.sweeps.factorise(stencil)

    def iterate_on_couplings(self, parts: list[tuple[Slab, Stencil]], ksp: Any) -> None:
        """Let each solve take in what the sweeps leave out of this Jacobian, given by slabs."""
        felt = FeltIteration(self.system, parts, self._sweep)
        self._felt = felt if felt.shape[-1] else None
        self._accuracy = self._accuracy or InnerAccuracy(ksp)

    def solve(self, right: Array, out: Array) -> None:
        if not (self._felt and self._accuracy):
            out[...] = right
            self._sweep(out)
            return
        out[...], self._accuracy.left, count = self._felt.solve(right, self._accuracy.wanted())
        self.inner_iterations += count

    def _sweep(self, fields: Array) -> None:
        self._sweeps_since += 1
        whole = self._whole(fields)
        self.sweeps.solve(whole)
        if self.comm.size > 1:
            start = math.prod(self.system.shape[:2]) * self.counts[: self.comm.rank].sum()
            fields[...] = whole[start : start + fields.size].reshape(fields.shape, order="F")

    @property
    def _is_due(self) -> bool:
        batches = len(self.system.scalars) * self.system.shape[1] / BATCH
        return self._sweeps_since > SWEEPS_IN_A_BATCH * batches / self.comm.size

    @property
    def is_overdue(self) -> bool:
        """Whether `feedback` would now give another one, and a better."""
        return self._is_due and not self._is_current

    @property
    def wants_feedback(self) -> bool:
        return self._feedback is not None or self._is_due

    def feedback(self, border: Border) -> Array:
        """C A⁻¹ B, with the scalars' nodes running fastest along both axes.

        That of an earlier state serves until the sweeps since then have cost as much as a new one.
        If the steps are nearly alike, the first is that of a steady state, which costs far less.
        """
        count = len(self.system.scalars)
        size = count * self.system.shape[1]
        if self._feedback is None or self._is_due:
            widths = self.system.layout.shape[-1:]
            columns = self._by_step([border.columns], widths)
            rows = self._by_step([border.rows], widths)
            is_steady = self.grid.order == 1 and self.sweeps.unsteadiness < TUNING.steady_steps
            self._is_current = self._feedback is not None or not is_steady
            if self._is_current:
                part = slice(self.comm.rank, None, self.comm.size)
                found = global_sum(self.comm, self.sweeps.feedback(columns, rows, count, part))
            else:
                found = self.sweeps.steady_feedback(columns, rows, count)
            self._feedback = found.transpose(1, 0, 3, 2).reshape(size, size)
            self._sweeps_since = 0
        return self._feedback

    def destroy(self) -> None:
        self._felt = self._accuracy = None


class _Context:
    """What PETSc calls. It would call the preconditioner's `destroy` with other arguments."""

    def __init__(self, owner: CompiledSweeps) -> None:
        self.owner = owner

    def apply(self, _: Any, x: Any, y: Any) -> None:
        shape = self.owner.system.shape
        self.owner.solve(x.array_r.reshape(shape, order="F"), y.array.reshape(shape, order="F"))

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  compiled sweeps: HJB backward, then Fokker-Planck forward\n")
