"""A Krylov iteration on the change w of what agents feel of the crowd, with sweeps for the rest.

Write the Jacobian as P + B K. Sweeps invert P. K takes δM to w, which holds each convolution and
each population's local cost, and B takes w to the equations. Then

    x = P⁻¹ (α b + B w)   leaves the residual   (1 − α) b − B (w + K x),

so the Krylov vectors need hold only w and the number α.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..base.tuning import TUNING
from ..grid.system import Slab, System
from ..kernels.gram_schmidt import combine
from ..runtime.parallel import Comm, global_sum
from ..scheme.stencil import Entry, M, Stencil, U, is_local
from .induced_dimension import Solved, solved
from .krylov import CANCELLATION, Arnoldi
from .methods import MAX_KRYLOV_VALUES
from .stencil_product import stencil_product


class FeltIteration:
    """`parts` is the Jacobian by slabs, and `sweep` applies P⁻¹ in place. It is collective."""

    def __init__(
        self, system: System, parts: list[tuple[Slab, Stencil]], sweep: Callable[[Array], None]
    ) -> None:
        self.system = system
        self.sweep = sweep
        self.columns = [(slab, self._by_convolutions(stencil)) for slab, stencil in parts]
        self.local_costs = self._local_costs(parts)
        self.paying = sorted({entry.row for entry in self.local_costs})
        # Each convolution is measured by what it does to the equations.
        squares = dict.fromkeys(system.convolutions, 0.0)
        for _, stencil in self.columns:
            for entry, values in stencil.items():
                squares[entry.column] += float(np.vdot(values.T, values.T))
        mean = global_sum(system.comm, np.array([*squares.values()])) * 2 / system.mesh.unknowns
        self.sizes = {name: math.sqrt(own) for name, own in zip(squares, mean, strict=True) if own}
        self.shape = (*system.shape[1:], len(self.sizes) + len(self.paying))

    def _by_convolutions(self, stencil: Stencil) -> Stencil:
        names = self.system.convolutions
        return {e: v for e, v in stencil.items() if isinstance(e.row, int) and e.column in names}

    def _local_costs(self, parts: list[tuple[Slab, Stencil]]) -> Stencil:
        """HJB's slopes in M at its own point, under the same keys on all ranks."""
        costs: Stencil = defaultdict(partial(zeros, self.system.shape[1:]))
        for slab, stencil in parts:
            for entry, values in stencil.items():
                is_cost = is_local(entry) and (entry.row % 2, entry.column % 2) == (U, M)
                if is_cost and not any(entry.offset) and values.any():
                    costs[entry][slab.owned] = values
        entries: set[Entry] = set().union(*self.system.comm.allgather(set(costs)))
        return {entry: costs.get(entry, np.zeros(())) for entry in sorted(entries)}

    def _felt(self, vector: Array) -> list[Array]:
        """The parts of w, each a view of the vector. Its last element is α."""
        return list(np.moveaxis(vector[:-1].reshape(self.shape, order="F"), -1, 0))

    def _response(self, unit: Array, vector: Array) -> Array:
        """P⁻¹ (α b + B w)."""
        system = self.system
        rows = unit * float(global_sum(system.comm, float(vector[-1])))
        felt = iter(self._felt(vector))
        padded: dict[Any, Array] = {
            name: system.layout.padded(next(felt) / size) for name, size in self.sizes.items()
        }
        for slab, stencil in self.columns:
            local = {name: np.asfortranarray(w[slab.padded]) for name, w in padded.items()}
            used = {entry: values for entry, values in stencil.items() if entry.column in local}
            for row, values in stencil_product(used, local, system.mesh.halo).items():
                rows[row][slab.owned] += values
        for row in self.paying:
            rows[row] += next(felt)
        self.sweep(rows)
        return rows

    def _image(self, unit: Array, vector: Array) -> Array:
        """(α, w + K x)."""
        system = self.system
        fields = self._response(unit, vector)
        image = vector.copy()
        felt = iter(self._felt(image))
        for name, size in self.sizes.items():
            own = next(felt)
            own += size * system.convolved_here(name, lambda index: fields[index] * system.free)
        costs = dict(zip(self.paying, felt, strict=True))
        for entry, slopes in self.local_costs.items():
            costs[entry.row] += slopes * fields[entry.column]
        return image

    def solve(self, right: Array, accuracy: float) -> Solved:
        """The fields, with the share of the residual that they leave."""
        comm = self.system.comm
        norm = math.sqrt(global_sum(comm, float(np.vdot(right.T, right.T)))) or 1.0
        unit = right / norm
        first = np.zeros(math.prod(self.shape) + 1)
        first[-1] = comm.rank == 0
        # Short recurrences may wander for ever on an indefinite matrix.
        is_definite = not any(c.rewards_ripples for c in self.system.convolutions.values())
        method = solved if is_definite else _by_gmres
        with np.errstate(all="ignore"):
            found = method(partial(self._image, unit), first, accuracy, TUNING.inner_limit, comm)
            return found._replace(solution=self._response(unit, found.solution) * norm)


def _by_gmres(
    multiply: Callable[[Array], Array], first: Array, bound: float, limit: int, comm: Comm
) -> Solved:
    """`first` has the norm 1."""
    room = MAX_KRYLOV_VALUES * comm.size // comm.allreduce(first.size)
    arnoldi = Arnoldi(first, 1.0, comm, CANCELLATION)
    while arnoldi.residual > bound and len(arnoldi.z) < min(limit, max(room, 20)):
        arnoldi.extend(arnoldi.v[-1], multiply(arnoldi.v[-1]))
    combine(arnoldi.z, arnoldi.weights(), first)
    return Solved(first, arnoldi.residual, len(arnoldi.z))


class InnerAccuracy:
    """How far to take an iteration that serves as the preconditioner of a flexible KSP.

    If the sweeps are exact, one outer iteration will do. If not, it gains no more than they allow.
    """

    def __init__(self, ksp: Any) -> None:
        self.ksp = ksp
        self.first = self.last = math.nan
        # What the last inner solve left, and what an outer iteration leaves however exact that is.
        self.left = self.floor = 0.0

    def wanted(self) -> float:
        residual = self.ksp.getResidualNorm()
        if self.ksp.getIterationNumber() == 0:
            self.first = residual
        else:
            left = residual / self.last
            self.floor = left if left > 2 * self.left else self.floor / 2
        self.last = residual
        remaining = self.ksp.getTolerances()[0] * self.first / residual if residual else 1.0
        return min(0.7 * max(remaining, self.floor), TUNING.loosest_inner_solve)
