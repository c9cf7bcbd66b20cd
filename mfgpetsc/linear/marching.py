"""The two sweeps through time: HJB backward from the horizon, and Fokker-Planck forward from 0."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ..base.arrays import Array
from ..scheme.stencil import U
from ..scheme.time_differences import at_step_starts


def sweep(
    which: int,
    steps: Sequence[slice],
    given: Array,
    solve_step: Callable[[slice, Array], Array],
    order: int = 1,
    correction: Callable[[slice], Any] = lambda nodes: 0.0,
) -> None:
    """Solve for U or for M at each step's nodes in turn. `given` is U at the horizon, or M at 0.

    `solve_step` gets the nodes, and the field where the sweep enters them. It keeps and returns
    the field at those nodes. `order` and `correction` are those of the differences in time.
    """
    for nodes in reversed(steps) if which == U else steps:
        field = solve_step(nodes, given)
        if which == U:
            given = at_step_starts(field[:, :order].swapaxes(0, 1), order, correction(nodes))[0]
        else:
            given = field[:, -1]
