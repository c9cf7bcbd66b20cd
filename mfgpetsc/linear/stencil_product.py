"""The part of the Jacobian that is applied from its stencils and never put into a matrix.

That is all that passes through a convolution and, where the exact Jacobian is wider than the star
that multigrid holds, the local part too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, System
from ..kernels.sums import has_runs, sum_products
from ..scheme.stencil import Stencil, inner


class StencilProduct:
    """`shares` is the part of each convolution that the local entries already hold."""

    def __init__(self, system: System, shares: dict[str, float]) -> None:
        self.system = system
        self.shares = shares
        self.parts: list[tuple[Slab, Stencil]] = []
        self.holds_local = False

    def add_to(self, rows: Array, fields: Array, scalars: Array) -> Array:
        """Add the product to `rows`. Returns this rank's part of the scalars' integrals."""
        system = self.system
        shares = self.shares
        integrals = np.zeros(scalars.shape)
        columns: dict[Any, Array] = {
            name: system.convolved(name, lambda index: fields[index] * system.free, shares[name])
            for name in system.convolutions
        }
        if self._takes_fields():
            columns |= dict(enumerate(system.layout.padded(fields)))
        charges = {name: zeros(rows.shape[1:]) for name in system.problem.charged_convolutions}
        for slab, stencil in self.parts:
            local = {key: np.asfortranarray(padded[slab.padded]) for key, padded in columns.items()}
            local |= {key: system.per_node(scalars[n]) for key, n in system.numbers.items()}
            for row, values in stencil_product(stencil, local, system.mesh.halo).items():
                if row in system.numbers:
                    integrals[system.numbers[row]] += values.reshape(len(values), -1).sum(axis=1)
                else:
                    (charges[row] if row in charges else rows[row])[slab.owned] += values
        for name, values in charges.items():
            system.add_transposed(name, values, rows, shares[name])
        return integrals

    def _takes_fields(self) -> bool:
        """The same on all ranks, which then exchange ghost values together."""
        return self.holds_local or bool(self.system.problem.charged)


def stencil_product(stencil: Stencil, columns: dict[Any, Array], halo: int) -> dict[Any, Array]:
    compiled: dict[Any, list] = {}
    others = []
    for (row, column, offset), values in stencil.items():
        term = values, inner(columns[column], offset, halo), offset[0]
        if has_runs(values) and has_runs(term[1]):
            compiled.setdefault(row, []).append(term)
        else:
            others.append((row, *term))
    results = {row: sum_products(terms) for row, terms in compiled.items()}
    for row, values, taken, lag in others:
        here = slice(max(-lag, 0), len(values) - max(lag, 0))
        there = slice(max(lag, 0), len(values) - max(-lag, 0))
        if row not in results:
            results[row] = np.zeros_like(values)
        results[row][here] += values[here] * taken[there]
    return results
