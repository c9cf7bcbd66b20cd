"""Ergodic games whose Dirichlet sides next to no agent reaches.

The level of u follows from the balance of the flows through those sides. Once they are lost in
rounding, it follows from nothing, and the domain is as good as closed.
"""

from __future__ import annotations

import numpy as np

from ..problem.box import Dirichlet
from ..runtime.parallel import global_largest
from ..scheme.scalars import edge_balance
from ..scheme.variables import Variable
from .system import State

# As shares of the peak: the density on the sides, and beside them, below which nothing flows.
SEALED = np.array([1e-15, 1e-9])


def sealed_groups(state: State) -> dict[Variable, list[int]]:
    """The groups of populations that are so, by their balance μ. Collective."""
    system, found = state.system, {}
    for group in system.problem.groups:
        if not (key := edge_balance(system.problem, group[0])):
            continue
        m, sizes = state.m[group, 0].sum(axis=0), np.zeros(2)
        for k, (lower, upper) in enumerate(system.problem.game.box.sides):
            index, last = system.indices[k], system.mesh.shape[k] - 1
            for depth in range(2):
                is_near = isinstance(lower, Dirichlet) & (index == depth)
                is_near |= isinstance(upper, Dirichlet) & (index == last - depth)
                sizes[depth] = m.compress(is_near, axis=k).max(initial=sizes[depth])
        *edges, peak = global_largest(system.comm, np.append(sizes, m.max()), each=True)
        if (edges < SEALED * peak).all():
            found[key] = group
    return found
