"""Sparse operators as arrays of coefficients, one for each neighbour."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.arrays import Array

# Population k has the fields 2k + U and 2k + M. The slices pick those of all populations.
U, M = 0, 1
ALL_U = slice(U, None, 2)
ALL_M = slice(M, None, 2)

# A displacement (time, x[, y[, z]]) in grid steps.
Offset: TypeAlias = tuple[int, ...]


class Entry(NamedTuple):
    """The equation for `row` depends on `column` at `offset`.

    Each is the number of a field, or the name of a convolution or of a scalar.
    """

    row: Any
    column: Any
    offset: Offset


Stencil: TypeAlias = dict[Entry, Array]


def field_of(population: int, which: int) -> int:
    return 2 * population + which


def is_local(entry: Entry) -> bool:
    return isinstance(entry.row, int) and isinstance(entry.column, int)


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


def star(dim: int, reach: int = 1) -> list[Offset]:
    return [centre(dim), *(scaled(k, n) for k in neighbours(dim) for n in range(1, reach + 1))]


def diamond(dim: int, reach: int = 1) -> list[Offset]:
    """The points that two stars reach, one after the other."""
    return sorted({added(a, b) for a in star(dim, reach) for b in star(dim, reach)})


def space_time(offsets: list[Offset], reach: int = 1) -> list[Offset]:
    """The offsets in space, with the nodes before and after."""
    dim = len(offsets[0]) - 1
    return [*offsets, *(in_time(dim, n) for n in range(-reach, reach + 1) if n)]


@functools.cache
def added(first: Offset, second: Offset) -> Offset:
    return tuple(a + b for a, b in zip(first, second, strict=True))


@functools.cache
def scaled(offset: Offset, factor: int) -> Offset:
    return tuple(factor * k for k in offset)


@functools.cache
def _window(offset: Offset, width: int) -> Any:
    return (..., *(slice(width + k, k - width or None) for k in offset[1:]))


def inner(field: Any, offset: Offset, width: int = 1) -> Any:
    """The values at `offset` from each point that is `width` or more from the field's edge.

    A number, or an array that varies only in time, is the same everywhere.
    """
    is_uniform = np.ndim(field) == 0 or field.shape[-1] == 1
    return field if is_uniform else field[_window(offset, width)]


def accumulate(stencil: dict[Any, Any], entry: Any, values: Any) -> None:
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
