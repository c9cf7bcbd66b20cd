"""Sparse operators as arrays of coefficients, one for each neighbour."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Array

U, M = 0, 1

# A displacement (time, x[, y[, z]]) in grid steps.
Offset: TypeAlias = tuple[int, ...]


class Entry(NamedTuple):
    """The equation for `row` depends on the field `column` at `offset`."""

    row: int
    column: int
    offset: Offset


Stencil: TypeAlias = dict[Entry, Array]


def centre(dim: int) -> Offset:
    return (0,) * (dim + 1)


def in_time(dim: int, step: int) -> Offset:
    return (step, *[0] * dim)


def neighbours(dim: int) -> list[Offset]:
    """The 2d directions: x−, x+, y−, … The opposite of direction k is k ^ 1."""
    return [
        (0, *(sign * (other == axis) for other in range(dim)))
        for axis in range(dim)
        for sign in (-1, 1)
    ]


def star(dim: int) -> list[Offset]:
    return [centre(dim), *neighbours(dim)]


def diamond(dim: int) -> list[Offset]:
    """The points within two steps in space."""
    return sorted({added(a, b) for a in star(dim) for b in star(dim)})


def space_time(offsets: list[Offset]) -> list[Offset]:
    """The offsets in space, with the step before and the step after."""
    return [*offsets, *(in_time(len(offsets[0]) - 1, step) for step in (-1, 1))]


def added(first: Offset, second: Offset) -> Offset:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def inner(field: Array, offset: Offset, width: int = 1) -> Array:
    """The values at `offset` from each point that is `width` or more from the field's edge."""
    sizes = field.shape[field.ndim - len(offset) + 1 :]
    window = (slice(width + k, n - width + k) for k, n in zip(offset[1:], sizes, strict=True))
    index: Any = (..., *window)
    return field[index]


def accumulate(stencil: Stencil, entry: Entry, values: Array) -> None:
    stencil[entry] = stencil[entry] + values if entry in stencil else values


def joined(slabs: list[Stencil]) -> Stencil:
    """One stencil from consecutive slabs, some of which may lack entries that are zero there."""
    whole: Stencil = {}
    shapes = [next(iter(slab.values())).shape for slab in slabs]
    for entry in dict.fromkeys(entry for slab in slabs for entry in slab):
        parts = [
            slab.pop(entry) if entry in slab else np.zeros(shape, order="F")
            for slab, shape in zip(slabs, shapes, strict=True)
        ]
        whole[entry] = np.concatenate(parts, axis=-1)
    return whole
