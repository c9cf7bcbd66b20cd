"""Assemble the dense blocks through which convolutions enter the Jacobian."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..grid.matrix import StencilMatrix
from ..grid.system import Slab, System
from ..runtime.petsc import PETSc
from ..scheme.stencil import M, Stencil, field_of


def add_dense(matrix: StencilMatrix, system: System, parts: Sequence[tuple[Slab, Stencil]]) -> None:
    """Each row of these stencils reaches M everywhere at its time."""
    mesh = system.mesh
    problem = system.problem
    (fields, nodes) = system.shape[:2]
    points = system.layout.partition.numbers([np.arange(n) for n in mesh.shape]).ravel()
    free = np.concatenate(system.comm.allgather(system.free.ravel("F")))[points]
    for slab, stencil in parts:
        rows = matrix.rows[slab.owned]
        indices = [*system.indices[:-1], system.indices[-1][slab.owned[-1]]]
        terms: dict[int, list] = {}
        for (row, name, offset), values in stencil.items():
            shifted = zip(mesh.axes, indices, offset[1:], strict=True)
            weights = system.convolutions[name].weights([a.inside(i + k) for a, i, k in shifted])
            for k in problem.members(problem.convolutions[name].of):
                term = row, values, weights.reshape(*rows.shape[1:], -1) * free
                terms.setdefault(field_of(k, M), []).append(term)
        for column, own in terms.items():
            for node in range(nodes):
                dense = np.zeros((*rows.shape[1:], fields, points.size))
                for row, values, weights in own:
                    dense[..., row, :] += values[node, ..., None] * weights
                equations = (fields * rows[node][..., None] + range(fields)).astype(PETSc.IntType)
                columns = (fields * (points * nodes + node) + column).astype(PETSc.IntType)
                matrix.mat.setValues(equations.ravel(), columns, dense, addv=True)
