"""The entries that the kernels can hold, for K populations with the fields 2k + U and 2k + M.

At the centre, any. Towards a neighbour in space, (U, U), (M, U) and (M, M) within a population.
In time, one link between two nodes, from U to the later and from M to the earlier. It is −1/Δt,
unless the level is made for rates that vary.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, index_of
from ..scheme.stencil import Entry, M, Stencil, U, centre, in_time, neighbours

LINK = ((U, U), (M, U), (M, M))


def block_entries(dim: int, populations: int) -> list[Entry]:
    fields = range(2 * populations)
    return [Entry(row, column, centre(dim)) for row in fields for column in fields]


def link_entries(dim: int, populations: int) -> list[Entry]:
    """By side, then by population, then in the order of `LINK`."""
    return [
        Entry(2 * k + row, 2 * k + column, direction)
        for direction in neighbours(dim)
        for k in range(populations)
        for row, column in LINK
    ]


def time_entries(dim: int, populations: int) -> list[Entry]:
    return [Entry(f, f, in_time(dim, 1 if f % 2 == U else -1)) for f in range(2 * populations)]


def check_time_links(stencil: Stencil, entries: list[Entry], rates: Array, nodes: int) -> None:
    """Raise unless these entries are −`rates`, by point, and zero where they would leave time.

    Only the nodes at both ends are compared at every point, and the others at one.
    """
    point = np.unravel_index(np.argmax(rates), rates.shape)
    for entry in entries:
        if entry not in stencil:
            continue
        links = np.broadcast_to(stencil[entry], (nodes, *rates.shape))[:: entry.offset[0]]
        errors = [links[-1]]
        if nodes > 1:
            errors += [links[0] + rates, links[index_of(slice(-1), *point)] + rates[point]]
        if max(np.abs(error).max() for error in errors) > 1e-6 * rates[point]:
            raise ValueError(f"The compiled matrix holds only the time link -1/dt, not {entry}.")


def varying_rates(stencil: Stencil, entries: list[Entry]) -> Array:
    """Minus the links, by (population, earlier node, point). Raises unless U and M share them."""
    of_u, of_m = (np.array([stencil[entry] for entry in entries[f::2]]) for f in (U, M))
    if (np.abs(of_u - np.roll(of_m, -1, axis=1)) > 1e-6 * np.abs(of_u)).any() or of_u[:, -1].any():
        raise ValueError("The compiled matrix holds only time links that U and M share.")
    return -of_u
