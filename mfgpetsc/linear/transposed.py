"""The transpose of the Jacobian, applied from the same stencils as the Jacobian itself.

It is preconditioned by the Jacobian's own preconditioner with U and M exchanged, because the
Fokker-Planck operator is the transpose of the linearised HJB one. A factorisation is transposed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, State
from ..runtime.parallel import global_sum
from ..scheme.equations import Equations
from ..scheme.stencil import M, Offset, Stencil, U, field_of, inner
from .border import Border


class TransposedJacobian:
    """`border` is that of the transposed matrix. All methods are collective."""

    def __init__(self, state: State) -> None:
        self.system = system = state.system
        self.parts: list[tuple[Slab, Stencil]] = []
        border = Border(system)

        def collect(slab: Slab, equations: Equations) -> None:
            self.parts.append((slab, {}))
            for entry, values in equations.linearised(system.time_boundary(slab)).items():
                if border.holds(entry):
                    border.add(slab, entry, values)
                else:
                    self.parts[-1][1][entry] = values

        system.each_slab(state, collect, system.jacobian_need)
        border.finish(system.closing_terms(state)[1], state.regime.strength)
        self.border = border.transposed()

    def apply(self, rows: Array, closing: Array) -> tuple[Array, Array]:
        """From weights of the equations to what they sum to for each field and scalar."""
        system = self.system
        weights = self._row_weights(rows, closing)
        padded_shape = system.layout.padded(rows[0]).shape
        sums = {key: zeros(padded_shape) for key in (*range(len(rows)), *system.convolutions)}
        scalars = self.border.local_rows(rows)
        for slab, stencil in self.parts:
            for (row, column, offset), values in stencil.items():
                weight = weights[row] if row in system.numbers else weights[row][slab.owned]
                product = values * weight
                if column in system.numbers:
                    scalars[system.numbers[column]] += product.reshape(len(product), -1).sum(axis=1)
                else:
                    _add_at(sums[column][slab.padded], offset, product, system.mesh.halo)
        fields = np.asfortranarray([system.layout.folded(sums[k]) for k in range(len(rows))])
        # A point that holds data has an identity row.
        fields += rows * ~system.free
        for name in system.convolutions:
            spread = system.convolutions[name].apply(
                system.layout.folded(sums[name]), transposed=True
            )
            for k in system.problem.members(system.problem.convolutions[name].of):
                fields[field_of(k, M)] += spread * system.cell_weights * system.free
        self.border.add_columns(fields, closing)
        return fields, global_sum(system.comm, scalars) + self.border.times_corner(closing)

    def _row_weights(self, rows: Array, closing: Array) -> dict[Any, Array]:
        """By the name that a stencil gives to its row; see `Equations`."""
        system = self.system
        weights: dict[Any, Array] = dict(enumerate(rows))
        weights |= {key: -system.per_node(closing[n]) for key, n in system.numbers.items()}
        for name in system.problem.charged_convolutions:
            members = system.problem.members(system.problem.convolutions[name].of)
            payers = sum(rows[field_of(k, U)] for k in members)
            weights[name] = system.convolutions[name].apply(payers * system.free)
        return weights


def _add_at(padded: Array, offset: Offset, values: Array, halo: int) -> None:
    """Add each point's value at this offset from it, in space and time."""
    lag = offset[0]
    nodes = len(values)
    here = slice(max(-lag, 0), nodes - max(lag, 0))
    there = slice(max(lag, 0), nodes - max(-lag, 0))
    inner(padded, offset, halo)[there] += values[here]


def with_roles_exchanged(solve: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same solver, for fields in which each population's U and M have changed places."""

    def exchanged(fields: Array) -> Array:
        return np.asfortranarray(fields[np.arange(len(fields)) ^ 1])

    return lambda right: exchanged(solve(exchanged(right)))
