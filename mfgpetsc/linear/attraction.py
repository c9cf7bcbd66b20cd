"""The part of the costs that keeps a game from being monotone.

At each point, HJB's slopes in the local densities are minus a matrix of crowding costs. The game is
monotone there if the symmetric part of that matrix has no negative eigenvalue.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..grid.system import Slab, State
from ..runtime.parallel import global_sum
from ..scheme.equations import Equations
from ..scheme.stencil import Entry, M, Stencil, U, field_of

# Less attraction than this share of the crowding costs has no effect on Newton's method.
NEGLIGIBLE = 1e-4


def attraction(stencil: Stencil, slab: Slab) -> Stencil:
    """What to subtract from HJB's slopes in M."""
    here = slab.patch.centre
    populations = range(len(slab.patch.edges))
    entries = {
        (k, j): Entry(field_of(k, U), field_of(j, M), here)
        for k in populations
        for j in populations
    }
    shape = stencil[Entry(U, U, here)].shape
    # Transposed, so that each entry lies in one piece.
    slopes = np.zeros((len(populations), len(populations), *shape[::-1]))
    for place, entry in entries.items():
        slopes[place] = np.transpose(stencil.get(entry, 0.0))
    symmetric = (slopes + slopes.swapaxes(0, 1)) / 2
    positive = (symmetric + _absolute(symmetric)) / 2
    return {entry: positive[place].T for place, entry in entries.items()}


def _absolute(matrices: Array) -> Array:
    """The symmetric matrices along the first two axes, with their eigenvalues made positive."""
    if len(matrices) == 1:
        return np.abs(matrices)
    if len(matrices) == 2:
        # By Cayley and Hamilton. LAPACK would take longer than the whole update.
        (a, b), (_, c) = matrices
        product = np.abs(a * c - b * b)
        mixed = b * (a + c)
        scaled = np.array([[a * a + b * b + product, mixed], [mixed, c * c + b * b + product]])
        trace = np.sqrt(scaled[0, 0] + scaled[1, 1])
        return scaled / np.where(trace > 0, trace, 1.0)
    values, vectors = np.linalg.eigh(np.nan_to_num(np.moveaxis(matrices, (0, 1), (-2, -1))))
    return np.einsum("...ik,...k,...jk->ij...", vectors, np.abs(values), vectors)


def has_attraction(state: State) -> bool:
    """Whether there is any where agents stand. Collective."""
    system = state.system
    sums = np.zeros(2)

    def measure(slab: Slab, equations: Equations) -> None:
        stencil = equations.linearised(system.time_boundary(slab), simplified=True)
        for entry, values in attraction(stencil, slab).items():
            m = state.values[entry.row + M][slab.owned]
            sums[:] += [np.abs(part * m).sum() for part in (values, stencil.get(entry, 0.0))]

    system.each_slab(state, measure, system.jacobian_need)
    attracting, whole = global_sum(system.comm, sums)
    return bool(attracting > NEGLIGIBLE * whole)
